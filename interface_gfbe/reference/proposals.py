"""The likeliest orientations and terraces of two different crystals, by how well their atoms fit.

Dense planes are laid on each other with rows of atoms parallel, and each such *pairing* gets the score::

    [density * (rows + pattern + bulk) + cell] * symmetry^(1/8)

`AtomicFit` describes the terms, and the manual's page on suggestions gives the record of this formula. Throughout,
``packings`` holds the `Packing` of minus and that of plus, and vectors within a face are complex numbers.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.crystal.packing import PackedPlane, Packing, strongest
from interface_gfbe.lattice.plane_matching import cell_strain, determinants, sublattices
from interface_gfbe.lattice.reduction import reduce_pairs
from interface_gfbe.reference.rounding import ROUNDING_MARGIN, SORT_DECIMALS

# The families of planes that are tried in each crystal: this many of the densest in atoms,
DENSE_IN_ATOMS = 8
# and this many of the densest in lattice points.
DENSE_IN_POINTS = 6
# The misfit at which a match counts half. Its lines are then twenty rows apart, a few times the width of their cores.
HALF_MISFIT = 0.05
# A common cell counts if it has up to this many points of the coarser lattice.
MAX_CELL_POINTS = 4
# Each doubling of the symmetry that the crystals share raises the score by 9%.
SYMMETRY_POWER = 1 / 8
# This many pairings, the best in the terrace, are also compared in three dimensions.
BULK_SHORTLIST = 300
# Orientations closer than this, in degrees, are one relationship.
SAME_RELATIONSHIP = 1.0
# The most other terraces that are kept for a relationship,
MAX_OTHER_TERRACES = 3
# and the least fraction of its score that they must have.
OTHER_TERRACE_SCORE = 0.4
# Scores and their terms are compared to this many decimals, so that symmetric copies tie.
SCORE_DECIMALS = 9
# The same for the areas and densities by which faces are told apart.
FACE_DECIMALS = 6

# (16, 2, 2): each of the two edges of a cell may end at any corner of the other lattice's mesh that it falls in.
_CORNERS = np.indices((2, 2, 2, 2)).reshape(4, -1).T.reshape(-1, 2, 2)
# A matrix with no symmetry of its own, by which rotations are told apart.
_GENERIC_MATRIX = np.sqrt([[2, 3, 5], [7, 11, 13], [17, 19, 23]]) % 1


@dataclass(frozen=True)
class AtomicFit:
    """The terms of the score of two different crystals. All but the last are about 1 at best.

    Attributes:
        density: The product of the two planes' densities, each the geometric mean for atoms and for lattice points.
        rows: The product of the closeness of the parallel rows, each over that of its crystal's closest.
        pattern: How well the density waves of the atoms in the two planes agree.
        cell: How small and how little strained the best common cell is.
        bulk: As ``pattern``, for the waves of the two crystals in three dimensions.
        symmetry: The number of rotations that the crystals share, the identity included.
    """

    density: float
    rows: float
    pattern: float
    cell: float
    bulk: float = 0.0
    symmetry: int = 1

    @property
    def score(self) -> float:
        return (self.density * (self.rows + self.pattern + self.bulk) + self.cell) * self.symmetry**SYMMETRY_POWER


@dataclass(frozen=True)
class CoincidenceFit:
    """How well one crystal fits against itself.

    Attributes:
        sigma: The Sigma of the boundary in three dimensions, if it has one.
        points: The lattice points in the terrace's common cell.
        mirrored: Whether the two lattices are mirror images in the terrace.
    """

    sigma: int | None
    points: int
    mirrored: bool


@dataclass(frozen=True, eq=False)
class FacePairing:
    """A face of minus laid on a face of plus, with one direction in each parallel.

    Attributes:
        faces: The faces of (minus, plus).
        rows: The parallel directions, as unit complex numbers in the frame of each face.
        score: Larger for a likelier interface.
        merit: What the score was made from.
        others: The pairings of the same relationship on other terraces.
    """

    faces: tuple[PackedPlane, PackedPlane]
    rows: tuple[complex, complex]
    score: float
    merit: AtomicFit | CoincidenceFit
    others: tuple["FacePairing", ...] = ()

    @property
    def rotation(self) -> Array:
        """(3, 3) takes Cartesian vectors of plus to those of minus."""
        lower, upper = self.faces
        return twist_rotations(lower, upper, np.array([self.rows[0] / self.rows[1]]))[0]


def twist_rotations(lower: PackedPlane, upper: PackedPlane, twists: Array) -> Array:
    """Return the rotations that lay one face on another.

    Args:
        lower: The face of minus.
        upper: The face of plus.
        twists: (n,) unit complex numbers, which multiply the vectors of the upper face.

    Returns:
        (n, 3, 3) from the Cartesian axes of plus to those of minus.
    """
    about_normal = np.zeros((len(twists), 3, 3))
    about_normal[:, 0, 0] = twists.real
    about_normal[:, 0, 1] = -twists.imag
    about_normal[:, 1, 0] = twists.imag
    about_normal[:, 1, 1] = twists.real
    about_normal[:, 2, 2] = 1
    return lower.frame.T @ about_normal @ upper.frame


def equivalents(rotation: Array, groups: Sequence[Array]) -> Array:
    """Return (k, 9) every S- R S+, flattened, for a rotation R and the rotations S of the two ``groups``."""
    return (groups[0][:, None] @ rotation @ groups[1]).reshape(-1, 9)


def degrees_apart(images: Array, rotation: Array) -> Array:
    """Return the angle from each of the (k, 9) `equivalents` of one rotation to another rotation."""
    # Two rotations an angle apart differ by sqrt(8) sin(angle / 2) in the Frobenius norm.
    half_angle_sines = np.linalg.norm(images - rotation.ravel(), axis=-1) / 8**0.5
    return np.degrees(2 * np.arcsin(np.minimum(half_angle_sines, 1)))


def _rotations_keeping(packing: Packing, face: PackedPlane) -> Array:
    """Return the rotations of a crystal that keep the plane of a face, either way up."""
    normal = face.frame[2]
    return packing.rotations[np.abs(normal @ packing.rotations @ normal) > 1 - ROUNDING_MARGIN]


def distinct_twists(packings: Sequence[Packing], lower: PackedPlane, upper: PackedPlane, rotations: Array) -> Array:
    """Return the position of the first of each class of (n, 3, 3) rotations, under the symmetry of the two faces."""
    groups = [_rotations_keeping(packings[0], lower), _rotations_keeping(packings[1], upper)]
    # The largest product with the images of a generic matrix is the same for all of a class, and for no other.
    keys = (rotations.reshape(-1, 9) @ equivalents(_GENERIC_MATRIX, groups).T).max(axis=1)
    _, first_of_each = np.unique(np.round(keys, SORT_DECIMALS), return_index=True)
    return np.sort(first_of_each)


def _agreement(squared_misfit: Array) -> Array:
    """Return what a match counts for: a Lorentzian in its misfit, which is 1 for a perfect one."""
    return 1 / (1 + squared_misfit / HALF_MISFIT**2)


def _wave_overlap(lengths: Sequence[Array], amplitudes: Sequence[Array], dots: Array) -> Array:
    """Return how well two sets of density waves agree: about 1 if they are the same.

    It is ``sum A B agreement(|g - k|^2 / (|g| |k|))`` over the waves g of one set and +-k of the other.

    Args:
        lengths: The (n,) lengths |g| and the (m,) lengths |k|.
        amplitudes: Their amplitudes A and B.
        dots: (..., n, m) the products g . k, for any number of orientations.
    """
    squared_differences = lengths[0][:, None] ** 2 + lengths[1] ** 2 - 2 * np.abs(dots)
    return amplitudes[0] @ _agreement(squared_differences / np.outer(lengths[0], lengths[1])) @ amplitudes[1]


def _best_cell_term(coarse: Array, fine: Array, unit_area: float) -> Array:
    """Return (n,) the best cell term over the small cells of n coarse meshes and the nearest cells of n fine ones."""
    coefficients = reduce_pairs(sublattices(np.arange(1, MAX_CELL_POINTS + 1)), coarse[0])
    cells = coefficients @ coarse[:, None]
    # The axes of the partners are the corners, the twist and the cell.
    corners = np.floor(cells @ np.linalg.inv(fine)[:, None]) + _CORNERS[:, None, None]
    partners = corners @ fine[:, None]
    areas = np.maximum(np.abs(determinants((cells + partners) / 2)), unit_area)
    misfits = 2 * cell_strain(cells, partners, 0.5)
    return (unit_area / areas * _agreement(misfits**2)).max(axis=(0, 2))


def _cell_terms(lower: PackedPlane, upper: PackedPlane, twists: Array, unit_area: float) -> Array:
    """Return, for each twist, the most that ``unit_area`` over a common cell's area, times its agreement, can be."""
    turned_upper = twists[:, None] * (upper.mesh @ [1, 1j])
    lower_meshes = np.broadcast_to(lower.mesh, (len(twists), 2, 2))
    upper_meshes = np.stack([turned_upper.real, turned_upper.imag], axis=-1)
    terms = np.zeros(len(twists))
    # Meshes of equal area both take a turn as the coarser, so that it does not matter which crystal is minus.
    for coarse, fine in ((lower_meshes, upper_meshes), (upper_meshes, lower_meshes)):
        if determinants(coarse[0]) > determinants(fine[0]) * (1 - ROUNDING_MARGIN):
            terms = np.maximum(terms, _best_cell_term(coarse, fine, unit_area))
    return terms


