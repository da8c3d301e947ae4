"""A structure as its file gives it, before the symmetry search, and its chemical formula."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.errors import InputError

# The most sites in a file's cell, once its symmetry is applied.
MAX_SITES = 5000
# In cell edges from the origin. A coordinate beyond this is a mistake.
MAX_COORDINATE = 1000.0
# Occupancies that were rounded may sum to this much over 1.
OCCUPANCY_SLACK = 0.02
# Sites are of one kind if their occupancies agree to this many decimals.
OCCUPANCY_DECIMALS = 4
# The elements that come last in a formula, in their order there.
_ANIONS = ("Si", "B", "Sb", "As", "P", "C", "N", "H", "Te", "Se", "S", "O", "I", "Br", "Cl", "F")

# The fraction of a site that each element fills, by its symbol.
Occupancy = dict[str, float]


@dataclass(frozen=True, eq=False)
class DeclaredGroup:
    """The space group that a file states.

    Attributes:
        number: Its number in the International Tables, if that is known.
        symbol: Its short Hermann-Mauguin symbol in the file's setting, if that is known.
        order: The number of its operations, modulo translations of the file's cell.
        lattice_points: How many of those are pure translations, the identity included.
    """

    number: int | None
    symbol: str | None
    order: int
    lattice_points: int


@dataclass(frozen=True, eq=False)
class Sites:
    """Every site of one cell.

    Attributes:
        cell: (3, 3) Cartesian rows, in angstrom.
        positions: (n, 3) fractional coordinates in ``cell``.
        occupancies: One for each site.
        declared: The space group that the file states, if any.
        notes: What the user should know about how the file was read.
    """

    cell: Array
    positions: Array
    occupancies: tuple[Occupancy, ...]
    declared: DeclaredGroup | None = None
    notes: tuple[str, ...] = ()

    @property
    def states_symmetry(self) -> bool:
        """Whether the file gives symmetry operations besides the identity."""
        return self.declared is not None and self.declared.order > 1


def check_count(count: int) -> None:
    """Refuse a cell with no sites, or too many."""
    if count < 1:
        raise InputError("It lists no atoms. Give a file with the cell and its atomic sites.")
    if count > MAX_SITES:
        raise InputError(f"Its cell has over {MAX_SITES} sites, the limit. Give the crystal's unit cell.")


def check_positions(positions: Array) -> None:
    """Refuse fractional coordinates (n, 3) that are not usable numbers."""
    usable = np.all(np.abs(positions) <= MAX_COORDINATE, axis=1)
    if not usable.all():
        number = np.flatnonzero(~usable)[0] + 1
        raise InputError(f"The position of atom {number} is not a number, or is far outside the cell. Correct it.")


def majority_element(site: Mapping[str, float]) -> str:
    """Return the element that fills most of a site. Of equals, it is the first in the alphabet."""
    return max(sorted(site), key=lambda element: site[element])


def composition(occupancies: Iterable[Mapping[str, float]]) -> Occupancy:
    """Return the number of atoms of each element on these sites, in the order of first appearance."""
    amounts: Occupancy = {}
    for site in occupancies:
        for element, fraction in site.items():
            amounts[element] = amounts.get(element, 0.0) + fraction
    return amounts


def format_formula(amounts: Mapping[str, float]) -> str:
    """Return the elements with their amounts, as in Al2O3."""
    terms = []
    for element, amount in amounts.items():
        number = f"{amount:.3f}".rstrip("0").rstrip(".")
        terms.append(element if number == "1" else element + number)
    return "".join(terms)


def formula_of(occupancies: Sequence[Mapping[str, float]]) -> str:
    """Return the formula of one formula unit, with the usual anions last.

    >>> formula_of([{"O": 1.0}] * 6 + [{"Al": 1.0}] * 4), formula_of([{"Ti": 0.7, "Nb": 0.3}] * 2)
    ('Al2O3', 'Ti0.7Nb0.3')
    """
    amounts = composition(occupancies)
    sites_of_each_kind = np.bincount(kinds_of(occupancies))
    formula_units = int(np.gcd.reduce(sites_of_each_kind))
    elements = sorted(amounts, key=lambda element: _ANIONS.index(element) if element in _ANIONS else -1)
    return format_formula({element: amounts[element] / formula_units for element in elements})


def kinds_of(occupancies: Sequence[Mapping[str, float]]) -> Array:
    """Return an integer label for each site, which is equal for sites with equal elements and occupancies."""
    labels: dict[tuple[tuple[str, float], ...], int] = {}
    kinds = []
    for site in occupancies:
        rounded = [(element, round(fraction, OCCUPANCY_DECIMALS)) for element, fraction in site.items()]
        kinds.append(labels.setdefault(tuple(sorted(rounded)), len(labels)))
    return np.array(kinds)
