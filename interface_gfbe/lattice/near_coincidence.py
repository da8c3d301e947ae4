"""Plane cells that two space lattices nearly share, near a given plane, for many orientations at once.

A cell is two vectors u of the first lattice with partners v of the second. Its mean vectors are (u + v) / 2. Its
distortion is the largest singular value of the map from those to the gaps v - u, so it holds both the misfit and
the rotation. Its inclination is the angle from its mean plane to the given one. Cells are rated by

    score = area / unit_area * (floor + distortion + INCLINATION_WEIGHT * sin(inclination))
    floor = DISTORTION_FLOOR + SPARSE_PLANE_WEIGHT / sqrt(sigma_1 * sigma_2)

Here sigma_1 and sigma_2 are the numbers of points of each lattice in the cell, and ``unit_area`` is the geometric mean
of the two primitive volumes to the power 2/3. In this product large cells that match by chance stay rare: their number
under a given score falls as the square of their area. The bracket is called the cell's penalty here.

Where only a trace of the plane is known, a line in it, the inclination is the angle from the mean plane to that line,
and the floor is higher by UNSEEN_INCLINATION.

The search has three steps. It lists the pairs (u, v) that could be an edge of a cell within the limit, joins those
edges in twos to reduced cells, and scores the cells. The first two steps prune by lower bounds on the score, so no cell
is missed that is within ``max_edge`` and MAX_DISTORTION. A change to the score that can lower it must therefore be made
in those bounds too: in `_search_block`, `_vector_budgets`, `_nearly_common_vectors` and `_reduced_pairs`.
"""

from dataclasses import dataclass, fields

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.lattice.plane_matching import AREA_DECIMALS
from interface_gfbe.lattice.reduction import reduce_basis
from interface_gfbe.lattice.rotations import TINY_LENGTH, frame_of, rotation_angle, unit
from interface_gfbe.lattice.short_vectors import (
    TIE_DECIMALS,
    TooManyPointsError,
    concatenated_ranges,
    points_near,
    short_vectors,
)
from interface_gfbe.lattice.twisted_matching import as_complex, cell_map, plucker_coordinates, strain_and_area_ratio

# About 0.3 degrees, a good measurement's error: a smaller distortion does not pay for a larger cell.
DISTORTION_FLOOR = 0.005
# What a cell pays for the area per lattice point of its planes, so that dense planes come before high-index ones.
SPARSE_PLANE_WEIGHT = 0.02
# The weight of inclination against distortion. A step costs less than a dislocation of the same size.
# It must stay below 2, or the bound on the gap in `_nearly_common_vectors` fails.
INCLINATION_WEIGHT = 0.25
# What a trace cannot show is charged as about 5 degrees of inclination. Otherwise one of the many sparse planes, which
# holds the trace by chance, would come before a dense plane with a few steps.
UNSEEN_INCLINATION = 0.02
# Cells more distorted than this have nothing in common.
MAX_DISTORTION = 0.6
# The default limit on a cell's edges, in square roots of the unit area.
DEFAULT_MAX_EDGE = 10.0
# The same where only a trace is known. Some large cell fits any trace, so it is lower.
DEFAULT_MAX_EDGE_FOR_TRACE = 6.0
# The default limit is at least this many times the longest reduced basis vector, so that a long primitive cell fits.
MIN_EDGE_IN_BASIS_VECTORS = 1.5
# The most vectors of the coarser lattice that are listed, with v and -v counted once. This bounds the memory.
MAX_LISTED_VECTORS = 100_000
# The most pairs of edges that are tried for one orientation. This bounds the time.
MAX_EDGE_PAIRS = 5_000_000

# A bound is widened by this factor, so that rounding drops no cell that lies on it.
_SLACK = 1 + 1e-9
# The same for a bound on a sort key, which has lost digits to the index of the orientation.
_SORT_KEY_SLACK = 1 + 1e-6
# About this many candidates are held in memory at once.
_BLOCK_SIZE = 400_000
# The bounds on a vector's distortion and on its cell's area tighten each other. They do so this many times.
_BOUND_REFINEMENTS = 3
# The least sine of the angle of a reduced cell, and so the least ratio of its area to the product of its edges.
_MIN_CELL_SINE = np.sqrt(3) / 2


