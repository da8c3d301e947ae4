"""An orientation map as its file gives it: points, or boundaries that the vendor's software has already found."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.errors import InputError
from interface_gfbe.measured.orientations import MapAxes, XAxis

# The most points of a map, which bounds the memory that it takes.
MAX_POINTS = 25_000_000
# The most characters that are kept of a name from a file.
MAX_NAME_LENGTH = 80
# Angstrom or degrees. A lattice parameter this large cannot be true.
MAX_LATTICE_PARAMETER = 1e4
# Angstrom. No crystal has a shorter edge, so a cell with one is in nanometres.
MIN_EDGE = 2.0
ANGSTROM_PER_NANOMETRE = 10
# Degrees. A scan that is rotated by less is not rotated.
MIN_SCAN_ROTATION = 0.1
# The phase of a point that was not indexed.
UNINDEXED = -1

# The order in which files give a cell, and the names that they use.
LATTICE_PARAMETER_NAMES = ("a", "b", "c", "alpha", "beta", "gamma")
# The number of rotations in each Laue class, by the vendors' codes for it.
OXFORD_LAUE_ORDERS = {1: 1, 2: 2, 3: 4, 4: 4, 5: 8, 6: 3, 7: 6, 8: 6, 9: 12, 10: 12, 11: 24}
EDAX_LAUE_ORDERS = {1: 1, 2: 2, 20: 2, 21: 2, 22: 4, 4: 4, 42: 8, 3: 3, 32: 6, 6: 6, 62: 12, 23: 12, 43: 24}


@dataclass(frozen=True)
class Vendor:
    """The conventions that a maker's files usually follow. docs/maps.md says what each was checked against.

    Attributes:
        name: As messages give it.
        x_axis: The lattice direction of a crystal's Cartesian x.
        map_axes: Where the map's x and y point, in the axes that the Euler angles refer to.
        monoclinic_x_axis: The x axis of a monoclinic crystal, if that is another.
    """

    name: str
    x_axis: XAxis
    map_axes: MapAxes
    monoclinic_x_axis: XAxis | None = None


OXFORD = Vendor("Oxford", x_axis="a*", map_axes="x,-y")
BRUKER = Vendor("Bruker", x_axis="a*", map_axes="x,-y")
ORIX = Vendor("orix", x_axis="a", map_axes="x,y")
# kikuchipy has orix's crystal axes, and EDAX's axes of the sample.
KIKUCHIPY = Vendor("kikuchipy", x_axis="a", map_axes="-y,-x")
# By the number of the setting, as in the drawings that OIM puts in its HDF5 files.
EDAX_SETTINGS = {
    1: Vendor("EDAX setting 1", x_axis="a", map_axes="y,x", monoclinic_x_axis="a*"),
    2: Vendor("EDAX setting 2", x_axis="a", map_axes="-y,-x", monoclinic_x_axis="a*"),
    3: Vendor("EDAX setting 3", x_axis="a", map_axes="-x,y", monoclinic_x_axis="a*"),
    4: Vendor("EDAX setting 4", x_axis="a", map_axes="x,-y", monoclinic_x_axis="a*"),
}
# The default setting, for files that state none.
EDAX = EDAX_SETTINGS[2]


@dataclass(frozen=True)
class MapPhase:
    """What a file says of a phase. None or empty text is what it does not say.

    Attributes:
        name: The phase's name.
        parameters: a, b and c in angstrom, and alpha, beta and gamma in degrees.
        laue_order: The number of rotations in the Laue class with which it was indexed.
        space_group: The number of its space group.
        formula: Its chemical formula.
        was_in_nanometres: Whether the file's edges were taken to be in nanometres.
    """

    name: str
    parameters: tuple[float, ...] | None = None
    laue_order: int | None = None
    space_group: int | None = None
    formula: str = ""
    was_in_nanometres: bool = False

    @classmethod
    def from_header(
        cls,
        name: str,
        parameters: Iterable[float | None],
        laue_order: int | None,
        space_group: float | None = None,
        formula: str = "",
    ) -> "MapPhase":
        """Return the phase that a header describes, without the values that cannot be true."""
        plausible = [value for value in parameters if value is not None and 0 < value < MAX_LATTICE_PARAMETER]
        is_in_nanometres = len(plausible) == len(LATTICE_PARAMETER_NAMES) and min(plausible[:3]) < MIN_EDGE
        if is_in_nanometres:
            plausible[:3] = [ANGSTROM_PER_NANOMETRE * edge for edge in plausible[:3]]
        # Single precision holds seven digits.
        rounded = tuple(float(f"{value:.7g}") for value in plausible)
        return cls(
            name=_printable_name(name),
            parameters=rounded if len(rounded) == len(LATTICE_PARAMETER_NAMES) else None,
            laue_order=laue_order,
            space_group=int(space_group) if space_group is not None and 1 <= space_group <= 230 else None,
            formula=_printable_name(formula),
            was_in_nanometres=is_in_nanometres,
        )


def _printable_name(text: str) -> str:
    """Return the text with single spaces and no control characters, cut to the longest allowed name."""
    words = ["".join(filter(str.isprintable, word)) for word in text.split()]
    return " ".join(words)[:MAX_NAME_LENGTH]


def unnamed_phase() -> dict[int, MapPhase]:
    """Return the phases of a file that lists none."""
    return {1: MapPhase(name="")}


@dataclass(frozen=True, eq=False, kw_only=True)
class MapFile:
    """What files of points and files of boundaries share.

    Attributes:
        vendor: Whose conventions the file is expected to follow.
        phases: The phases in its header, by the file's numbers for them.
        angles: Bunge's Euler angles, (n, 3) for points and (n, 2, 3) for boundaries.
        radians: Whether the format has them in radians.
        notes: What the user should know about how the file was read.
        unit: The unit of its positions.
        surface: The Euler angles, in radians, of the scanned surface in the axes that ``angles`` may refer to.
        on_surface: Whether ``angles`` are expected to refer to the surface itself.
    """

    vendor: Vendor
    phases: dict[int, MapPhase]
    angles: Array
    radians: bool
    notes: list[str] = field(default_factory=list)
    unit: str = "um"
    surface: tuple[float, ...] = (0.0, 0.0, 0.0)
    on_surface: bool = True


@dataclass(frozen=True, eq=False, kw_only=True)
class Scan(MapFile):
    """A map of points.

    Attributes:
        positions: (n, 2) the x and y of each point.
        phase_ids: (n,) each point's key in ``phases``, or ``UNINDEXED``.
        header_step: The step along x, if the header gives it.
        header_count: The number of points, if the header gives it.
    """

    positions: Array
    phase_ids: Array
    header_step: float | None = None
    header_count: int | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class BoundaryFile(MapFile):
    """Straight boundaries within one phase, as the vendor's software found them.

    Attributes:
        ends: (n, 2, 2) the x and y of each boundary's two ends.
        grains: (n, 2) the ids of the grains on its sides, in the order of ``angles``.
    """

    ends: Array
    grains: Array


def check_point_count(points: int) -> None:
    """Refuse a map with too many points."""
    if points > MAX_POINTS:
        raise InputError(f"The map has over {MAX_POINTS:,} points, which is the limit. Export it in parts.")


def raster_positions(count: int, columns: int, steps: Sequence[float]) -> Array:
    """Return the x and y (count, 2) of points that are stored row by row, given the steps along x and y."""
    row, column = np.divmod(np.arange(count), columns)
    return np.column_stack([column, row]) * steps


def edax_phase_ids(ids: Array, confidence: Array, phases: dict[int, MapPhase]) -> Array:
    """Return each point's key in ``phases``, or ``UNINDEXED``, from the columns of an EDAX file.

    OIM gives an unindexed point a negative confidence. Its phase 0 is the only phase, or else no phase.
    """
    if 0 not in phases:
        meaning_of_zero = next(iter(phases)) if len(phases) == 1 else UNINDEXED
        ids = np.where(ids == 0, meaning_of_zero, ids)
    return np.where(confidence < 0, UNINDEXED, ids)


def oxford_phase_ids(ids: Array) -> Array:
    """Return each point's phase, or ``UNINDEXED`` where an Oxford file has phase 0."""
    return np.where(ids == 0, UNINDEXED, ids.astype(float))


def scan_rotation_notes(degrees: float | None) -> list[str]:
    """Return a note on Oxford's Scanning Rotation Angle, unless that is zero, missing or NaN, which is unknown.

    The specification does not give the angle's sense, so it is not applied.
    """
    if degrees is None or not np.isfinite(degrees) or abs((degrees + 180) % 360 - 180) < MIN_SCAN_ROTATION:
        return []
    note = f"The file has a Scanning Rotation Angle of {degrees:.4g} degrees, which is not applied."
    if abs(degrees % 360 - 180) < MIN_SCAN_ROTATION:
        return [f"{note} A half turn only swaps the sides of each boundary: --map-axes=-x,y applies it."]
    if abs(degrees % 180 - 90) < MIN_SCAN_ROTATION:
        return [f"{note} Unless twins settle the map's axes, give --map-axes=y,x or --map-axes=-y,-x."]
    return [f"{note} Every trace may be wrong by that angle, and so may the terraces. The misorientations are not."]


def counted(number: int, singular: str, plural: str) -> str:
    """Return words such as "1 point" or "2,500 points"."""
    return f"{number:,} {singular if number == 1 else plural}"
