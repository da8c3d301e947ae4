"""How the two lattices lie against one another at each face of a facet.

A point of the interface has a place X- in the reference state by way of minus, and a place X+ by way of plus. The four
numbers (X+ - X-, mean height) are constant on a terrace, and jump by (b, h) across a line. They are the *field*.

X is counted from the cell of the face's own anchor, so a face's value is known only modulo the lattice of modes. What
joins two neighbouring faces is the mode of the two lattice translations between their anchors, which is exact. Adding
those up along a closed path is a Burgers circuit. So nothing here depends on how the facet is cut or wrapped.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.analysis.grains.lattices import GrainLattice, LatticeSites
from interface_gfbe.atoms.analysis.graphs import table_as_matrix
from interface_gfbe.atoms.analysis.interfaces.mesh import FaceMesh
from interface_gfbe.atoms.analysis.interfaces.references import FacetReference
from interface_gfbe.lattice.reduction import reduce_basis
from interface_gfbe.lattice.rounding import round_to_lattice

# The path of bonds between two anchors may have gone the other way round a dislocation inside the grain. It is put
# right if it misses their real separation by a lattice vector, to within this fraction of the shortest one. A stacking
# fault between the anchors leaves a larger miss, and there the path is to be believed.
CUT_TOLERANCE = 0.3
# Wherever two values of the field are compared, a step counts for this much of a Burgers vector. In a cold frame the
# height is as sure as the disregistry, which the strain near a line makes too small. Heat roughens the height more.
COLD_STEP_WEIGHT = 1.0
WARM_STEP_WEIGHT = 0.45
# The coordinates of a mode may miss whole numbers by this much, which allows for rounding in a strained state.
MAX_LINK_RESIDUAL = 0.05


def anchor_translations(mesh: FaceMesh, side: int, grain: GrainLattice, sites: LatticeSites) -> Array:
    """Return (q, 4, 3): the lattice vector from the cell of each face's anchor to those of its neighbours' anchors.

    Args:
        mesh: Of a facet.
        side: 0 for minus or 1 for plus.
        grain: The grain on that side. The vectors are in its crystal's axes.
        sites: Of all atoms.
    """
    lattice = reduce_basis(grain.crystal.primitive) @ grain.crystal.primitive
    to_crystal = np.linalg.inv(grain.deformation).T

    def nearest_translation(vectors: Array) -> Array:
        return round_to_lattice(vectors, lattice).indices @ lattice

    def to_neighbours(values: Array) -> Array:
        return values[mesh.neighbours] - values[:, None]

    anchors = mesh.anchors[:, side]
    between_sites = to_neighbours(grain.site_positions[sites.site[anchors]])
    separations = mesh.steps + to_neighbours(mesh.anchor_offsets[:, side])
    as_seen = separations @ to_crystal - between_sites

    # The two paths from the grain's first atom may wind the box differently, by whole periods of the grain.
    windings = separations - to_neighbours(sites.unwrapped[anchors])
    by_bonds = to_neighbours(sites.ideal[anchors] @ grain.from_template.T) - between_sites
    has_path = np.isfinite(by_bonds[..., 0])
    by_bonds = np.where(has_path[..., None], by_bonds + nearest_translation(np.nan_to_num(windings) @ to_crystal), 0)

    correction = nearest_translation(as_seen - by_bonds)
    shortest = np.linalg.norm(lattice, axis=1).min()
    is_cut = np.linalg.norm(as_seen - by_bonds - correction, axis=2) < CUT_TOLERANCE * shortest
    is_far_off = np.linalg.norm(as_seen - by_bonds, axis=2) > (1 + CUT_TOLERANCE) * shortest
    return by_bonds + np.where((is_cut | is_far_off | ~has_path)[..., None], correction, 0)


@dataclass(frozen=True, eq=False)
class DisregistryField:
    """The field on the q faces of a facet, in the coordinates of a reduced basis of the modes.

    Attributes:
        mesh: The faces.
        basis: (r, 4) the (b, h) of each coordinate.
        metric: (r, 4) those modes with their steps weighted. Distances between values are measured with it.
        values: (q, r) each face's value, counted from its own anchors.
        links: (q, 4, r) integers. A neighbour's value plus the link to it is its value as counted from this face.
        is_warm: Whether the atoms are displaced by heat.
    """

    mesh: FaceMesh
    basis: Array
    metric: Array
    values: Array
    links: Array
    is_warm: bool

    def differences(self, values: Array) -> Array:
        """Return (q, 4, r): by how much each face's neighbours exceed it, for (q, r) values or integer labels."""
        return values[self.mesh.neighbours] + self.links - values[:, None]

    def smoothed(self, values: Array, passes: int) -> Array:
        """Return the (q, r) values after each has been averaged with its four neighbours so many times."""
        matrix = table_as_matrix(self.mesh.neighbours)
        link_sums = self.links.sum(axis=1)
        for _ in range(passes):
            values = (values + matrix @ values + link_sums) / 5
        return values


def _burgers_and_step(minus: Array, plus: Array) -> Array:
    """Return (..., 4) for (..., 3) vectors of minus and of plus in the reference state."""
    return np.concatenate([plus - minus, (plus + minus)[..., 2:] / 2], axis=-1)


def disregistry_field(
    mesh: FaceMesh,
    grains: Sequence[GrainLattice],
    sites: LatticeSites,
    translations: Array,
    reference: FacetReference,
    is_warm: bool,
) -> DisregistryField:
    """Return the field of a facet in one reference state.

    Args:
        mesh: Of the facet.
        grains: Its (minus, plus).
        sites: Of all atoms.
        translations: (2, q, 4, 3) the ``anchor_translations`` of minus and of plus.
        reference: The state.
        is_warm: Whether the atoms are displaced by heat.
    """
    step_weight = WARM_STEP_WEIGHT if is_warm else COLD_STEP_WEIGHT
    weights = np.array([1, 1, 1, step_weight if reference.has_steps else 0])
    basis = reduce_basis(reference.basis * weights) @ reference.basis
    to_coordinates = np.linalg.pinv(basis)

    places = []
    for side, grain in enumerate(grains):
        from_anchor = (mesh.midpoints - mesh.anchor_offsets[:, side]) @ np.linalg.inv(grain.deformation).T
        in_crystal = grain.site_positions[sites.site[mesh.anchors[:, side]]] + from_anchor
        places.append(in_crystal @ reference.to_frame[side].T)
    values = _burgers_and_step(*places) @ to_coordinates

    in_frame = [translations[side] @ reference.to_frame[side].T for side in (0, 1)]
    links = _burgers_and_step(*in_frame) @ to_coordinates
    if np.abs(links - np.rint(links)).max() > MAX_LINK_RESIDUAL:
        raise ArithmeticError("two lattice translations gave no mode of their reference state")
    return DisregistryField(mesh, basis, basis * weights, values, np.rint(links).astype(np.int64), is_warm)
