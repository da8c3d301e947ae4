"""Whether the grains of a map are variants from parent grains, and by which relationship.

A third of random bcc misorientations lie within 5 degrees of some pair of Kurdjumov-Sachs variants. So pairs are named
only where the map as a whole shows the transformation: by its parent phase, or by too many such pairs for chance.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.crystal.crystal import Crystal
from interface_gfbe.crystal.lattice_kinds import is_of_kind
from interface_gfbe.crystal.transformations import TRANSFORMATIONS
from interface_gfbe.lattice import quaternions
from interface_gfbe.measured.maps.conventions import binomial_tail
from interface_gfbe.measured.misorientation import Misorientations
from interface_gfbe.measured.names.laws import NAME_TOLERANCE
from interface_gfbe.measured.names.naming import LawTable
from interface_gfbe.measured.names.relationships import RARE_RELATIONSHIP_HANDICAPS, relationship_laws
from interface_gfbe.measured.names.twins import twin_laws
from interface_gfbe.measured.names.variant_pairs import transformations_to, variant_pair_laws

# The least share of the boundaries that must be within ``NAME_TOLERANCE`` of a relationship, or of its pairs.
MIN_AGREEING_SHARE = 0.5
# Degrees. Without the parent phase, the pairs within each of these angles are counted against chance.
TESTED_ANGLES = (1.5, 3.0, NAME_TOLERANCE)
# So many pairs must arise by chance less often than this.
MAX_P_VALUE = 1e-4
# Degrees. Boundaries of a lower angle are common in any deformed grain, so they are no evidence.
MIN_TELLING_ANGLE = 15.0
# The most boundaries of one pair of phases that are looked at.
MAX_TESTED_BOUNDARIES = 500


class Parentage(NamedTuple):
    """A relationship that a map shows, the median degrees by which its boundaries miss it, and a note that says so."""

    relationship: str
    misfit: float
    note: str


def find_parentage(
    crystals: Sequence[Crystal], names: Sequence[str], misorientations: Mapping[tuple[int, int], Array]
) -> Parentage | None:
    """Return the relationship that fits a map's boundaries best, of those that it shows, or None.

    Args:
        crystals, names: The crystal and the name of each phase.
        misorientations: For the positions (minus, plus) of two phases, the rotations (n, 3, 3) from the Cartesian axes
            of plus to those of minus, one for each pair of grains.
    """
    sampled = {
        pair: rotations[:: 1 + len(rotations) // MAX_TESTED_BOUNDARIES] for pair, rotations in misorientations.items()
    }
    found = []
    for product, crystal in enumerate(crystals):
        if not transformations_to(crystal) or (product, product) not in sampled:
            continue
        within = sampled[product, product]
        telling = _telling_boundaries(crystal, within)
        for relationship in transformations_to(crystal):
            pairs = LawTable(variant_pair_laws(relationship, crystal, twins=[]), crystal, crystal)
            with_parent = _parent_deviations(relationship, product, crystals, sampled)
            evidence = _evidence(pairs, quaternions.from_matrices(within), telling, with_parent)
            if evidence is not None:
                misfit, reason = evidence
                note = f"The grains of {names[product]} are named as {relationship} variants, since {reason}."
                found.append(Parentage(relationship, misfit, note))
    return min(found, key=_handicapped_misfit, default=None)


def _handicapped_misfit(parentage: Parentage) -> float:
    return parentage.misfit + RARE_RELATIONSHIP_HANDICAPS.get(parentage.relationship, 0.0)


def _telling_boundaries(crystal: Crystal, rotations: Array) -> Array:
    """Return a mask of the boundaries within one phase that are neither of a low angle nor its usual twins."""
    twins = LawTable([law for law in twin_laws(crystal) if not law.needs_plane], crystal, crystal)
    deviations = twins.deviations(quaternions.from_matrices(rotations))
    is_twin = (deviations <= TESTED_ANGLES[0]).any(axis=1)
    angles = Misorientations(crystal, crystal, same_lattice=False).disorientations(rotations)
    return ~is_twin & (angles >= MIN_TELLING_ANGLE)


def _parent_deviations(
    relationship: str, product: int, crystals: Sequence[Crystal], misorientations: Mapping[tuple[int, int], Array]
) -> Array:
    """Return the degrees by which each boundary between the product and a possible parent misses the relationship."""
    deviations = [np.zeros(0)]
    for (minus, plus), rotations in misorientations.items():
        parent = plus if minus == product else minus
        if product in (minus, plus) and is_of_kind(crystals[parent], TRANSFORMATIONS[relationship][0]):
            laws = [law for law in relationship_laws(crystals[minus], crystals[plus]) if law.name == relationship]
            table = LawTable(laws, crystals[minus], crystals[plus])
            deviations.append(table.deviations(quaternions.from_matrices(rotations)).ravel())
    return np.concatenate(deviations)


def _evidence(pairs: LawTable, within: Array, telling: Array, with_parent: Array) -> tuple[float, str] | None:
    """Return the median misfit in degrees and the reason, if the boundaries show a relationship.

    Args:
        pairs: The pairs of its variants.
        within: (n, 4) the misorientations within the product.
        telling: (n,) marks those that are evidence without the parent.
        with_parent: The deviations of the boundaries with the parent phase, in degrees.
    """
    deviations = pairs.deviations(within).min(axis=1, initial=180)
    counted = deviations[telling] if telling.any() else deviations
    if np.mean(counted <= NAME_TOLERANCE) < MIN_AGREEING_SHARE:
        return None
    near_parent = int((with_parent <= NAME_TOLERANCE).sum())
    if near_parent and near_parent >= MIN_AGREEING_SHARE * len(with_parent):
        reason = f"{near_parent} of {len(with_parent)} boundaries with the parent phase have that relationship"
        return float(np.median(np.concatenate([with_parent, counted]))), reason

    for angle in TESTED_ANGLES if telling.any() else ():
        hits = int((counted <= angle).sum())
        if binomial_tail(hits, len(counted), pairs.chance_within(angle)) < MAX_P_VALUE:
            reason = f"{hits} of {len(counted)} of its high-angle boundaries are within {angle:g} degrees of such pairs"
            return float(np.median(counted)), reason
    return None