@dataclass(frozen=True, eq=False)
class NearCells:
    """Nearly common cells for many orientations. Indexing with a mask or with indices selects some of them.

    Attributes:
        orientation_index: (n,) the orientation that each cell is for.
        cells: (n, 2, 2, 3) integer coefficients, by cell, lattice and edge: ``cells[i, 0] @ first`` are the two
            vectors u, and ``cells[i, 1] @ second`` their partners v in the second lattice's own axes. The edges are
            right-handed about the normal.
        score: (n,) as the module defines it. Lower is better.
        area: (n,) areas of the mean cells.
        distortion: (n,) as the module defines it.
        inclination: (n,) in degrees.
        strain: (n,) the larger strain of the two lattices, once the rotation is taken out.
        misorientation: (n,) the angle of that rotation, in degrees.
    """

    orientation_index: Array
    cells: Array
    score: Array
    area: Array
    distortion: Array
    inclination: Array
    strain: Array
    misorientation: Array

    def __getitem__(self, which: Array) -> "NearCells":
        return NearCells(*(getattr(self, field.name)[which] for field in fields(self)))


@dataclass(frozen=True, eq=False)
class _CandidateEdges:
    """Vectors u of the first lattice with partners v of the second. All vectors are in the first lattice's axes.

    Attributes:
        orientation_index: (n,) the orientation that each edge is for, in ascending order.
        coefficients: (n, 2, 3) integer coefficients of u and of v.
        u: (n, 3) Cartesian vectors.
        v: (n, 3) Cartesian vectors.
        mean: (n, 3) vectors (u + v) / 2.
        gap: (n, 3) vectors v - u.
        relative_gap: (n,) |gap| / |mean|, a lower bound on the distortion of any cell with this edge.
        sine: (n,) sine of the angle from the mean vector to the plane, a lower bound on that of the inclination.
    """

    orientation_index: Array
    coefficients: Array
    u: Array
    v: Array
    mean: Array
    gap: Array
    relative_gap: Array
    sine: Array

    def select(self, which: Array) -> "_CandidateEdges":
        return _CandidateEdges(*(getattr(self, field.name)[which] for field in fields(self)))


def _dot(first: Array, second: Array) -> Array:
    return np.einsum("...i,...i->...", first, second)


def _shortest_vector_length(basis: Array) -> float:
    radius = float(np.linalg.norm(reduce_basis(basis) @ basis, axis=1).min())
    return float(np.linalg.norm(short_vectors(basis, radius) @ basis, axis=1).min())


def cells_in_their_planes(cells: Array) -> tuple[Array, Array]:
    """Return a frame for each plane cell in space, and the cell's edges as complex numbers in that frame.

    Args:
        cells: (..., 2, 3) Cartesian edges.

    Returns:
        Frames (..., 3, 3) with rows e1 along the first edge, e2, and e3 along the cell's normal; and edges (..., 2).
    """
    first_edges = cells[..., 0, :]
    normals = np.cross(first_edges, cells[..., 1, :])
    frames = np.moveaxis(frame_of(normals, first_edges), 0, -2)
    in_frames = cells @ np.swapaxes(frames, -1, -2)
    return frames, as_complex(in_frames[..., :2])


def _distortion(means: Array, gaps: Array, area: Array) -> Array:
    """Return the largest singular value of the map from each cell's mean edges to their gaps.

    Args:
        means: (2, n, 3) mean vectors of the two edges.
        gaps: (2, n, 3) their gaps.
        area: (n,) areas of the mean cells.
    """
    first_mean, second_mean = means
    first_gap, second_gap = gaps
    # x and y are the gaps of an orthonormal pair of vectors in the mean plane.
    length = np.sqrt(_dot(first_mean, first_mean))[:, None]
    x = first_gap / length
    y = (second_gap - first_gap * _dot(first_mean, second_mean)[:, None] / length**2) * length / area[:, None]
    xx = _dot(x, x)
    yy = _dot(y, y)
    return np.sqrt((xx + yy) / 2 + np.hypot((xx - yy) / 2, _dot(x, y)))


