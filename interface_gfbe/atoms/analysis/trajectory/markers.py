"""Marker atoms: a bounded sample, chosen in the first frame and found again by id, that shows how each grain moves."""

import itertools
from dataclasses import dataclass

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.analysis.findings import FrameDetail, MeasuredFrame
from interface_gfbe.atoms.frame import AtomFrame
from interface_gfbe.lattice.reduction import reduce_basis

# Each grain gets at most this many markers. Some hundreds are then near an interface, and average out thermal motion.
MARKERS_PER_GRAIN = 2000
# With many grains each gets fewer, so that there are about this many in all, but no fewer than the second number.
MAX_MARKERS = 100_000
MIN_MARKERS_PER_GRAIN = 200
# A marker's nearest interface is sought among at most this many points on the surface of its grain.
MAX_SURFACE_POINTS = 4000


@dataclass(frozen=True, eq=False)
class MarkerFrame:
    """Where the m markers are in one frame.

    Attributes:
        grain: (m,) the number of each one's grain. It is -1 for one that is missing, or is in no crystal.
        interface: (m,) the nearest of its grain's interfaces, or -1.
        distance: (m,) from that interface's plane, in angstrom.
        places: (m, 3) from the box's corner. Each is the periodic image that lies beside its interface's surface.
        images: (m, 3) the edges of the box that lead from there to its unwrapped position, if the file tells that.
    """

    grain: Array
    interface: Array
    distance: Array
    places: Array
    images: Array | None


def reduced_periods(cell: Array, periodic: tuple[bool, bool, bool]) -> Array:
    """Return (k, 3): the shortest vectors that span the translations under which a box repeats."""
    periods = cell[list(periodic)]
    return reduce_basis(periods) @ periods if len(periods) > 1 else periods


def nearest_image(vectors: Array, periods: Array) -> Array:
    """Return (..., 3) vectors less the whole periods in them. ``periods`` are (k, 3) and reduced."""
    return vectors - np.rint(vectors @ np.linalg.pinv(periods)) @ periods


def choose_markers(atoms: AtomFrame, detail: FrameDetail) -> Array:
    """Return the sorted ids of a random sample of each grain's atoms. Without ids, an atom's place is its id."""
    shuffled = np.random.default_rng(0).permutation(np.flatnonzero(detail.grain >= 0))
    by_grain = shuffled[np.argsort(detail.grain[shuffled], kind="stable")]
    _, starts, counts = np.unique(detail.grain[by_grain], return_index=True, return_counts=True)
    share = int(np.clip(MAX_MARKERS // max(len(starts), 1), MIN_MARKERS_PER_GRAIN, MARKERS_PER_GRAIN))
    chosen = by_grain[np.arange(len(by_grain)) - np.repeat(starts, counts) < share]
    return np.unique(chosen if atoms.ids is None else atoms.ids[chosen])


def _rows_of(markers: Array, atoms: AtomFrame) -> Array:
    """Return (m,) the place of each marker among a frame's atoms, or -1 if it is not there."""
    if atoms.ids is None or not len(markers):
        return np.where((markers >= 0) & (markers < len(atoms)), markers, -1)
    slots = np.minimum(np.searchsorted(markers, atoms.ids), len(markers) - 1)
    found = np.flatnonzero(markers[slots] == atoms.ids)
    rows = np.full(len(markers), -1)
    rows[slots[found]] = found
    return rows


def _beside_surface(positions: Array, points: Array, periods: Array) -> tuple[Array, Array]:
    """Return for each of (m, 3) positions the nearest of (p, 3) points, and the position's image that is that near."""
    from scipy.spatial import cKDTree

    shifts = np.array(list(itertools.product((-1, 0, 1), repeat=len(periods)))) @ periods
    images = (nearest_image(points, periods) + shifts[:, None]).reshape(-1, 3)
    wrapped = nearest_image(positions, periods)
    _, found = cKDTree(images, balanced_tree=False, compact_nodes=False).query(wrapped)
    nearest = found % len(points)
    return nearest, points[nearest] + wrapped - images[found]


def locate_markers(markers: Array, atoms: AtomFrame, measured: MeasuredFrame, detail: FrameDetail) -> MarkerFrame:
    """Return where the markers with these sorted ids are, in a frame that has been measured."""
    rows = _rows_of(markers, atoms)
    grain = np.where(rows >= 0, detail.grain[rows], -1).astype(np.int32)
    places = atoms.positions[rows].astype(float)
    interface = np.full(len(markers), -1, np.int32)
    distance = np.zeros(len(markers), np.float32)
    periods = reduced_periods(atoms.cell, atoms.periodic)
    normals = np.array([facet.normal for facet in measured.interfaces])
    centres = np.array([facet.centre for facet in measured.interfaces])

    for number in np.unique(grain[grain >= 0]).tolist():
        facets = [place for place, facet in enumerate(measured.interfaces) if number in facet.grains]
        if not facets:
            continue
        surfaces = [detail.surfaces[place] for place in facets]
        stride = 1 + sum(map(len, surfaces)) // MAX_SURFACE_POINTS
        points = [quadrilaterals[::stride].mean(axis=1) for quadrilaterals in surfaces]
        members = np.flatnonzero(grain == number)
        nearest, places[members] = _beside_surface(places[members], np.vstack(points), periods)
        owners = np.repeat(facets, [len(part) for part in points])[nearest]
        interface[members] = owners
        distance[members] = np.abs(np.einsum("ij,ij->i", places[members] - centres[owners], normals[owners]))

    images = None
    if atoms.images is not None:
        moved_by = np.rint((places - atoms.positions[rows]) @ np.linalg.inv(atoms.cell))
        images = (atoms.images[rows] - moved_by).astype(np.int32)
    return MarkerFrame(grain, interface, distance, (places - atoms.origin).astype(np.float32), images)
