"""Orientation relationships by name, twins among them, and their variants."""

import difflib
import re
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.crystal.crystal import Crystal
from interface_gfbe.crystal.cube_on_cube import CUBE_ON_CUBE
from interface_gfbe.crystal.indices import format_direction, format_plane
from interface_gfbe.crystal.lattice_kinds import (
    BCC,
    CEMENTITE_LIKE,
    CUBIC_OR_TETRAGONAL,
    FCC,
    HEXAGONAL,
    customary_cell,
    is_of_kind,
    uses_turned_cube,
)
from interface_gfbe.crystal.variants import Variant, same_orientation, symmetric_variants
from interface_gfbe.errors import InputError
from interface_gfbe.lattice.rotations import rotation_about, unit

TWIN = "twin"
GRAIN_BOUNDARY = "grain-boundary"

# Degrees. The cell angles of the two crystals of a twin or a grain boundary may differ by this much.
MAX_CELL_ANGLE_DIFFERENCE = 5


class _Part(NamedTuple):
    """One crystal's part in a relationship: its kind, and its plane and direction that are parallel to the other's."""

    kind: str
    plane: tuple[float, ...]
    direction: tuple[float, ...]


# In Pitsch-Petch the two short edges of cementite lie 2.6 degrees from [13-1] and [113] of ferrite, whose bisectors
# are these. Each edge is at 45 degrees to both.
_PETCH_EDGE = tuple(unit(np.array([[1, 2, 1], [0, 1, -2]])).sum(axis=0).tolist())

# The relationships that parallel planes and directions define, in three indices. Beside fcc, the bcc indices are those
# with c along the Bain axis, so that they hold for tetragonal martensite too. The edges of cementite are in order of
# length, as in Pbnm.
_RELATIONSHIPS = {
    CUBE_ON_CUBE: (
        _Part(CUBIC_OR_TETRAGONAL, (0, 0, 1), (1, -1, 0)),
        _Part(CUBIC_OR_TETRAGONAL, (0, 0, 1), (1, -1, 0)),
    ),
    "Burgers": (_Part(BCC, (1, 1, 0), (-1, 1, 1)), _Part(HEXAGONAL, (0, 0, 1), (-1, 0, 0))),
    "Pitsch-Schrader": (_Part(BCC, (1, -1, 0), (0, 0, -1)), _Part(HEXAGONAL, (0, 0, 1), (1, 1, 0))),
    "Potter": (_Part(BCC, (1, 1, 0), (1, -1, 1)), _Part(HEXAGONAL, (1, -1, 1), (1, 1, 0))),
    "Kurdjumov-Sachs": (_Part(FCC, (1, 1, 1), (-1, 0, 1)), _Part(BCC, (0, 1, 1), (-1, -1, 1))),
    "Nishiyama-Wassermann": (_Part(FCC, (1, 1, 1), (1, -1, 0)), _Part(BCC, (0, 1, 1), (1, 0, 0))),
    "Bain": (_Part(FCC, (0, 0, 1), (1, 1, 0)), _Part(BCC, (0, 0, 1), (1, 0, 0))),
    "Baker-Nutting": (_Part(FCC, (0, 0, 1), (1, 1, 0)), _Part(BCC, (0, 0, 1), (1, 0, 0))),
    "Pitsch": (_Part(FCC, (1, 0, 0), (0, 1, 1)), _Part(BCC, (1, 1, 0), (1, -1, 1))),
    "Greninger-Troiano": (_Part(FCC, (1, 1, 1), (-12, -5, 17)), _Part(BCC, (0, 1, 1), (-7, -17, 17))),
    "Shoji-Nishiyama": (_Part(FCC, (1, 1, 1), (1, -1, 0)), _Part(HEXAGONAL, (0, 0, 1), (1, 1, 0))),
    "Blackburn": (_Part(FCC, (1, 1, 1), (1, -1, 0)), _Part(HEXAGONAL, (0, 0, 1), (1, 1, 0))),
    "hex-on-hex": (_Part(HEXAGONAL, (0, 0, 1), (1, 0, 0)), _Part(HEXAGONAL, (0, 0, 1), (1, 0, 0))),
    "Bagaryatsky": (_Part(BCC, (2, 1, 1), (1, -1, -1)), _Part(CEMENTITE_LIKE, (0, 0, 1), (0, 1, 0))),
    "Isaichev": (_Part(BCC, (1, 0, 1), (1, -1, -1)), _Part(CEMENTITE_LIKE, (1, 0, 3), (0, 1, 0))),
    "Pitsch-Petch": (_Part(BCC, (5, -2, -1), _PETCH_EDGE), _Part(CEMENTITE_LIKE, (0, 0, 1), (1, 0, 0))),
}
NAMES = (*_RELATIONSHIPS, TWIN, GRAIN_BOUNDARY)
# Abbreviations and other spellings, in lower case and without dashes.
_SHORT_NAMES = {
    "ks": "Kurdjumov-Sachs",
    "nw": "Nishiyama-Wassermann",
    "nishiyamawasserman": "Nishiyama-Wassermann",
    "ps": "Pitsch-Schrader",
    "bn": "Baker-Nutting",
    "cubecube": CUBE_ON_CUBE,
    "gt": "Greninger-Troiano",
    "greningertrojano": "Greninger-Troiano",
    "sn": "Shoji-Nishiyama",
    "pp": "Pitsch-Petch",
    **dict.fromkeys(("bagaryatski", "bagaryatskii", "bagaryatskiy"), "Bagaryatsky"),
    **dict.fromkeys(("hexhex", "hexagonalonhexagonal", "parallelaxes", "parallelhexagonalaxes"), "hex-on-hex"),
    "gb": GRAIN_BOUNDARY,
    "csl": GRAIN_BOUNDARY,
    "sigma": GRAIN_BOUNDARY,
}
_USUAL_TWIN_PLANES = {"cF": (1, 1, 1), "cI": (1, 1, 2)}


