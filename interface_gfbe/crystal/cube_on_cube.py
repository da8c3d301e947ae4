"""The cube-on-cube relationship where a crystal is only pseudo-cubic, so that the two cubes cannot be quite parallel.

A cube is given by its edges, as rows (3, 3) of its crystal's indices. Faces and directions "of the cube" have indices
that refer to those edges.
"""

from dataclasses import replace

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.crystal.crystal import Crystal
from interface_gfbe.crystal.lattice_kinds import (
    CUBIC_OR_TETRAGONAL,
    NEAR_CUBE_TOLERANCE,
    customary_cell,
    has_square_base,
    is_cubic_or_tetragonal,
    is_face_centred_tetragonal,
)
from interface_gfbe.crystal.pseudo_cube import CUBE_ROTATIONS, RANKING_DECIMALS, pseudo_cube
from interface_gfbe.crystal.variants import Variant, proper_rotations
from interface_gfbe.lattice.rational import coprime_integers
from interface_gfbe.lattice.reduction import layered_basis
from interface_gfbe.lattice.rotations import angle_between, frame_of
from interface_gfbe.lattice.short_vectors import TIE_DECIMALS

CUBE_ON_CUBE = "cube-on-cube"

# The largest index of a terrace in the cube. Past this the terrace counts as irrational, and (001) is made parallel.
MAX_CUBE_INDEX = 1000
# The number of sites in the cube of a perovskite.
PEROVSKITE_SITES = 5
# Twists in degrees that agree to this many decimals are equal.
TWIST_DECIMALS = 7

# The short directions of a face that may be made parallel, in terms of its two shortest translations.
_SHORT_DIRECTIONS = np.array([[1, -1], [1, 1], [1, 0], [0, 1], [2, 1], [1, 2], [2, -1], [1, -2]])


def pseudo_cubic_variants(minus: Crystal, plus: Crystal, terrace: Array | None) -> tuple[str, list[Variant]] | None:
    """Return the title and the variants of cube-on-cube with the terraces parallel.

    There is a variant for each way in which the axes of plus can lie in the cube. The default shares the most
    symmetry with minus, and then has the least misfit in the terrace.

    Args:
        minus: The minus crystal.
        plus: The plus crystal.
        terrace: Indices of the terrace in minus. By default it is the cube's (001).

    Returns:
        The title and the variants, or None unless a pseudo-cube is needed and found.
    """
    cubes = _cubes_of_pair(minus, plus)
    if cubes is None:
        return None
    minus_cube, plus_cube = cubes
    face = None if terrace is None else coprime_integers(minus_cube @ terrace, MAX_CUBE_INDEX)
    if face is None:
        face = np.array([0, 0, 1])

    variants = []
    for rotation in _inequivalent_cube_rotations(plus, plus_cube):
        variants.append(_cube_variant(minus, plus, minus_cube, rotation @ plus_cube, face))

    indices = sorted(np.abs(face).tolist())
    separator = " " if max(indices) > 9 else ""
    family = separator.join(map(str, indices))
    return f"{CUBE_ON_CUBE} on pseudo-cubic {{{family}}}", variants


def _needed_pseudo_cube(crystal: Crystal, other: Crystal) -> Array | None:
    """Return the crystal's pseudo-cube, if it has one and its own cell will not do for cube-on-cube with the other."""
    if not has_square_base(crystal):
        return pseudo_cube(crystal)

    # A cubic or tetragonal cell will do, but for that of a tetragonal perovskite with tilted octahedra. That has an
    # even number of cubes, which are turned from the cell.
    same_lattice = crystal.bravais == other.bravais
    if same_lattice and np.allclose(crystal.parameters, other.parameters, rtol=NEAR_CUBE_TOLERANCE):
        return None
    site_count = len(crystal.positions)
    if crystal.bravais[0] == "c" or is_face_centred_tetragonal(crystal) or site_count % (2 * PEROVSKITE_SITES) != 0:
        return None
    edges = pseudo_cube(crystal)
    if edges is None:
        return None
    sites_in_cube = round(site_count * np.linalg.det(edges @ crystal.centring), RANKING_DECIMALS)
    is_turned = np.count_nonzero(edges) > 3
    return edges if sites_in_cube == PEROVSKITE_SITES and is_turned else None


def _cubes_of_pair(minus: Crystal, plus: Crystal) -> tuple[Array, Array] | None:
    """Return the cubes of minus and plus, if one is a pseudo-cube and the other is one too, or cubic or tetragonal."""
    minus_cube = _needed_pseudo_cube(minus, plus)
    plus_cube = _needed_pseudo_cube(plus, minus)
    if minus_cube is None and plus_cube is not None:
        minus_cube = _ordinary_cube(minus, other_cube=plus_cube @ plus.cell)
    elif plus_cube is None and minus_cube is not None:
        plus_cube = _ordinary_cube(plus, other_cube=minus_cube @ minus.cell)
    if minus_cube is None or plus_cube is None:
        return None
    return minus_cube, plus_cube


