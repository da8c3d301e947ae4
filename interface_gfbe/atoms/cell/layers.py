"""Closed layers at a van der Waals gap: how one rests on a crystal, and how a slab's vacuum is closed.

No bonds cross such a gap, so bond valences cannot choose its registry. The overlap of the outer shells does.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.cell.charges import partial_charges
from interface_gfbe.atoms.cell.faces import Cleavage, CleavageFace
from interface_gfbe.atoms.cell.solid import Solid
from interface_gfbe.lattice.neighbours import pairs_in_projection
from interface_gfbe.lattice.slides import SAME_LAYER, lift_to_clear

# Layers rest at this fraction of the sum of their van der Waals radii, as those of graphite do.
RESTING_FRACTION = 0.985
# Angstrom: how deep the atoms lie that may set the registry.
REGISTRY_DEPTH = 4.0
# Angstrom: how deep those lie that touch the other face.
TOUCHING_DEPTH = 1.0
# Angstrom: the overlap of two closed shells falls by 1/e over this length.
OVERLAP_DECAY = 0.3
# Angstrom: pairs are listed this far to the side.
LATERAL_CUTOFF = 3.5
# The most sites of each face that are tried above one another.
MAX_STACKED_SITES = 6
# A registry replaces an earlier one only if its overlap is less by this fraction, so rounding breaks no tie.
LESS_OVERLAP = 1e-4


class _OuterShell(NamedTuple):
    """What one face shows to the other.

    Attributes:
        touching: (n, 3): the positions of its outer atoms.
        weights: (n,): how much each one's shell repels.
        radius: The mean van der Waals radius of the outermost layer.
        sites: (m, 3): the outermost atom of each site, the outermost first.
    """

    touching: Array
    weights: Array
    radius: float
    sites: Array


def _outer_shell(cleavage: Cleavage, face: CleavageFace) -> _OuterShell:
    """Return the outer shell of one of a cleavage's two faces."""
    solid = cleavage.solid
    sites = face.sites - cleavage.first_site
    depths = face.depths - face.depths.min()
    outermost_first = np.argsort(depths.round(6), kind="stable")
    first_of_each_site = np.sort(np.unique(sites[outermost_first], return_index=True)[1])
    is_touching = depths < TOUCHING_DEPTH
    return _OuterShell(
        touching=face.positions[is_touching],
        # An anion's shell is fuller than a cation's.
        weights=np.exp(-partial_charges(solid.motif)[sites[is_touching]]),
        radius=solid.bonding.van_der_waals_radii[sites[depths < SAME_LAYER]].mean(),
        sites=face.positions[outermost_first[first_of_each_site][:MAX_STACKED_SITES]],
    )


def resting_shift(lower: Cleavage, upper: Cleavage) -> Array:
    """Return the (3,) shift with which the upper face of one cleavage rests on the lower face of another.

    It puts a site above a site, where the shells overlap least, and as low as their radii allow.
    """
    below = _outer_shell(lower, lower.lower_face)
    above = _outer_shell(upper, upper.upper_face)
    contact = RESTING_FRACTION * (below.radius + above.radius)
    # The z of the shift that would bring the two outermost layers into one plane.
    level = below.touching[:, 2].max() - above.touching[:, 2].min()
    # An atom may also lie above the middle of a ring, which no site marks: as far beyond one site as another is before.
    ring_centres = 2 * below.sites[0] - below.sites[1:]
    seats = np.vstack([below.sites, ring_centres])
    slides = (seats[None] - above.sites[:, None]).reshape(-1, 3) * [1, 1, 0]

    least_overlap = np.inf
    best_shift = np.zeros(3)
    for slide in slides:
        pairs = pairs_in_projection(below.touching, above.touching + slide, lower.cell, LATERAL_CUTOFF)
        lengths = np.linalg.norm(pairs.vectors + [0, 0, level + contact], axis=1)
        weights = below.weights[pairs.first] * above.weights[pairs.second]
        overlap = weights @ np.exp((contact - lengths) / OVERLAP_DECAY)
        if overlap < least_overlap * (1 - LESS_OVERLAP):
            least_overlap = overlap
            best_shift = slide + [0, 0, lift_to_clear(pairs.vectors, contact, least=level)]
    return best_shift


def without_vacuum(solid: Solid, gap: float | None) -> Solid:
    """Return a slab as the repeat of a stack of its copies. Any other crystal is returned as it is.

    Args:
        solid: The crystal.
        gap: Between the copies, in angstrom; None lets them rest on each other.
    """
    if solid.vacuum is None:
        return solid
    cleavage = Cleavage(solid, solid.vacuum, cell=solid.motif.lattice[:2], depth=REGISTRY_DEPTH)
    shift = resting_shift(cleavage, cleavage)
    if gap:
        shift[2] = gap - cleavage.gap
    lattice = solid.motif.lattice + np.outer([0, 0, 1], shift)
    return replace(solid, motif=replace(cleavage.motif, lattice=lattice), slab=solid.vacuum)
