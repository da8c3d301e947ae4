"""Cutting the surfaces between grains into flat facets, and measuring the plane of each."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.analysis.graphs import (
    breadth_first_forest,
    components,
    flooded,
    members_by_label,
    parent_columns,
    smoothed,
    sum_from_roots,
    within_groups,
)
from interface_gfbe.atoms.analysis.interfaces.mesh import FaceMesh
from interface_gfbe.lattice.reduction import reduce_basis
from interface_gfbe.lattice.rotations import unit

# The faces' normals are averaged with their neighbours' this many times, which reaches about four atoms' spacings.
# Steps of a few planes then do not count as facets.
NORMAL_PASSES = 60
# Faces belong to one facet if their normals are within this many degrees of its own.
FACET_ANGLE = 22.0
# A surface is one facet if this fraction of its faces is within that angle of its mean normal.
FLAT_FRACTION = 0.8
# So many of a surface's normals are tried as the normal of its largest facet.
TRIED_NORMALS = 60
# A surface is cut into facets of at most this many orientations.
MAX_ORIENTATIONS = 40
# A facet has at least this many faces, which cover about 20 atoms of a plane. A periodic one may have fewer.
MIN_FACES = 45
# The faces within this many steps of a facet's rim lie in a triple line, a free surface or an edge between facets.
RIM_STEPS = 3
# The plane is fitted without the rim if at least this many faces remain.
MIN_FITTED_FACES = 20
# A plane's area is at least 0.58 of that of the faces which cover it. A surface with less than this fraction is so
# curled that it has no plane.
MIN_OPENNESS = 0.3
# A vector that is shorter than this many angstrom is rounding, and no period of a facet.
ZERO_PERIOD = 0.5


@dataclass(frozen=True, eq=False)
class Facet:
    """A connected and nearly flat part of the surface between two grains.

    Attributes:
        faces: (q,) its faces among those of the whole mesh.
        mesh: Of those faces alone.
        places: (q, 3) their centres, moved by whole edges of the box so that they lie together.
        periods: (k, 3) the edges of the box along which it joins itself. There are none, one or two.
    """

    faces: Array
    mesh: FaceMesh
    places: Array
    periods: Array

    @property
    def grains(self) -> tuple[int, int]:
        minus, plus = self.mesh.grains[0].tolist()
        return minus, plus

    @cached_property
    def is_inner(self) -> Array:
        """(q,) whether each face is away from the rim."""
        is_inner = np.asarray(self.mesh.has_neighbour.all(axis=1))
        for _ in range(RIM_STEPS - 1):
            is_inner = is_inner[self.mesh.neighbours].all(axis=1) & is_inner
        return is_inner

    @cached_property
    def normal(self) -> Array:
        """(3,) from minus into plus. The periods lie exactly in the plane, and least squares settle what they leave."""
        points = self.places + self.mesh.midpoints
        if self.is_inner.sum() >= MIN_FITTED_FACES:
            points = points[self.is_inner]
        free_axes = np.linalg.svd(self.periods)[2][len(self.periods) :] if len(self.periods) else np.eye(3)
        across = (points - points.mean(axis=0)) @ free_axes.T
        normal = np.linalg.eigh(across.T @ across)[1][:, 0] @ free_axes
        return normal if normal @ self.mesh.areas.sum(axis=0) > 0 else -normal

    @cached_property
    def face_areas(self) -> Array:
        """(q,) the area of each face as projected onto the plane, in square angstrom."""
        return self.mesh.areas @ self.normal

    @property
    def area(self) -> float:
        return float(self.face_areas.sum())

    @property
    def centre(self) -> Array:
        return np.average(self.places + self.mesh.midpoints, axis=0, weights=np.abs(self.face_areas))


def _periods_of(windings: Array) -> Array:
    """Return a reduced basis of at most two vectors for the (w, 3) vectors by which loops on a surface wind the box."""
    windings = windings[np.linalg.norm(windings, axis=1) > ZERO_PERIOD]
    if not len(windings):
        return np.zeros((0, 3))
    windings = windings[np.argsort(np.linalg.norm(windings, axis=1), kind="stable")]
    off_first = np.linalg.norm(np.cross(windings, unit(windings[0])), axis=1)
    if off_first.max() < ZERO_PERIOD:
        return windings[:1]
    pair = np.array([windings[0], windings[(off_first > ZERO_PERIOD).argmax()]])
    return reduce_basis(pair) @ pair


def facet_of(mesh: FaceMesh, faces: Array, cell: Array, origin: Array) -> Facet:
    """Return some connected faces as a facet, laid out in one piece whose centre is in the file's box.

    Args:
        mesh: All faces.
        faces: Those of the facet, in ascending order.
        cell: (k, 3) the edges along which the frame repeats.
        origin: (3,) the corner of its box.
    """
    part = mesh.part(faces)
    parents, _ = breadth_first_forest(part.neighbours, np.array([0]))
    steps = part.steps[parents, parent_columns(part.neighbours, parents)]
    places = part.centres[0] + sum_from_roots(parents, steps.astype(float))[0]
    # Each link closes a loop with the paths from the first face. A loop that winds the box does not return to its
    # start.
    periods = _periods_of((places[:, None] + part.steps - places[part.neighbours]).reshape(-1, 3))
    if not len(cell):
        return Facet(faces, part, places, periods)

    to_fractions = np.linalg.pinv(cell)
    periods = np.rint(periods @ to_fractions) @ cell
    places -= np.floor((places.mean(axis=0) - origin) @ to_fractions) @ cell
    if len(periods):
        # One period of the facet is taken, as nearly as can be about the middle of the box.
        middle = origin + cell.sum(axis=0) / 2
        places -= np.rint((places - middle) @ np.linalg.pinv(periods)) @ periods
    return Facet(faces, part, places, periods)


def _facet_labels(surface: FaceMesh) -> Array:
    """Return (q,) the facet of each face of one connected surface, counted from 0."""
    normals = smoothed(surface.neighbours, surface.areas, NORMAL_PASSES)
    normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), np.finfo(float).tiny)
    least_cosine = np.cos(np.radians(FACET_ANGLE))
    total = surface.areas.sum(axis=0)
    if (normals @ total >= least_cosine * np.linalg.norm(total)).mean() >= FLAT_FRACTION and total.any():
        return np.zeros(len(surface), np.int64)

    # Take the commonest normal with the faces near it, and go on with the rest.
    orientation = np.full(len(surface), -1)
    for number in range(MAX_ORIENTATIONS):
        free = np.flatnonzero(orientation < 0)
        if len(free) < MIN_FACES:
            break
        tried = normals[free[:: max(1, len(free) // TRIED_NORMALS)]]
        # Weighting by nearness finds the middle of a cluster of normals, and not a place between two.
        support = np.maximum(normals[free] @ tried.T - least_cosine, 0).sum(axis=0)
        is_near = normals[free] @ tried[support.argmax()] >= least_cosine
        orientation[free[is_near]] = number

    regions = components(within_groups(surface.neighbours, orientation))
    # The rounded edge between two facets has a normal of its own, but is only a narrow strip.
    is_deep = orientation >= 0
    for _ in range(RIM_STEPS):
        is_deep &= ((regions[surface.neighbours] == regions[:, None]) & is_deep[surface.neighbours]).all(axis=1)
    kept = np.unique(regions[is_deep])
    if not len(kept):
        return np.zeros(len(surface), np.int64)
    facet_of_region = np.full(regions.max() + 1, -1)
    facet_of_region[kept] = np.arange(len(kept))
    return flooded(surface.neighbours, facet_of_region[regions])


def find_facets(mesh: FaceMesh, cell: Array, origin: Array) -> list[Facet]:
    """Return the facets of a mesh, largest first. ``cell`` has the (k, 3) edges along which the frame repeats."""
    if not len(mesh):
        return []
    surfaces = components(mesh.neighbours)
    facets = []
    for faces in members_by_label(surfaces, surfaces.max() + 1):
        labels = _facet_labels(mesh.part(faces)) if len(faces) >= 2 * MIN_FACES else np.zeros(len(faces), np.int64)
        for members in members_by_label(labels, labels.max() + 1):
            facet = facet_of(mesh, faces[members], cell, origin)
            is_large = len(members) >= MIN_FACES or len(facet.periods) > 0
            if is_large and facet.area > MIN_OPENNESS * np.linalg.norm(facet.mesh.areas, axis=1).sum():
                facets.append(facet)
    return sorted(facets, key=lambda facet: -round(facet.area, 3))