def _letters_and_digits(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())


def canonical_name(text: str) -> str:
    """Return the name of the relationship that a user means, whatever the letter case and dashes.

    >>> canonical_name("K-S")
    'Kurdjumov-Sachs'
    """
    known = {_letters_and_digits(name): name for name in NAMES} | _SHORT_NAMES
    key = _letters_and_digits(text)
    if key in known:
        return known[key]
    similar = difflib.get_close_matches(key, known, n=1)
    hint = f" Did you mean {known[similar[0]]}?" if similar else ""
    raise InputError(f"There is no relationship named {text!r}.{hint} The names are {', '.join(NAMES)}.")


def named_variants(name: str, minus: Crystal, plus: Crystal, *, distorted: bool = False) -> list[Variant]:
    """Return the variants of a relationship that parallel planes and directions define.

    Args:
        name: Its canonical name.
        minus: The minus crystal, which may play either part.
        plus: The plus crystal.
        distorted: Whether a slightly distorted form of a kind may stand for it, if the crystals are not of its kinds.

    Raises:
        InputError: If the crystals are not of the kinds that it joins.
    """
    first, second = _RELATIONSHIPS[name]
    for minus_part, plus_part in ((first, second), (second, first)):
        if is_of_kind(minus, minus_part.kind) and is_of_kind(plus, plus_part.kind):
            return symmetric_variants(minus, plus, _defining_variant(name, minus, plus, minus_part, plus_part))
    if distorted:
        candidates = _distorted_variants(minus, plus, first, second) + _distorted_variants(minus, plus, second, first)
        if candidates:
            from interface_gfbe.crystal.distorted import best_fitting

            return symmetric_variants(minus, plus, best_fitting(minus, plus, candidates))

    needed = f"one {first.kind} and one {second.kind} crystal"
    if first.kind == second.kind:
        needed = f"two {first.kind} crystals"
    if name == CUBE_ON_CUBE:
        needed += ", or pseudo-cubic ones"
    raise InputError(
        f"The {name} relationship joins {needed}, but {minus.name} "
        f"is {minus.bravais} and {plus.name} is {plus.bravais}. Choose another relationship, or give the "
        "parallel planes and directions."
    )


def _defining_variant(name: str, minus: Crystal, plus: Crystal, minus_part: _Part, plus_part: _Part) -> Variant:
    """Return the variant that the table gives, with its indices converted to the crystals' own cells."""
    minus_cell = customary_cell(minus, minus_part.kind, other_edge=plus.parameters[0])
    plus_cell = customary_cell(plus, plus_part.kind, other_edge=minus.parameters[0])
    # If the cube of minus was turned to fit the cell of plus, that cell must stay as it is.
    if name == CUBE_ON_CUBE and uses_turned_cube(minus, minus_part.kind, other_edge=plus.parameters[0]):
        plus_cell = np.eye(3)
    return _variant_in_cells(minus, plus, (minus_part, plus_part), (minus_cell, plus_cell))


