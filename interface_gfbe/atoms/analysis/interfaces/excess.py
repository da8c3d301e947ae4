"""The energy of each facet, from the energies of the atoms.

Each atom near a facet counts with what it has beyond a like atom deep in its own grain. So heat and a uniform strain
cancel, and no energy of the perfect crystal need be known. Atoms near a free surface or a facet's rim are left out.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.analysis.interfaces.facets import Facet
from interface_gfbe.atoms.analysis.space import AtomSpace
from interface_gfbe.atoms.frame import AtomFrame
from interface_gfbe.atoms.units import EV_PER_AREA

# Atoms within this many angstrom of a free surface have energies of their own.
SURFACE_DEPTH = 8.0
# A grain's deep atoms are those farther from every interface than this fraction of the farthest,
DEEP_FRACTION = 0.7
# or than this many angstrom, if that is less. All nearer atoms count with the interface.
MAX_COUNTED_DEPTH = 25.0
# A grain whose deep atoms begin nearer than this many angstrom is too thin to give an energy.
MIN_COUNTED_DEPTH = 5.0


class FacetEnergy(NamedTuple):
    """A facet's energy and its standard error in J/m^2. Both are None if it cannot be measured."""

    energy: float | None
    error: float | None


class _BulkEnergies(NamedTuple):
    """The mean energies of the atoms deep in each of g grains, in eV. A mean of no atoms is NaN.

    Attributes:
        of_atom: (n,) that for each atom's grain, element and site.
        by_element: (g, species).
        counts: (g,) how many deep atoms each grain has.
    """

    of_atom: Array
    by_element: Array
    counts: Array

    @classmethod
    def of(cls, frame: AtomFrame, deep: Array, grain_of_atom: Array, site_of_atom: Array) -> "_BulkEnergies":
        """Average over the ``deep`` atoms. The other arguments are those of ``facet_energies``."""
        assert frame.energies is not None
        shape = (grain_of_atom.max() + 1, len(frame.species), int(site_of_atom.max()) + 1)
        kinds = np.ravel_multi_index((np.maximum(grain_of_atom, 0), frame.types, site_of_atom), shape)
        counts = np.bincount(kinds[deep], minlength=np.prod(shape)).reshape(shape)
        sums = np.bincount(kinds[deep], frame.energies[deep], minlength=np.prod(shape)).reshape(shape)
        with np.errstate(invalid="ignore"):
            return cls((sums / counts).ravel()[kinds], sums.sum(axis=2) / counts.sum(axis=2), counts.sum(axis=(1, 2)))


def _distances_to(points: Array, frame: AtomFrame, within: float) -> tuple[Array, Array]:
    """Return each atom's distance to the nearest of (m, 3) points, up to ``within``, and that point's index."""
    space = AtomSpace.of(points, frame.cell[list(frame.periodic)], frame.origin, within)
    return space.nearest(frame.positions, within)


def facet_energies(
    frame: AtomFrame, facets: Sequence[Facet], grain_of_atom: Array, site_of_atom: Array, vacuum: Array
) -> list[FacetEnergy]:
    """Return the energy of each facet of a frame that has its atoms' energies.

    Args:
        frame: The atoms.
        facets: All of its facets.
        grain_of_atom: (n,), with -1 for atoms of no grain.
        site_of_atom: (n,) the site of each crystalline atom in its motif.
        vacuum: (m, 3) points just outside its free surfaces.
    """
    assert frame.energies is not None
    facet_of_face = np.concatenate([np.full(len(facet.faces), index) for index, facet in enumerate(facets)])
    face_points = np.vstack([facet.mesh.centres + facet.mesh.midpoints for facet in facets])
    face_grains = np.vstack([facet.mesh.grains for facet in facets])
    face_areas = np.concatenate([facet.face_areas for facet in facets])
    is_counted_face = np.concatenate([facet.is_inner for facet in facets])

    search_depth = MAX_COUNTED_DEPTH / DEEP_FRACTION
    depths, faces = _distances_to(face_points, frame, search_depth)
    depths = np.minimum(depths, search_depth)
    is_usable = np.ones(len(frame), bool)
    if len(vacuum):
        is_usable = ~np.isfinite(_distances_to(vacuum, frame, SURFACE_DEPTH)[0])
        # A face counts if both of its anchors do. Otherwise it would bring its area without its atoms.
        is_counted_face &= is_usable[np.vstack([facet.mesh.anchors for facet in facets])].all(axis=1)

    grain_count = grain_of_atom.max() + 1
    is_crystal = is_usable & (grain_of_atom >= 0)
    deepest = np.zeros(grain_count)
    np.maximum.at(deepest, grain_of_atom[is_crystal], depths[is_crystal])
    counted_depth = DEEP_FRACTION * deepest
    deep = np.flatnonzero(is_crystal & (depths >= counted_depth[grain_of_atom]))
    bulk = _BulkEnergies.of(frame, deep, grain_of_atom, site_of_atom)

    # An atom of no grain is compared with the mean of the two grains, or with the one that has its element.
    near = np.flatnonzero(is_usable & (faces >= 0))
    near = near[is_counted_face[faces[near]]]
    limits = np.where(
        grain_of_atom[near] >= 0,
        counted_depth[grain_of_atom[near]],
        counted_depth[face_grains[faces[near]]].min(axis=1),
    )
    near = near[depths[near] < limits]
    of_both_grains = bulk.by_element[face_grains[faces[near]], frame.types[near, None]]
    of_both_grains = np.where(np.isnan(of_both_grains), of_both_grains[:, ::-1], of_both_grains).mean(axis=1)
    of_own_site = np.where(grain_of_atom[near] >= 0, bulk.of_atom[near], np.nan)
    excess = frame.energies[near] - np.where(np.isnan(of_own_site), of_both_grains, of_own_site)

    scatter = float(np.std(frame.energies[deep] - bulk.of_atom[deep])) if len(deep) else 0.0
    facet_of_atom = facet_of_face[faces[near]]
    totals = np.bincount(facet_of_atom, excess, minlength=len(facets))
    atom_counts = np.bincount(facet_of_atom, minlength=len(facets))
    areas = np.bincount(facet_of_face, face_areas * is_counted_face, minlength=len(facets))
    energies = []
    for facet, total, atom_count, area in zip(facets, totals, atom_counts, areas, strict=True):
        if not (area > 0 and np.isfinite(total) and counted_depth[list(facet.grains)].min() >= MIN_COUNTED_DEPTH):
            energies.append(FacetEnergy(None, None))
            continue
        # The scatter enters once through the counted atoms, and once through the mean that they are compared with.
        deep_count = bulk.counts[list(facet.grains)].sum()
        error = scatter * np.sqrt(atom_count * (1 + atom_count / deep_count))
        energies.append(FacetEnergy(float(total / area * EV_PER_AREA), float(error / area * EV_PER_AREA)))
    return energies