def _row_pairings(
    packings: Sequence[Packing], lower: PackedPlane, upper: PackedPlane, best_closeness: float, may_flip: bool
) -> Iterator[FacePairing]:
    """Yield each distinct way to lay a row of one face along a row of the other, scored in the terrace alone.

    Args:
        packings: The two crystals.
        lower: The face of minus.
        upper: The face of plus.
        best_closeness: The product of the closeness of two rows that counts as 1.
        may_flip: Whether plus may also be laid the other way up.
    """
    upper_faces = (upper, upper.flipped()) if may_flip else (upper,)
    # Every choice of the way up, the sense along the row, and the two rows. The closest-packed rows come first, so
    # that they are the ones kept where several choices give one orientation.
    choices = np.indices((len(upper_faces), 2, len(lower.rows), len(upper.rows))).reshape(4, -1)
    closeness = lower.closeness[choices[2]] * upper.closeness[choices[3]] / best_closeness
    order = np.argsort(-np.round(closeness, SCORE_DECIMALS), kind="stable")
    closeness = closeness[order]
    way_up, sense, lower_number, upper_number = choices[:, order]
    lower_rows = lower.rows[lower_number]
    upper_rows = np.array([face.rows for face in upper_faces])[way_up, upper_number] * np.where(sense == 0, 1, -1)
    twists = lower_rows / upper_rows
    rotations_by_way_up = np.array([twist_rotations(lower, face, twists) for face in upper_faces])
    distinct = distinct_twists(packings, lower, upper, rotations_by_way_up[way_up, np.arange(len(twists))])

    smallest_areas = packings[0].smallest_mesh * packings[1].smallest_mesh
    density = (lower.density * upper.density * smallest_areas / lower.area / upper.area) ** 0.5
    for number, face in enumerate(upper_faces):
        chosen = distinct[way_up[distinct] == number]
        if not len(chosen):
            continue
        dots = (lower.waves[:, None].conj() * face.waves * twists[chosen, None, None]).real
        patterns = _wave_overlap((np.abs(lower.waves), np.abs(face.waves)), (lower.amplitudes, face.amplitudes), dots)
        cells = _cell_terms(lower, face, twists[chosen], unit_area=smallest_areas**0.5)
        for i, pattern, cell in zip(chosen, patterns.tolist(), cells.tolist(), strict=True):
            fit = AtomicFit(density=density, rows=float(closeness[i]), pattern=pattern, cell=cell)
            yield FacePairing((lower, face), (lower_rows[i], upper_rows[i]), fit.score, fit)


