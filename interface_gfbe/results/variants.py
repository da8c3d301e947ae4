"""One variant of a named relationship, as it is listed for the user."""

from dataclasses import dataclass

from interface_gfbe._arrays import Array
from interface_gfbe._saved import SavedFields


@dataclass(frozen=True, eq=False)
class ListedVariant(SavedFields):
    """One orientation of plus in minus. Pairs are (minus, plus).

    Attributes:
        number: What ``reference.variant`` takes to choose it.
        default: Whether it is taken when no variant is chosen.
        rotation: Takes Cartesian vectors of plus to those of minus.
        degrees, axis: The smallest rotation that gives this orientation, about a direction of minus.
        terrace_plus, terrace_tilt: The plane of plus that faces the job's terrace, and the degrees between
            them. None if the job has no terrace, or if no dense plane faces it.
        axis_degrees: For a grain boundary, each angle about its stated axis that gives this orientation.
        strain: What a near-coincidence needs in each crystal to be exact; otherwise 0.
        planes, directions: The parallel pairs that define it, as text.
    """

    number: int
    default: bool
    planes: tuple[str, str]
    directions: tuple[str, str]
    rotation: Array
    degrees: float
    axis: str
    terrace_plus: str | None
    terrace_tilt: float | None
    axis_degrees: tuple[float, ...] = ()
    strain: float = 0.0
