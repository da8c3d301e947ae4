"""The slip systems of a crystal: from its structure type, from the geometry of its lattice, or as a user states them.

Systems come in *tiers*, the easiest first. A film turns to a later tier only if the earlier ones cannot relieve its
misfit. Vectors are Cartesian in the crystal's own axes, in angstrom.
"""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.crystal.crystal import Crystal
from interface_gfbe.crystal.index_text import quoted, read_indices
from interface_gfbe.crystal.indices import format_plane, format_vector, parse_direction, parse_plane
from interface_gfbe.crystal.pseudo_cube import CUBE_ROTATIONS, pseudo_cube
from interface_gfbe.crystal.structure_types import structure_type
from interface_gfbe.crystal.sublattices import perovskite_cube
from interface_gfbe.errors import InputError
from interface_gfbe.lattice.rational import coprime_integers, nearest_integers
from interface_gfbe.lattice.reduction import layered_basis
from interface_gfbe.lattice.rotations import unit
from interface_gfbe.lattice.short_vectors import leading_sign, short_vectors, successive_minima

# A vector lies in a plane if its cosine with the normal is below this.
IN_PLANE_COSINE = 1e-6
# Unit vectors that agree to this many decimals are the same.
DIRECTION_DECIMALS = 6
# The largest index, in the primitive cell, of a slip direction or a slip plane. Real ones are far below it.
MAX_SLIP_INDEX = 24
# From geometry, a Burgers vector is at most this many times the longest edge of the reduced cell. That admits c + a.
MAX_BURGERS_OVER_EDGE = 1.25
# No more of them than this are taken, the shortest first, since a very long cell would give hundreds.
MAX_BURGERS_VECTORS = 40
# Its slip planes are at least this fraction as widely spaced as the second widest that holds it. The widest alone may
# lie so that a film puts no force on it.
MIN_SPACING_FRACTION = 0.8
# Systems share a tier if their ratios of Burgers vector to plane spacing are within this factor.
SAME_TIER_FACTOR = 1.15

# The names of the sources of slip systems that are no structure type.
FROM_GEOMETRY = "geometry"
FROM_USER = "given"

# The tiers of each structure type. A family is a slip direction [uvw] and a plane (hkl), in the cube or on three
# hexagonal axes. Its Burgers vector is the shortest translation along that direction.
_Family = tuple[tuple[int, int, int], tuple[int, int, int]]
_ON_111: _Family = ((1, -1, 0), (1, 1, 1))
_ON_110: _Family = ((1, -1, 0), (1, 1, 0))
_ON_100: _Family = ((1, -1, 0), (0, 0, 1))
_DIAGONAL_ON_110: _Family = ((1, 1, 1), (1, -1, 0))
_DIAGONAL_ON_112: _Family = ((1, 1, 1), (1, 1, -2))
_EDGE_ON_110: _Family = ((0, 0, 1), (1, 1, 0))
_EDGE_ON_100: _Family = ((0, 0, 1), (1, 0, 0))
_BASAL: _Family = ((1, 0, 0), (0, 0, 1))
_PRISMATIC: _Family = ((1, 0, 0), (0, 1, 0))
# 1/3<11-23>{11-22}
_PYRAMIDAL: _Family = ((-1, -1, 1), (1, 1, 2))
_TIERS: dict[str, list[list[_Family]]] = {
    "fcc": [[_ON_111]],
    "diamond or zincblende": [[_ON_111]],
    "bcc": [[_DIAGONAL_ON_110, _DIAGONAL_ON_112]],
    "CsCl": [[_EDGE_ON_110, _EDGE_ON_100], [_DIAGONAL_ON_110, _DIAGONAL_ON_112]],
    "rocksalt": [[_ON_110], [_ON_100]],
    "fluorite": [[_ON_100], [_ON_110, _ON_111]],
    "spinel": [[_ON_111, _ON_110]],
    "perovskite": [[_ON_110], [_EDGE_ON_110, _EDGE_ON_100]],
    "hcp": [[_BASAL], [_PRISMATIC], [_PYRAMIDAL]],
    "wurtzite": [[_BASAL], [_PRISMATIC], [_PYRAMIDAL]],
}

_PLANE_TEXT = re.compile(r"\([^()]*\)|\{[^{}]*\}")
# Follows indices that are those of a pseudo-cube.
_PSEUDO_CUBIC = "pc"
_HOW_TO_WRITE = 'Write a family as "1/2<110>{111}", or one system as "1/2[10-1](111)".'


@dataclass(frozen=True, eq=False)
class SlipSystem:
    """A Burgers vector and a plane that holds it. It stands for both signs of the vector.

    Attributes:
        burgers: (3,) a translation of the crystal.
        normal: (3,) the unit normal of the slip plane.
    """

    burgers: Array
    normal: Array

    def label(self, crystal: Crystal) -> str:
        """Return the system in the crystal's indices, such as 1/2[10-1](111); for a perovskite, its pseudo-cube's."""
        cube = perovskite_cube(crystal)
        suffix = ""
        if cube is not None:
            crystal = replace(crystal, cell=cube @ crystal.cell, bravais="cP")
            suffix = _PSEUDO_CUBIC
        plane = crystal.cell @ self.normal
        plane = plane * leading_sign(plane[None], IN_PLANE_COSINE)[0]
        return format_vector(crystal.reciprocal @ self.burgers, crystal) + format_plane(plane, crystal) + suffix


