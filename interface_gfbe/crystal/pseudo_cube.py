"""The distorted cube in a crystal that is not cubic, such as a perovskite with tilted octahedra.

The sites of each element in turn are tried as a simple, body-centred or face-centred cubic lattice. Triples of
neighbours give rough edges, which are then fitted to the crystal's own lattice and tested.
"""

import itertools
from typing import NamedTuple

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.crystal.crystal import Crystal
from interface_gfbe.crystal.sites import majority_element
from interface_gfbe.lattice.rational import nearest_integers
from interface_gfbe.lattice.short_vectors import points_near

# The largest principal strain of a pseudo-cube from a true cube of the same volume.
MAX_CUBE_STRAIN = 0.1
# The largest shift of a site from its point of the cubic lattice, as a fraction of the cube's edge.
MAX_SITE_SHIFT = 0.15
# A translation of the cubic lattice must take this fraction of all sites near to others.
MIN_MATCHED_FRACTION = 0.8
# Near means within this fraction of the cube root of the volume for each point of that lattice.
MATCH_DISTANCE = 0.375
# The most neighbours that triples are drawn from. The triples grow as the cube of this.
MAX_NEIGHBOURS = 60
# The most triples that are tried as edges, the squarest first.
MAX_TRIPLES = 16
# In cubes of the edge. A triple that spans less volume than this is flat.
FLAT_VOLUME = 1e-6
# Distortions, lengths and indices that agree to this many decimals tie when cubes are ranked.
RANKING_DECIMALS = 6
# An index of an edge that is smaller than this is zero.
INDEX_ROUND_OFF = 1e-12

# A primitive cell of the simple, body-centred and face-centred cubic lattice, by the number of points in its cube.
_CUBIC_PRIMITIVE_CELLS = {1: np.eye(3), 2: 0.5 - np.eye(3), 4: (1 - np.eye(3)) / 2}


def _cube_rotations() -> Array:
    """Return the 24 rotations of a cube: the signed permutation matrices of determinant 1."""
    rotations = []
    for permutation in itertools.permutations(range(3)):
        for signs in itertools.product((1, -1), repeat=3):
            matrix = np.eye(3)[list(permutation)] * signs
            if np.linalg.det(matrix) > 0:
                rotations.append(matrix)
    return np.array(rotations)


CUBE_ROTATIONS = _cube_rotations()


class _CubeFit(NamedTuple):
    """A pseudo-cube that fits the sites of one element.

    Attributes:
        edges: (3, 3) right-handed Cartesian rows.
        site_count: The number of that element's sites in the crystal's primitive cell.
        distortion: The larger of the strain and the shift of a site, each as a fraction of what is allowed.
    """

    edges: Array
    site_count: int
    distortion: float


def pseudo_cube(crystal: Crystal) -> Array | None:
    """Return the edges of the crystal's pseudo-cube as rows of indices (3, 3), or None if it has none.

    It has one if the structure nearly repeats on a cubic lattice of one element's sites. The cube's (001) is the face
    that is densest in lattice points, whatever the setting of the crystal.
    """
    elements = np.array([majority_element(site) for site in crystal.occupancies])
    volume = np.linalg.det(crystal.primitive)
    fits = []
    for element in sorted(set(elements)):
        sites = crystal.positions[elements == element] @ crystal.primitive
        for points_per_cube, cubic_cell in _CUBIC_PRIMITIVE_CELLS.items():
            edge_length = np.cbrt(points_per_cube * volume / len(sites))
            for rough_edges in _rough_edges(crystal, sites, edge_length):
                fit = _fit_cube(crystal, sites, rough_edges, cubic_cell)
                if fit is not None:
                    fits.append(fit)
    if not fits:
        return None
    # The finest lattice is taken: a double perovskite has the cube of a simple one.
    best = max(fits, key=lambda fit: (fit.site_count, -round(fit.distortion, RANKING_DECIMALS)))
    return _standard_indices(crystal, best.edges)


def _rough_edges(crystal: Crystal, sites: Array, edge_length: float) -> Array:
    """Return triples (n, 3, 3) of vectors from the first site to others that are nearly the edges of a cube.

    Args:
        crystal: The crystal.
        sites: (m, 3) Cartesian positions of one element's sites in the primitive cell.
        edge_length: The cube's edge, in angstrom.
    """
    slack = MAX_CUBE_STRAIN + MAX_SITE_SHIFT
    site_index, translations = points_near(crystal.primitive, sites[0] - sites, np.array([edge_length * (1 + slack)]))
    neighbours = (translations @ crystal.primitive + sites[site_index] - sites[0]) / edge_length
    neighbours = neighbours[np.linalg.norm(neighbours, axis=1) > 1 - slack][:MAX_NEIGHBOURS]

    combinations = list(itertools.combinations(range(len(neighbours)), 3))
    triples = neighbours[np.array(combinations, dtype=int).reshape(-1, 3)]
    # Three neighbours in a flat layer are no cube, though their angles may be within the slack.
    triples = triples[np.abs(np.linalg.det(triples)) > FLAT_VOLUME]
    metric_error = np.abs(triples @ triples.transpose(0, 2, 1) - np.eye(3)).max(axis=(1, 2))
    squarest = np.argsort(metric_error, kind="stable")[:MAX_TRIPLES]
    return edge_length * triples[squarest[metric_error[squarest] < 2 * slack]]