def _with_bulk_terms(packings: Sequence[Packing], pairing: FacePairing) -> FacePairing:
    """Return a pairing with the terms added that depend on the orientation alone."""
    assert isinstance(pairing.merit, AtomicFit)
    rotation = pairing.rotation
    waves_minus, amplitudes_minus = packings[0].waves
    waves_plus, amplitudes_plus = packings[1].waves
    bulk = _wave_overlap(
        lengths=(np.linalg.norm(waves_minus, axis=1), np.linalg.norm(waves_plus, axis=1)),
        amplitudes=(amplitudes_minus, amplitudes_plus),
        dots=waves_minus @ rotation @ waves_plus.T,
    )
    images = equivalents(rotation, [packing.rotations for packing in packings])
    shared_rotations = int((degrees_apart(images, rotation) < SAME_RELATIONSHIP).sum())
    fit = replace(pairing.merit, bulk=float(bulk), symmetry=shared_rotations)
    return replace(pairing, score=fit.score, merit=fit)


def _other_terraces(pairings: Sequence[FacePairing]) -> tuple[FacePairing, ...]:
    """Return the best pairing on each further good terrace, from those of one relationship with the best first."""
    by_terrace: dict[tuple[tuple[float, float], ...], FacePairing] = {}
    for pairing in pairings:
        if pairing.score >= OTHER_TERRACE_SCORE * pairings[0].score:
            faces = [(round(face.area, FACE_DECIMALS), round(face.density, FACE_DECIMALS)) for face in pairing.faces]
            by_terrace.setdefault(tuple(faces), pairing)
    return tuple(by_terrace.values())[1 : 1 + MAX_OTHER_TERRACES]