def _ordinary_cube(crystal: Crystal, other_cube: Array) -> Array | None:
    """Return the cube of a cubic or tetragonal crystal that suits the other's Cartesian edges. Others have none."""
    if not is_cubic_or_tetragonal(crystal):
        return None
    return customary_cell(crystal, CUBIC_OR_TETRAGONAL, other_edge=float(np.linalg.norm(other_cube[0])))


def _inequivalent_cube_rotations(crystal: Crystal, cube: Array) -> list[Array]:
    """Return one rotation of the cube from each coset of the crystal's own rotations."""
    edges = cube @ crystal.cell
    symmetry = np.rint(edges @ proper_rotations(crystal) @ np.linalg.inv(edges))
    kept: list[Array] = []
    for rotation in CUBE_ROTATIONS:
        is_known = any((known @ symmetry == rotation).all(axis=(1, 2)).any() for known in kept)
        if not is_known:
            kept.append(rotation)
    return kept


def _point_group_in_cube(crystal: Crystal, edges: Array) -> set[tuple[float, ...]]:
    """Return the crystal's operations as flattened matrices in the cube with these Cartesian edges."""
    operations = np.rint(edges @ crystal.rotations @ np.linalg.inv(edges))
    return set(map(tuple, operations.reshape(-1, 9).tolist()))


def _face_mesh(edges: Array, face: Array, translations: Array) -> Array:
    """Return two translations of a cube's face as Cartesian rows (2, 2) in that face, with the first along x.

    Args:
        edges: (3, 3) Cartesian edges of the cube.
        face: (3,) indices of the face in the cube.
        translations: (2, 3) indices of the translations in the cube.
    """
    frame = frame_of(np.linalg.solve(edges, face), translations[0] @ edges)
    return translations @ edges @ frame[:2].T


def _in_space(plane_vectors: Array) -> Array:
    """Return vectors (n, 2) with a third component of zero."""
    return np.pad(plane_vectors, ((0, 0), (0, 1)))


def _cube_variant(minus: Crystal, plus: Crystal, minus_cube: Array, plus_cube: Array, face: Array) -> Variant:
    """Return the variant in which a face of both cubes is parallel, and a short direction in it.

    That direction is the one that leaves the least twist between the two meshes.

    Args:
        minus: The minus crystal.
        plus: The plus crystal.
        minus_cube: The cube of minus.
        plus_cube: The cube of plus, with its edges in the order in which they go with those of minus.
        face: (3,) coprime indices of the face in both cubes.
    """
    minus_edges = minus_cube @ minus.cell
    plus_edges = plus_cube @ plus.cell
    translations = layered_basis(np.eye(3), face)[:2]
    directions = _SHORT_DIRECTIONS @ translations
    # Ties go to the first direction. That is a diagonal on a cube face, and the shortest on any other.
    if np.count_nonzero(face) > 1:
        directions = directions[np.argsort((directions**2).sum(axis=1), kind="stable")]

    # The map from one mesh to the other is a rotation and a stretch (its polar decomposition). To make a direction
    # parallel leaves a twist, which is the angle by which the stretch alone turns that direction.
    minus_mesh = _face_mesh(minus_edges, face, translations)
    plus_mesh = _face_mesh(plus_edges, face, translations)
    mesh_map = np.linalg.solve(minus_mesh, plus_mesh)
    left, stretches, right = np.linalg.svd(mesh_map)
    mesh_rotation = left @ right
    vectors = np.linalg.lstsq(translations.T, directions.T, rcond=None)[0].T @ minus_mesh
    twists = angle_between(_in_space(vectors @ mesh_map), _in_space(vectors @ mesh_rotation))
    direction = directions[np.round(twists, TWIST_DECIMALS).argmin()]

    variant = Variant.from_pairs(
        minus,
        plus,
        planes=np.array([np.linalg.solve(minus_cube, face), np.linalg.solve(plus_cube, face)]),
        directions=np.array([direction @ minus_cube, direction @ plus_cube]),
    )
    shared_operations = _point_group_in_cube(minus, minus_edges) & _point_group_in_cube(plus, plus_edges)
    # Whole factors of 2 are no misfit: one cube may be twice the other, as in a double perovskite.
    log_stretches = np.log2(stretches)
    misfit = round(float(np.linalg.norm(log_stretches - np.rint(log_stretches.mean()))), TIE_DECIMALS)
    return replace(variant, preference=(-len(shared_operations), misfit))