@dataclass(frozen=True, eq=False)
class SlipTiers:
    """All the slip systems of a crystal.

    Attributes:
        source: The name of the structure type, or else ``FROM_GEOMETRY`` or ``FROM_USER``.
        tiers: The systems of each tier, the easiest tier first.
    """

    source: str
    tiers: tuple[tuple[SlipSystem, ...], ...]


def _distinct(systems: Iterable[SlipSystem]) -> tuple[SlipSystem, ...]:
    """Return the systems without those that repeat an earlier one, but for the signs of its vectors."""
    first_of_each: dict[bytes, SlipSystem] = {}
    for system in systems:
        rows = np.array([system.burgers, system.normal])
        rows = rows * leading_sign(rows, IN_PLANE_COSINE)[:, None]
        # Adding zero turns -0.0, whose bytes differ, into 0.0.
        first_of_each.setdefault((rows.round(DIRECTION_DECIMALS) + 0.0).tobytes(), system)
    return tuple(first_of_each.values())


def _shortest_translation(lattice: Array, direction: Array) -> Array | None:
    """Return the shortest translation along a Cartesian direction, or None if it is no low-index direction."""
    coefficients = coprime_integers(direction @ np.linalg.inv(lattice), MAX_SLIP_INDEX)
    return None if coefficients is None else coefficients @ lattice


def _pairs_in_plane(vectors: Array, normals: Array) -> tuple[SlipSystem, ...]:
    """Return a system for each of (n, 3) Burgers vectors in each of (m, 3) planes that holds it."""
    normals = unit(normals)
    is_in_plane = np.abs(unit(vectors) @ normals.T) < IN_PLANE_COSINE
    return _distinct(SlipSystem(vectors[i], normals[j]) for i, j in np.argwhere(is_in_plane))


def _cube_operations(cube: Array) -> Array:
    """Return the (24, 3, 3) Cartesian maps that permute the edges of a cube. Those of a pseudo-cube strain a little."""
    return cube.T @ CUBE_ROTATIONS @ np.linalg.inv(cube.T)


def _systems_of_family(family: _Family, cell: Array, operations: Array, lattice: Array) -> list[SlipSystem]:
    """Return the systems of one family of the table.

    Args:
        family: Its direction and its plane.
        cell: (3, 3) the rows that their indices refer to.
        operations: (k, 3, 3) maps of columns that give the equivalent systems.
        lattice: (3, 3) rows that span the translations.
    """
    direction, plane = np.array(family, dtype=float)
    directions = operations @ (direction @ cell)
    normals = np.linalg.solve(cell, plane) @ np.linalg.inv(operations)
    systems = []
    for along in _distinct(map(SlipSystem, directions, unit(normals))):
        burgers = _shortest_translation(lattice, along.burgers)
        if burgers is not None:
            systems.append(SlipSystem(burgers, along.normal))
    return systems


def _widest_planes(crystal: Crystal, burgers: Array) -> Array:
    """Return the (n, 3) reciprocal lattice vectors of the most widely spaced planes that hold a translation."""
    reciprocal = np.linalg.inv(crystal.primitive).T
    coefficients = np.rint(reciprocal @ burgers).astype(np.int64)
    # The planes of one zone are a plane of the reciprocal lattice.
    zone = (layered_basis(reciprocal, coefficients) @ reciprocal)[:2]
    second_shortest = np.linalg.norm(successive_minima(zone) @ zone, axis=1).max()
    planes = short_vectors(zone, second_shortest / MIN_SPACING_FRACTION)
    return planes[np.gcd.reduce(planes, axis=1) == 1] @ zone


def _tiers_from_geometry(crystal: Crystal) -> tuple[tuple[SlipSystem, ...], ...]:
    """Return short translations on widely spaced planes, by Peierls' rule: the less |b| / d, the easier the slip."""
    primitive = crystal.primitive
    longest_edge = np.linalg.norm(successive_minima(primitive) @ primitive, axis=1).max()
    coefficients = short_vectors(primitive, MAX_BURGERS_OVER_EDGE * longest_edge)
    vectors = coefficients[np.gcd.reduce(coefficients, axis=1) == 1] @ primitive
    lengths = np.linalg.norm(vectors, axis=1)
    # The limit is one of length, so that it keeps or drops equivalent vectors together.
    max_length = np.sort(lengths)[:MAX_BURGERS_VECTORS][-1] * (1 + IN_PLANE_COSINE)

    rated = []
    for burgers in vectors[lengths <= max_length]:
        for plane in _widest_planes(crystal, burgers):
            peierls_ratio = float(np.linalg.norm(burgers) * np.linalg.norm(plane))
            rated.append((peierls_ratio, SlipSystem(burgers, unit(plane))))

    tiers: list[list[SlipSystem]] = []
    tier_limit = 0.0
    for peierls_ratio, system in sorted(rated, key=lambda pair: pair[0]):
        if peierls_ratio > tier_limit:
            tiers.append([])
            tier_limit = SAME_TIER_FACTOR * peierls_ratio
        tiers[-1].append(system)
    return tuple(map(tuple, tiers))