def _distorted_variants(minus: Crystal, plus: Crystal, minus_part: _Part, plus_part: _Part) -> list[Variant]:
    """Return the table's variant for each way to lay the ideal cells on crystals that have them only nearly."""
    from interface_gfbe.crystal.distorted import distorted_cells

    def cells_of(crystal: Crystal, kind: str, other: Crystal) -> Array:
        if is_of_kind(crystal, kind):
            return customary_cell(crystal, kind, other_edge=other.parameters[0])[None]
        return distorted_cells(crystal, kind)

    cell_pairs = product(cells_of(minus, minus_part.kind, plus), cells_of(plus, plus_part.kind, minus))
    return [_variant_in_cells(minus, plus, (minus_part, plus_part), cells) for cells in cell_pairs]


def _variant_in_cells(minus: Crystal, plus: Crystal, parts: tuple[_Part, _Part], cells: tuple[Array, Array]) -> Variant:
    """Return the variant of the parts of (minus, plus), whose indices refer to (3, 3) cells of their own indices."""
    minus_part, plus_part = parts
    minus_cell, plus_cell = cells
    planes = np.array([np.linalg.solve(minus_cell, minus_part.plane), np.linalg.solve(plus_cell, plus_part.plane)])
    directions = np.array([minus_part.direction @ minus_cell, plus_part.direction @ plus_cell])
    return Variant.from_pairs(minus, plus, planes, directions)


def require_one_lattice(name: str, minus: Crystal, plus: Crystal) -> None:
    """Refuse crystals of different lattices: a twin or a grain boundary joins a crystal to itself or its like.

    Args:
        name: What the message calls the interface, such as "twin".
        minus: The minus crystal.
        plus: The plus crystal.
    """
    same_type = minus.bravais == plus.bravais
    if same_type and np.allclose(minus.parameters[3:], plus.parameters[3:], atol=MAX_CELL_ANGLE_DIFFERENCE):
        return
    detail = ", with other cell angles" if same_type else ""
    raise InputError(
        f"A {name} needs the same kind of lattice and cell on both sides, but {minus.name} is "
        f"{minus.bravais} and {plus.name} is {plus.bravais}{detail}. "
        "Give one structure twice, or give the parallel planes and directions."
    )


def usual_twin_plane(crystal: Crystal) -> Array:
    """Return the twin plane that goes without saying, which only fcc and bcc lattices have."""
    if crystal.bravais not in _USUAL_TWIN_PLANES:
        raise InputError(f"A twin of {crystal.name} needs its plane. Give it with --terrace or reference.terrace.")
    return np.array(_USUAL_TWIN_PLANES[crystal.bravais], dtype=float)


def _is_twofold_axis(axis: Array, crystal: Crystal) -> bool:
    return same_orientation(rotation_about(axis, 180), np.eye(3), crystal)


def twin_variants(minus: Crystal, plus: Crystal, plane: Array, direction: Array) -> list[Variant]:
    """Return the twin by a half turn about a plane's normal, and then the twins on equivalent planes.

    Args:
        minus: The minus crystal.
        plus: The plus crystal.
        plane: Indices of the twin plane.
        direction: Indices of a direction in it.
    """
    require_one_lattice(TWIN, minus, plus)
    if _is_twofold_axis(plane @ minus.reciprocal, minus):
        raise InputError(
            f"{format_plane(plane, minus)} is a symmetry plane of {minus.name}, so a twin on it is the same "
            "crystal. Choose another plane; for another terrace of a twin, give reference.twin_plane too."
        )
    first = Variant.from_pairs(minus, plus, np.array([plane, plane]), np.array([direction, -direction]))
    return symmetric_variants(minus, plus, first)


def axis_twin_variants(
    minus: Crystal, plus: Crystal, axis: Array, plane: Array, correspondence: Array | None
) -> list[Variant]:
    """Return the twin by a half turn about a direction, and then the twins about equivalent directions.

    Args:
        minus: The minus crystal.
        plus: The plus crystal.
        axis: Indices of the direction.
        plane: Indices of a plane that holds it.
        correspondence: The first twin's ``Variant.correspondence``, if it has one on that plane.
    """
    if _is_twofold_axis(axis @ minus.cell, minus):
        raise InputError(
            f"{format_direction(axis, minus)} is a two-fold axis of {minus.name}, so a twin about it is the same "
            "crystal. Choose another direction."
        )
    first = Variant.from_pairs(minus, plus, np.array([plane, -plane]), np.array([axis, axis]))
    return symmetric_variants(minus, plus, replace(first, correspondence=correspondence))
