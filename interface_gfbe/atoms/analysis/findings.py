"""What is found in one frame of atoms: its grains, the interfaces between them, and the lines on those.

Every vector is in the file's coordinates, lengths are in angstrom and angles in degrees. Grains, interfaces, lines and
nodes are counted from 0. The names of the fields are the keys of the JSON.
"""

from dataclasses import dataclass
from typing import Any, Literal

from interface_gfbe._arrays import Array
from interface_gfbe.crystal.crystal import Crystal

Verdict = Literal["lines", "no lines", "cannot tell"]


@dataclass(frozen=True, eq=False)
class MeasuredGrain:
    """A connected piece of one crystal in one orientation.

    Attributes:
        number: It stays the same through a trajectory. In a single frame it is the grain's place in the list.
        structure: The name of its crystal, such as "Cu (fcc)".
        crystal: That crystal's place in the frame's ``crystals``.
        atoms: How many atoms have its crystal's surroundings.
        orientation: (3, 3) rotation from the file's axes to the crystal's Cartesian axes, as Bunge's g. Its rows are
            the crystal's x, y and z, where x is along a and y lies in the plane of a and b.
        strain: (3, 3) its mean strain from that crystal, in the file's axes.
        centre: (3,) its centre in the box.
    """

    number: int
    structure: str
    crystal: int
    atoms: int
    orientation: Array
    strain: Array
    centre: Array | None = None


@dataclass(frozen=True, eq=False)
class MeasuredPartial:
    """One of the partials into which a line has split.

    Attributes:
        b: (3,) its Burgers vector, for a partial that runs the way of its ``points``.
        label: That vector in the indices of minus.
        points: (k, 3) its path.
    """

    b: Array
    label: str
    points: Array


@dataclass(frozen=True, eq=False)
class MeasuredLine:
    """A line of one mode, from node to node or all the way round.

    Attributes:
        b: (3,) its Burgers vector in the reference state, for a line that runs the way of its ``points``.
        h: Its step, or None where no atom shows one, as in a low-angle boundary.
        points: (k, 3) its path, unwrapped across periodic edges.
        label: Its Burgers vector in the indices of minus, such as "1/6[11-2]".
        t_minus, t_plus: The two lattice translations whose difference is b, each in its own crystal's indices.
        length: Along its path.
        character: The mean angle between b and the path: 0 for a screw and 90 for an edge. None for a pure step.
        shape: "loop" if it closes on itself, "periodic" if it closes through the box, and "open" if it has two ends.
        nodes: The interface's nodes at its first and last point. An end at the interface's rim has None.
        partials: Those into which it has split, if any.
    """

    b: Array
    h: float | None
    points: Array
    label: str
    t_minus: str
    t_plus: str
    length: float
    character: float | None
    shape: Literal["loop", "periodic", "open"]
    nodes: tuple[int | None, int | None] = (None, None)
    partials: tuple[MeasuredPartial, ...] = ()


@dataclass(frozen=True, eq=False)
class MeasuredInterface:
    """One flat facet of the surface between two grains.

    Attributes:
        grains: The numbers of (minus, plus).
        normal: (3,) unit vector from minus into plus.
        area: In square angstrom.
        centre: (3,) a point in the middle of it.
        disorientation: The least angle between the two crystals.
        axis: (3,) unit vector about which that rotation takes minus into plus.
        planes: (2, 3) its Miller indices in minus and in plus, scaled so that the largest is 1 in size.
        plane_labels: The nearest low-index plane in each, such as "(310)".
        name: Such as "Sigma 5 (310) symmetric tilt", or "" if it has none.
        verdict: "lines"; "no lines" if it is one coherent terrace; or "cannot tell".
        reason: Why it cannot be told, as a sentence. Otherwise "".
        reference: The reference state in which b and h are measured, in words, or "" if there is none.
        job: The tables of the job that ``solve`` takes for it, but for its two structures. Those are the grains'
            crystals.
        lines: The lines on it.
        nodes: (m, 3) the points where lines meet.
        energy: In J/m^2, if the atoms have energies.
        energy_error: Its standard error, from the scatter of the atoms' energies in the grains.
    """

    grains: tuple[int, int]
    normal: Array
    area: float
    centre: Array
    disorientation: float
    axis: Array
    planes: Array
    plane_labels: tuple[str, str]
    name: str
    verdict: Verdict
    reason: str
    reference: str
    job: dict[str, Any]
    lines: tuple[MeasuredLine, ...]
    nodes: Array
    energy: float | None = None
    energy_error: float | None = None


@dataclass(frozen=True, eq=False)
class MeasuredFrame:
    """All that was found in one frame.

    Attributes:
        cell: (3, 3) rows, the edges of its box.
        origin: (3,) the corner of the box.
        periodic: Whether it repeats along each edge.
        atoms: The number of its atoms.
        timestep: The number that the file gives it, if any.
        crystals: Those that its grains are of, with the lattice parameters that the atoms have.
        grains: Its grains.
        interfaces: The facets between them, largest first.
        warnings: What the user should know before relying on these.
    """

    cell: Array
    origin: Array
    periodic: tuple[bool, bool, bool]
    atoms: int
    timestep: int | None
    crystals: tuple[Crystal, ...]
    grains: tuple[MeasuredGrain, ...]
    interfaces: tuple[MeasuredInterface, ...]
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class FrameDetail:
    """What pictures and files of atoms need of a frame. It grows with the atoms, and is not saved in a result.

    Attributes:
        grain: (n,) the number of each atom's grain, or -1 for an atom that has no crystal's surroundings.
        interface: (n,) for an atom in or beside an interface, the place of that in the frame's list; otherwise -1.
        line: (n,) for an atom in a line's core, the place of that line among all of the frame's; otherwise -1. Lines
            are counted through the interfaces in order.
        surfaces: For each interface, (q, 4, 3): the corners of small quadrilaterals that cover it, unwrapped so that
            they lie together as its lines' points do.
    """

    grain: Array
    interface: Array
    line: Array
    surfaces: tuple[Array, ...]