def slip_tiers(crystal: Crystal, lattice: Array | None = None) -> SlipTiers:
    """Return the slip systems of a crystal's structure type, or if that is unknown those that its lattice suggests.

    Args:
        crystal: The crystal.
        lattice: (3, 3) rows that span the vectors which count as translations, if they are a pseudo-cube's.
    """
    lattice = crystal.primitive if lattice is None else lattice
    known = structure_type(crystal)
    if known is None:
        return SlipTiers(FROM_GEOMETRY, _tiers_from_geometry(crystal))
    operations = _cube_operations(known.cell) if known.is_cube else crystal.rotations
    tiers = []
    for families in _TIERS[known.name]:
        systems = []
        for family in families:
            systems += _systems_of_family(family, known.cell, operations, lattice)
        tiers.append(tuple(systems))
    return SlipTiers(known.name, tuple(tiers))


def split_slip_text(text: str) -> tuple[str, str]:
    """Return the Burgers vector and the plane of a slip system as it is written, in either order.

    >>> split_slip_text("{111} 1/2<110>")
    ('1/2<110>', '{111}')
    """
    planes = _PLANE_TEXT.findall(text)
    vector = _PLANE_TEXT.sub("", text).strip(" ,")
    if len(planes) != 1 or not vector:
        raise InputError(f"{quoted(text)} is no slip system, which is a Burgers vector and a plane. {_HOW_TO_WRITE}")
    return vector, planes[0]


def _typed_burgers(text: str, crystal: Crystal, lattice: Array) -> Array:
    """Return a typed Burgers vector. Without a prefactor it is the shortest translation along that direction."""
    vector = parse_direction(text, crystal) @ crystal.cell
    shortest = _shortest_translation(lattice, vector)
    if shortest is None:
        raise InputError(f"{quoted(text)} is along no short translation of {crystal.name}. Give whole, low indices.")
    if read_indices(text).factor == 1:
        return shortest
    if nearest_integers(vector @ np.linalg.inv(lattice)) is None:
        raise InputError(
            f"{quoted(text)} is no lattice translation of {crystal.name}, and only perfect dislocations are treated. "
            f"The shortest translation along it is {format_vector(crystal.reciprocal @ shortest, crystal)}."
        )
    return vector


def _typed_systems(text: str, crystal: Crystal, lattice: Array) -> tuple[SlipSystem, ...]:
    """Return the systems that one text stands for. The brackets < > and { } mean all equivalent vectors and planes."""
    suffix = _PSEUDO_CUBIC if _PSEUDO_CUBIC in text else ""
    vector_text, plane_text = split_slip_text(text.replace(_PSEUDO_CUBIC, ""))
    burgers = _typed_burgers(vector_text + suffix, crystal, lattice)
    normal = parse_plane(plane_text + suffix, crystal) @ crystal.reciprocal
    if coprime_integers(lattice @ normal, MAX_SLIP_INDEX) is None:
        raise InputError(f"{quoted(plane_text)} is no dense lattice plane of {crystal.name}. Give whole, low indices.")
    is_one_vector = vector_text.endswith("]")
    is_one_plane = plane_text.endswith(")")
    cube = pseudo_cube(crystal) if suffix else None
    operations = crystal.rotations if cube is None else _cube_operations(cube @ crystal.cell)
    vectors = burgers[None] if is_one_vector else operations @ burgers
    if cube is not None:
        # An image under the cube's symmetry may be only half of a translation, as in an ordered alloy.
        vectors = vectors[[nearest_integers(vector @ np.linalg.inv(lattice)) is not None for vector in vectors]]
    normals = normal[None] if is_one_plane else normal @ np.linalg.inv(operations)
    systems = _pairs_in_plane(vectors, normals)
    if not systems:
        raise InputError(
            f"{quoted(text)} is no slip system of {crystal.name}: the Burgers vector does not lie in the plane, so it "
            f"cannot glide there. {_HOW_TO_WRITE}"
        )
    return systems


def stated_slip(texts: Sequence[str], crystal: Crystal, lattice: Array | None = None) -> SlipTiers:
    """Return the slip systems that a user wrote as one tier. One that is not the crystal's is an ``InputError``.

    Args:
        texts: Each is a family or a single system.
        crystal, lattice: As in ``slip_tiers``.
    """
    lattice = crystal.primitive if lattice is None else lattice
    systems = [system for text in texts for system in _typed_systems(text, crystal, lattice)]
    return SlipTiers(FROM_USER, (_distinct(systems),))