def _strain_and_misorientation(cartesian_cells: Array, share: float) -> tuple[Array, Array]:
    """Split the map between matched cells into a strain and a rotation, whose angle is returned in degrees.

    Args:
        cartesian_cells: (2, n, 2, 3) edges by lattice, cell and edge.
        share: Where the common cell lies, from 0 at the first lattice's to 1 at the second's.
    """
    (first_frames, second_frames), (first_cells, second_cells) = cells_in_their_planes(cartesian_cells)
    alpha, beta = cell_map(first_cells, second_cells)
    strain, _ = strain_and_area_ratio(alpha, beta, share)
    # The rotation takes the first frame to the second, turned about its normal by the phase of alpha.
    e1 = unit(alpha.real[:, None] * second_frames[:, 0] + alpha.imag[:, None] * second_frames[:, 1])
    e3 = second_frames[:, 2]
    rotated_frames = np.stack([e1, np.cross(e3, e1), e3], axis=1)
    return strain, np.degrees(rotation_angle(rotated_frames.transpose(0, 2, 1) @ first_frames))


def _distinct_primitive_cells(orientation_index: Array, cells: Array) -> Array:
    """Return the indices of the cells (n, 2, 2, 3) that repeat no smaller one, each once for its orientation."""
    keys = np.column_stack([orientation_index, plucker_coordinates(cells[:, 0], cells[:, 1])])
    _, distinct = np.unique(keys, axis=0, return_index=True)
    return distinct[np.gcd.reduce(keys[distinct, 1:], axis=1) == 1]


