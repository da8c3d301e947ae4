"""The named orientation relationships that two phases can have."""

import numpy as np

from interface_gfbe.crystal.crystal import Crystal
from interface_gfbe.crystal.indices import format_plane
from interface_gfbe.crystal.lattice_kinds import FCC, is_of_kind
from interface_gfbe.crystal.relationships import GRAIN_BOUNDARY, NAMES, TWIN, named_variants
from interface_gfbe.crystal.transformations import TRANSFORMATIONS
from interface_gfbe.errors import InputError
from interface_gfbe.lattice.rotations import unit
from interface_gfbe.measured.names.laws import Law

# Degrees. These lie within 2.5 degrees of a commoner relationship, so they must fit better by this much.
RARE_RELATIONSHIP_HANDICAPS = {"Greninger-Troiano": 1.0, "Potter": 1.0}
# Pairs of names for one orientation. The first is used if the fcc crystal has one site, and the second for a compound.
_SYNONYMS = (("Bain", "Baker-Nutting"), ("Shoji-Nishiyama", "Blackburn"))


def relationship_laws(minus: Crystal, plus: Crystal) -> list[Law]:
    """Return a law for each relationship that joins crystals of these kinds."""
    fcc_is_compound = any(is_of_kind(crystal, FCC) and len(crystal.positions) > 1 for crystal in (minus, plus))
    left_out = {TWIN, GRAIN_BOUNDARY}
    for of_element, of_compound in _SYNONYMS:
        left_out.add(of_element if fcc_is_compound else of_compound)

    # A martensite may be a slightly distorted form of the product's usual lattice. Seeking that takes time.
    families = {minus.bravais[0], plus.bravais[0]}
    may_be_distorted = families in ({"c", "o"}, {"c", "m"})

    laws = []
    for name in NAMES:
        if name in left_out:
            continue
        try:
            variant = named_variants(name, minus, plus, distorted=may_be_distorted and name in TRANSFORMATIONS)[0]
        except InputError:
            continue
        plane_minus, plane_plus = variant.planes
        # Where all planes are parallel, none is the relationship's own.
        has_parallel_axes = "-on-" in name
        law = Law(
            name=name,
            kind="relationship",
            rotation=variant.rotation,
            normal=None if has_parallel_axes else unit(np.asarray(plane_minus) @ minus.reciprocal),
            detail=f"{format_plane(plane_minus, minus)} || {format_plane(plane_plus, plus)}, or an equivalent pair",
            handicap=RARE_RELATIONSHIP_HANDICAPS.get(name, 0.0),
        )
        laws.append(law)
    return laws