def by_relationship(packings: Sequence[Packing], pairings: Sequence[FacePairing]) -> Iterator[FacePairing]:
    """Yield the best pairing of each orientation relationship, best first, with those on its other terraces."""

    def rank(pairing: FacePairing) -> tuple[float, ...]:
        areas = sorted(round(face.area, FACE_DECIMALS) for face in pairing.faces)
        return -round(pairing.score, SCORE_DECIMALS), *areas

    groups = [packing.rotations for packing in packings]
    # The product of two flattened rotations is the trace of the one between them, 1 + 2 cos(angle).
    least_trace = 1 + 2 * np.cos(np.radians(SAME_RELATIONSHIP))
    remaining = sorted(pairings, key=rank)
    rotations = np.array([pairing.rotation.ravel() for pairing in remaining])
    while remaining:
        images = equivalents(rotations[0].reshape(3, 3), groups)
        is_same = (rotations @ images.T).max(axis=1) > least_trace
        same_relationship = [remaining[i] for i in np.flatnonzero(is_same)]
        yield replace(remaining[0], others=_other_terraces(same_relationship))
        remaining = [remaining[i] for i in np.flatnonzero(~is_same)]
        rotations = rotations[~is_same]


def _faces_to_try(packing: Packing, fixed_plane: Array | None) -> list[PackedPlane]:
    planes = packing.dense_planes(DENSE_IN_ATOMS, DENSE_IN_POINTS) if fixed_plane is None else [fixed_plane]
    return [packing.face(plane) for plane in planes]


def likely_pairings(packings: Sequence[Packing], fixed: Sequence[Array | None]) -> Iterator[FacePairing]:
    """Yield one pairing for each likely orientation relationship of two crystals, best first.

    Args:
        packings: The two crystals.
        fixed: For each, the plane that it must have, in its primitive cell; or None to try its dense planes.
    """
    lower_faces = _faces_to_try(packings[0], fixed[0])
    upper_faces = _faces_to_try(packings[1], fixed[1])
    # Rows are measured against the closest that are on offer, so that those of a fixed plane count in full.
    closest_below = max(face.closeness.max() for face in lower_faces)
    closest_above = max(face.closeness.max() for face in upper_faces)
    best_closeness = float(closest_below * closest_above)
    may_flip = any(plane is None for plane in fixed)
    pairings: list[FacePairing] = []
    for lower in lower_faces:
        for upper in upper_faces:
            pairings += _row_pairings(packings, lower, upper, best_closeness, may_flip)
    shortlist = strongest(np.array([pairing.score for pairing in pairings]), BULK_SHORTLIST)
    return by_relationship(packings, [_with_bulk_terms(packings, pairings[i]) for i in shortlist])