class NearCoincidence:
    """Two lattices, prepared for searches among their nearly common plane cells.

    Args:
        first: (3, 3) Cartesian rows of a primitive cell of the first lattice.
        second: The same for the second lattice, in its own axes.
        max_edge: The longest mean edge of a cell. By default it follows from the size of the primitive cells.
        share: Where the common cell lies, from 0 at the first lattice's to 1 at the second's. It sets only the strain.
        traced: Whether only traces of the planes will be known.

    Attributes:
        bases: The two bases.
        unit_area: The area that scores are measured in.

    Raises:
        TooManyPointsError: If ``max_edge`` takes in too many lattice vectors.
    """

    def __init__(
        self, first: Array, second: Array, max_edge: float | None = None, share: float = 0.5, *, traced: bool = False
    ) -> None:
        self.bases = (first, second)
        self.share = share
        first_volume = abs(float(np.linalg.det(first)))
        second_volume = abs(float(np.linalg.det(second)))
        self.unit_area = (first_volume * second_volume) ** (1 / 3)
        self.max_edge = float(max_edge or self._default_max_edge(traced))
        self._floor = DISTORTION_FLOOR + UNSEEN_INCLINATION if traced else DISTORTION_FLOOR

        # What bounds a cell from below: each lattice's shortest vector, and the mesh of its densest plane.
        self._min_edge = max(_shortest_vector_length(first), _shortest_vector_length(second))
        first_mesh_area = first_volume * _shortest_vector_length(np.linalg.inv(first).T)
        second_mesh_area = second_volume * _shortest_vector_length(np.linalg.inv(second).T)
        self._min_area = max(first_mesh_area, second_mesh_area)
        # The least that a cell pays for sparse planes, before distortion shrinks it.
        self._min_sparse_score = SPARSE_PLANE_WEIGHT * np.sqrt(first_mesh_area * second_mesh_area) / self.unit_area

        # The vectors of the coarser lattice are listed, and their partners are sought in the finer one.
        self._second_is_coarser = second_volume > first_volume * _SLACK
        coarse_basis = second if self._second_is_coarser else first
        self._fine_basis = first if self._second_is_coarser else second
        radius = self.max_edge * (1 + MAX_DISTORTION / 2)
        self._coarse_points = short_vectors(coarse_basis, radius, limit=2 * MAX_LISTED_VECTORS)
        self._coarse_vectors = self._coarse_points @ coarse_basis
        self._coarse_lengths = np.linalg.norm(self._coarse_vectors, axis=1)

    def within(self, rotations: Array, normals: Array, limit: float, traces: Array | None = None) -> NearCells:
        """Return every cell with a score up to the limit, except those that are supercells of a smaller match.

        Args:
            rotations: (n, 3, 3) orientations R. A column v in the second lattice's axes is R v in those of the first.
            normals: (n, 3) unit normals of the planes, in the axes of the first lattice.
            limit: The highest score.
            traces: (n, 3) unit traces in the same axes. With these, the normals only say which way a cell faces.

        Returns:
            The cells, sorted by orientation, then by score and then by area.

        Raises:
            TooManyPointsError: If the limit admits too many candidates.
        """
        block_size = max(1, int(_BLOCK_SIZE / max(1, len(self._coarse_points)) / max(1, 2 * limit) ** 3))
        blocks = []
        for start in range(0, len(normals), block_size):
            part = slice(start, start + block_size)
            block = self._search_block(rotations[part], normals[part], None if traces is None else traces[part], limit)
            block.orientation_index[:] += start
            blocks.append(block)

        columns = {}
        for field in fields(NearCells):
            columns[field.name] = np.concatenate([getattr(block, field.name) for block in blocks])
        cells = NearCells(**columns)
        keys = (np.round(cells.area, AREA_DECIMALS), np.round(cells.score, TIE_DECIMALS), cells.orientation_index)
        return cells[np.lexsort(keys)]

    def _default_max_edge(self, traced: bool) -> float:
        relative_edge = DEFAULT_MAX_EDGE_FOR_TRACE if traced else DEFAULT_MAX_EDGE
        longest = max(np.linalg.norm(reduce_basis(basis) @ basis, axis=1).max() for basis in self.bases)
        return max(relative_edge * np.sqrt(self.unit_area), MIN_EDGE_IN_BASIS_VECTORS * longest)

    def _search_block(self, rotations: Array, normals: Array, traces: Array | None, limit: float) -> NearCells:
        """Do the search of ``within`` for a block of orientations, and leave the cells unsorted."""
        # Every cell pays something for sparse planes. The pruning steps leave that term out of their penalties, and
        # so work to a limit that is lower by the least that it can be.
        score_left = max(limit - self._min_sparse_score / (1 + MAX_DISTORTION / 2) ** 2, 0.0)
        # Every vector lies in some plane through a trace, so there a zero normal rules none out.
        known_normals = normals if traces is None else np.zeros_like(normals)
        edges = self._candidate_edges(rotations, known_normals, score_left)
        pairs = self._reduced_pairs(edges, score_left)
        return self._score_cells(edges, pairs, normals, traces, limit)

    def _min_relative_area(self, mean_lengths: Array, distortion: Array) -> Array:
        """Return a lower bound on area / unit_area for cells with a mean edge of this length and this distortion."""
        shrinkage = 1 + distortion / 2
        from_edges = _MIN_CELL_SINE * mean_lengths * self._min_edge / shrinkage
        from_mesh = self._min_area / shrinkage**2
        return np.maximum(from_edges, from_mesh) / self.unit_area

    def _vector_budgets(self, score_left: float) -> tuple[Array, Array]:
        """Return two upper bounds for each listed vector, which hold for any cell within the limit with it as an edge.

        Returns:
            The budget, which bounds distortion + INCLINATION_WEIGHT * sin(inclination), and the bound on distortion.
        """
        max_distortion = np.full(len(self._coarse_lengths), MAX_DISTORTION)
        for _ in range(_BOUND_REFINEMENTS):
            min_mean_lengths = self._coarse_lengths / (1 + max_distortion / 2)
            budget = _SLACK * score_left / self._min_relative_area(min_mean_lengths, max_distortion) - self._floor
            max_distortion = np.clip(budget, 0, MAX_DISTORTION)
        return budget, max_distortion

    def _nearly_common_vectors(self, rotations: Array, normals: Array, score_left: float) -> tuple[Array, Array]:
        """Find the partners in the finer lattice of the listed vectors that lie near enough to each plane.

        Returns:
            The orientation that each pair (u, v) is for, and its integer coefficients (n, 2, 3).
        """
        budget, max_distortion = self._vector_budgets(score_left)
        short_enough = self._coarse_lengths <= self.max_edge * (_SLACK + max_distortion / 2)
        usable = np.flatnonzero((budget > 0) & short_enough)
        budget = budget[usable]
        max_distortion = max_distortion[usable]
        vectors = self._coarse_vectors[usable]
        max_mean_lengths = self._coarse_lengths[usable] / (1 - max_distortion / 2)
        if self._second_is_coarser:
            # Go over to the axes of the second lattice.
            normals = np.einsum("ni,nij->nj", normals, rotations)
            rotations = rotations.transpose(0, 2, 1)

        # A listed vector c leaves the plane by its cell's inclination, and by half of its own gap. With the relative
        # gap g and W = INCLINATION_WEIGHT, |c . normal| / |mean| <= sin(inclination) + g / 2, while the budget is at
        # least g + W sin(inclination). Together: g (1 - W / 2) <= budget - W |c . normal| / |mean|.
        budget_left = budget - np.abs(normals @ (INCLINATION_WEIGHT * vectors / max_mean_lengths[:, None]).T)
        orientation_index, vector_index = np.nonzero(budget_left > 0)
        max_relative_gap = np.minimum(
            budget_left[orientation_index, vector_index] / (1 - INCLINATION_WEIGHT / 2), max_distortion[vector_index]
        )
        # The partners lie in a ball about each listed vector, which is written in the finer lattice's axes.
        centres = np.einsum("ni,nij->nj", vectors[vector_index], rotations[orientation_index])
        centre_index, fine = points_near(self._fine_basis, centres, max_relative_gap * max_mean_lengths[vector_index])
        coarse = self._coarse_points[usable[vector_index[centre_index]]]
        in_lattice_order = [fine, coarse] if self._second_is_coarser else [coarse, fine]
        return orientation_index[centre_index], np.stack(in_lattice_order, axis=1)

    def _candidate_edges(self, rotations: Array, normals: Array, score_left: float) -> _CandidateEdges:
        """Return the pairs (u, v) that may be an edge of a cell within the limit, and are no multiple of another."""
        orientation_index, coefficients = self._nearly_common_vectors(rotations, normals, score_left)
        u = coefficients[:, 0] @ self.bases[0]
        v = np.einsum("nij,nj->ni", rotations[orientation_index], coefficients[:, 1] @ self.bases[1])
        mean = (u + v) / 2
        gap = v - u
        lengths = np.sqrt(_dot(mean, mean)) + TINY_LENGTH
        edges = _CandidateEdges(
            orientation_index=orientation_index,
            coefficients=coefficients,
            u=u,
            v=v,
            mean=mean,
            gap=gap,
            relative_gap=np.sqrt(_dot(gap, gap)) / lengths,
            sine=np.abs(_dot(mean, normals[orientation_index])) / lengths,
        )
        usable = (lengths <= self.max_edge * _SLACK) & (edges.relative_gap <= MAX_DISTORTION)
        usable &= np.gcd.reduce(coefficients.reshape(-1, 6), axis=1) == 1
        return edges.select(np.flatnonzero(usable))

    def _reduced_pairs(self, edges: _CandidateEdges, score_left: float) -> Array:
        """Return the indices (m, 2) of the short and the long edge of each reduced cell that may be within the limit.

        A cell's area is at least _MIN_CELL_SINE times the product of its edges, and its penalty is at least that of
        either edge. So a short edge admits only the long edges whose length times penalty is below a bound. Once the
        edges of an orientation are sorted by that product, those form one run, which a binary search finds.
        """
        squares = _dot(edges.mean, edges.mean)
        penalty = self._floor + edges.relative_gap + INCLINATION_WEIGHT * edges.sine
        max_area_times_penalty = score_left * self.unit_area * _SLACK
        short_edges = np.flatnonzero(_MIN_CELL_SINE * squares * penalty <= max_area_times_penalty)
        short_orientations = edges.orientation_index[short_edges]

        # One key sorts by orientation and then by the product, since the stride is twice the largest product.
        length_times_penalty = np.sqrt(squares) * penalty
        stride = 2 * length_times_penalty.max(initial=1)
        keys = edges.orientation_index * stride + length_times_penalty
        order = np.argsort(keys, kind="stable")
        max_product = score_left * self.unit_area / (_MIN_CELL_SINE * np.sqrt(squares[short_edges]))
        max_keys = short_orientations * stride + np.minimum(max_product, stride / 2) * _SORT_KEY_SLACK
        run_starts = np.searchsorted(edges.orientation_index, short_orientations)
        run_lengths = np.searchsorted(keys[order], max_keys, side="right") - run_starts
        if np.bincount(short_orientations, run_lengths).max(initial=0) > MAX_EDGE_PAIRS:
            raise TooManyPointsError(f"more than {MAX_EDGE_PAIRS} pairs")

        pairs = []
        for block in np.array_split(np.arange(len(short_edges)), 1 + run_lengths.sum() // _BLOCK_SIZE):
            place_in_block, place_in_order = concatenated_ranges(run_starts[block], run_lengths[block])
            short = short_edges[block[place_in_block]]
            long = order[place_in_order]
            min_distortion = np.maximum(edges.relative_gap[short], edges.relative_gap[long])
            min_sine = np.maximum(edges.sine[short], edges.sine[long])
            min_penalty = self._floor + (min_distortion + INCLINATION_WEIGHT * min_sine)
            min_area = _MIN_CELL_SINE * np.sqrt(squares[short] * squares[long])
            possible = (squares[long] * _SLACK >= squares[short]) & (min_area * min_penalty <= max_area_times_penalty)
            short = short[possible]
            long = long[possible]
            is_reduced = 2 * np.abs(_dot(edges.mean[short], edges.mean[long])) <= squares[short] * _SLACK
            pairs.append(np.column_stack([short[is_reduced], long[is_reduced]]))
        return np.concatenate(pairs)

    def _score_cells(
        self, edges: _CandidateEdges, pairs: Array, normals: Array, traces: Array | None, limit: float
    ) -> NearCells:
        """Score the cells that pairs (m, 2) of edges make, and return the distinct ones within the limit."""
        orientation_index = edges.orientation_index[pairs[:, 0]]
        means = edges.mean[pairs.T]
        area_vector = np.cross(means[0], means[1])
        area = np.sqrt(_dot(area_vector, area_vector))
        along_normal = _dot(area_vector, normals[orientation_index])
        if traces is None:
            sine = np.linalg.norm(np.cross(area_vector, normals[orientation_index]), axis=1) / area
            cosine = np.abs(along_normal) / area
        else:
            sine = np.abs(_dot(area_vector, traces[orientation_index])) / area
            cosine = np.sqrt(np.maximum(1 - sine * sine, 0))
        distortion = _distortion(means, edges.gap[pairs.T], area)

        # A cell holds as many points of a lattice as the common factor of the cross product of its coefficients.
        short_coefficients, long_coefficients = edges.coefficients[pairs.T]
        sigmas = np.gcd.reduce(np.cross(short_coefficients, long_coefficients), axis=-1)
        floor = self._floor + SPARSE_PLANE_WEIGHT / np.sqrt(np.maximum(sigmas.prod(axis=1), 1))
        score = area / self.unit_area * (floor + distortion + INCLINATION_WEIGHT * sine)
        kept = np.flatnonzero((score <= limit) & (distortion <= MAX_DISTORTION))

        # The long edge is reversed where that makes the cell right-handed about the normal.
        edge_signs = np.ones((len(kept), 2), dtype=np.int64)
        edge_signs[along_normal[kept] < 0, 1] = -1
        cells = (edges.coefficients[pairs[kept]] * edge_signs[:, :, None, None]).transpose(0, 2, 1, 3)
        distinct = _distinct_primitive_cells(orientation_index[kept], cells)
        kept = kept[distinct]

        cartesian_cells = np.stack([edges.u[pairs[kept]], edges.v[pairs[kept]]]) * edge_signs[distinct, :, None]
        strain, misorientation = _strain_and_misorientation(cartesian_cells, self.share)
        return NearCells(
            orientation_index=orientation_index[kept],
            cells=cells[distinct],
            score=score[kept],
            area=area[kept],
            distortion=distortion[kept],
            inclination=np.degrees(np.arctan2(sine, cosine))[kept],
            strain=strain,
            misorientation=misorientation,
        )
