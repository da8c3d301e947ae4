"""What is found in a trajectory: how each interface moves, and how the lines on it do.

Vectors are in the file's coordinates and lengths in angstrom. A frame is named by its place among those that were
measured, from 0. The names of the fields are the keys of the JSON.
"""

from dataclasses import dataclass

from interface_gfbe._arrays import Array

Vector = tuple[float, float, float]


@dataclass(frozen=True, eq=False)
class LineHistory:
    """One line, through the frames in which it was seen.

    Attributes:
        label: Its Burgers vector in the indices of minus, when it was first seen.
        b: (3,) that vector, for the way that the line ran then.
        h: Its step for that way, or None where no atom shows one.
        frames: The k frames that hold it.
        lines: Its place among its interface's lines in each of those, where its whole path is.
        centres: (k, 3) the middle of its path, unwrapped so that it does not jump at a periodic edge.
        travel: (k,) the area that it has swept through the crystals since it was first seen, over its length. It is
            positive along normal x direction, for the way that the line first ran.
    """

    label: str
    b: Array
    h: float | None
    frames: tuple[int, ...]
    lines: tuple[int, ...]
    centres: Array
    travel: Array


@dataclass(frozen=True, eq=False)
class InterfaceMotion:
    """How one interface of the first frame moves. Each series has an entry for every frame, or None where it is lost.

    Attributes:
        grains: The numbers of (minus, plus).
        normal: (3,) from minus into plus, in the first frame.
        interfaces: Its place among each frame's interfaces.
        migration: How far it has moved along its normal, in the lattice of minus. It is positive if minus grew.
        sliding: How far plus has moved past minus in the plane of the interface, without the crystals' elastic shear.
        coupling_factor: The size of the slope of sliding against migration. None if that cannot be told.
        coupling_error: Its standard error.
        coupling_direction: (3,) unit vector along which plus slides when the migration is positive. None if the factor
            cannot be told from zero.
        reason: Why there is no coupling factor, as a sentence. Otherwise "".
        lines: Each line that it held at some time.
    """

    grains: tuple[int, int]
    normal: Array
    interfaces: tuple[int | None, ...]
    migration: tuple[float | None, ...]
    sliding: tuple[Vector | None, ...]
    coupling_factor: float | None
    coupling_error: float | None
    coupling_direction: Array | None
    reason: str
    lines: tuple[LineHistory, ...]