def _fit_cube(crystal: Crystal, sites: Array, rough_edges: Array, cubic_cell: Array) -> _CubeFit | None:
    """Fit rough edges of a cube to the crystal's lattice, and return the result if it passes as a pseudo-cube.

    Args:
        crystal: The crystal.
        sites: (m, 3) Cartesian positions of one element's sites in the primitive cell.
        rough_edges: (3, 3) Cartesian rows.
        cubic_cell: (3, 3) a primitive cell of the cubic lattice, as rows in the cube.
    """
    # The crystal's primitive cell must be a supercell of the cubic lattice, with one point for each site.
    site_count = len(sites)
    supercell_matrix = np.rint(crystal.primitive @ np.linalg.inv(cubic_cell @ rough_edges))
    if round(abs(np.linalg.det(supercell_matrix))) != site_count:
        return None
    edges = np.linalg.solve(supercell_matrix @ cubic_cell, crystal.primitive)

    # No two sites may belong to the same point, modulo that supercell.
    coordinates = (sites - sites[0]) @ np.linalg.inv(cubic_cell @ edges)
    nearest_points = np.rint(coordinates)
    cosets = np.rint(nearest_points @ np.linalg.inv(supercell_matrix) * site_count) % site_count
    if len(np.unique(cosets, axis=0)) < site_count:
        return None

    # Each symmetry operation of the crystal must take every edge to an edge.
    operations = nearest_integers(edges @ crystal.rotations @ np.linalg.inv(edges))
    if operations is None or (np.abs(operations).sum(axis=-1) != 1).any():
        return None

    edge_length = np.cbrt(abs(np.linalg.det(edges)))
    strain = np.abs(np.linalg.svd(edges, compute_uv=False) / edge_length - 1).max()
    shifts = (coordinates - nearest_points) @ cubic_cell
    largest_shift = np.linalg.norm(shifts - shifts.mean(axis=0), axis=1).max()
    distortion = max(strain / MAX_CUBE_STRAIN, largest_shift / MAX_SITE_SHIFT)
    if distortion > 1 or not _nearly_has_translations(crystal, cubic_cell @ edges):
        return None
    return _CubeFit(edges * np.sign(np.linalg.det(edges)), site_count, distortion)


def _nearly_has_translations(crystal: Crystal, translations: Array) -> bool:
    """Return whether the whole structure nearly repeats along three Cartesian rows, with no regard to elements."""
    sites = crystal.positions @ crystal.primitive
    radius = MATCH_DISTANCE * np.cbrt(abs(np.linalg.det(translations)))
    for translation in translations:
        # A translated site lands near another if the vector between them is near a lattice vector.
        differences = (sites[:, None] + translation - sites).reshape(-1, 3)
        matched_pairs, _ = points_near(crystal.primitive, differences, np.array([radius]))
        matched_sites = np.unique(matched_pairs // len(sites))
        if len(matched_sites) < MIN_MATCHED_FRACTION * len(sites):
            return False
    return True


def _standard_indices(crystal: Crystal, edges: Array) -> Array:
    """Choose among the 24 ways to label a cube's Cartesian edges, and return those edges as rows of indices."""
    choices = CUBE_ROTATIONS @ edges
    indices = choices @ crystal.reciprocal.T
    lengths = np.linalg.norm(choices, axis=2)
    top_faces = np.linalg.inv(indices)[:, :, 2]
    # The spacing of the lattice planes parallel to (001), in half edges. The wider it is, the denser they are.
    heights = np.rint(2 * crystal.primitive @ np.linalg.inv(choices))[:, :, 2].astype(int)
    plane_spacings = np.gcd.reduce(heights, axis=1)

    # From the last key back, the choice has the densest (001), the longest third edge, the longest first edge, and
    # then the highest indices of that face and of the first edge.
    keys = [*indices[:, 0].T[::-1], *top_faces.T, lengths[:, 0], lengths[:, 2], plane_spacings]
    best = indices[np.lexsort(np.round(keys, RANKING_DECIMALS))[-1]]
    return np.where(np.abs(best) < INDEX_ROUND_OFF, 0.0, best)
