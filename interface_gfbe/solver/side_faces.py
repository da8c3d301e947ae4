"""The side faces of a lath: planes that share a long axis with its broad face, in the broad face's orientation.

A lath is long where the lattices match best. Its faces hold that direction, and tend to be normal to a Delta g: the
difference between two short reciprocal vectors that correspond. Lattice planes then meet edge to edge across the face.
Vectors are in the Cartesian axes of minus.
"""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.crystal.crystal import Crystal
from interface_gfbe.crystal.variants import Variant
from interface_gfbe.errors import InputError
from interface_gfbe.lattice.rotations import acute_angle, unit
from interface_gfbe.lattice.short_vectors import leading_sign, points_near, short_vectors
from interface_gfbe.reference.alignment import MAX_TERRACE_TILT
from interface_gfbe.reference.construction import make_coherent, match_terraces
from interface_gfbe.reference.dense_terraces import align_on_terrace, dense_terraces
from interface_gfbe.reference.mode_lattice import ModeLattice
from interface_gfbe.reference.rounding import ROUNDING_MARGIN, SORT_DECIMALS
from interface_gfbe.reference.state import ReferenceState
from interface_gfbe.solver.equation import NaturalState
from interface_gfbe.solver.facets import FACET_ANGLE, misfit_per_cell
from interface_gfbe.solver.line_cost import LineCost
from interface_gfbe.solver.misfit import MisfitCost, transformation_step
from interface_gfbe.solver.networks import Network
from interface_gfbe.solver.selection import solve_cheapest

# Without an invariant line, a face has a long axis if its misfit along one direction is below this fraction of that
# across it.
LONG_AXIS_MISFIT_FRACTION = 0.5
# A reciprocal vector is short up to this over the cube root of the volume for each site. That takes in 111 and 200 of
# fcc, 110 and 200 of bcc, and 0002, 10-10 and 10-11 of hcp.
SHORT_RECIPROCAL_LENGTH = 1.6
# Its partner in the other crystal lies within this fraction of its length. The Bain strain moves it by up to 0.26.
MAX_DELTA_G = 0.3
# The most planes that are solved as side faces, those of the shortest reciprocal vectors first.
MAX_TRIED_FACES = 8
# The most terraces, densest first, on which a side face may be described.
MAX_FACE_TERRACES = 12
# Faces of one lath are at least this many degrees apart. A nearer plane is a stepped form of the better face.
MIN_FACE_ANGLE = 15.0
# The first side face closes the lath, so it is at least this many degrees from the broad face.
CLOSING_FACE_ANGLE = 45.0


@dataclass(frozen=True, eq=False)
class Lath:
    """The faces of a precipitate in one orientation. Each face stands for a pair of parallel ones.

    Attributes:
        axis: (3,) the unit vector that all faces hold, in the Cartesian axes of minus.
        is_invariant: Whether that is the broad face's invariant line, and not only its direction of least misfit.
        faces: The network on the broad face, and then those on the one or two side faces. Each has its own
            reference state.
    """

    axis: Array
    is_invariant: bool
    faces: tuple[Network, ...]

    @property
    def normals(self) -> Array:
        """(n, 3) the unit normals of the faces, in the Cartesian axes of minus."""
        return np.array([_normal_in_minus(face) for face in self.faces])

    @property
    def angles(self) -> Array:
        """(n,) the degrees, from 0 to 180, by which each face is turned from the broad one, about the long axis."""
        normals = self.normals
        sines = np.cross(normals[0], normals) @ self.axis
        return np.round(np.degrees(np.arctan2(sines, normals @ normals[0])), SORT_DECIMALS) % 180


def _normal_in_minus(network: Network) -> Array:
    return network.normal @ network.orientations[0]


def _long_axis(broad_face: Network) -> Array | None:
    """Return a face's invariant line, or else its direction of much the least misfit, or else None."""
    direction = broad_face.invariant_line
    if direction is None:
        burgers_content = broad_face.vectors[:, :3].T @ broad_face.eta
        _, misfits, directions = np.linalg.svd(burgers_content)
        # The third direction is the normal, which crosses no line.
        if not ROUNDING_MARGIN < misfits[1] < LONG_AXIS_MISFIT_FRACTION * misfits[0]:
            return None
        direction = directions[1]
    axis = direction @ broad_face.orientations[0]
    return axis * leading_sign(axis[None], ROUNDING_MARGIN)[0]


def _delta_g_normals(minus: Crystal, plus: Crystal, rotation: Array) -> Array:
    """Return (n, 3) the unit vectors along each Delta g, those of the shortest reciprocal vectors first."""
    reciprocals = [np.linalg.inv(minus.primitive).T, np.linalg.inv(plus.primitive).T @ rotation.T]
    # The smaller cell has the fewer reciprocal vectors, and all of them are strong reflections.
    is_minus_smaller = np.linalg.det(minus.primitive) <= np.linalg.det(plus.primitive)
    smaller = minus if is_minus_smaller else plus
    sparse, dense = reciprocals if is_minus_smaller else reciprocals[::-1]
    site_spacing = np.cbrt(np.linalg.det(smaller.primitive) / len(smaller.positions))
    vectors = short_vectors(sparse, SHORT_RECIPROCAL_LENGTH / site_spacing) @ sparse
    lengths = np.linalg.norm(vectors, axis=1)
    vector_of, partners = points_near(dense, vectors, MAX_DELTA_G * lengths)

    normals = []
    for index in np.argsort(np.round(lengths, SORT_DECIMALS), kind="stable"):
        differences = partners[vector_of == index] @ dense - vectors[index]
        if not len(differences):
            continue
        delta_g = differences[np.linalg.norm(differences, axis=1).argmin()]
        # Planes that match exactly meet edge to edge on any face, and single out none.
        if np.linalg.norm(delta_g) > ROUNDING_MARGIN:
            normals.append(unit(delta_g))
    return np.array(normals).reshape(-1, 3)


def _terrace_states(broad_face: Network, rotation: Array, share: float) -> list[ReferenceState]:
    """Return the states on the dense terraces of an orientation whose cells are as sound as the broad face's."""
    broad = broad_face.reference
    minus, plus = (side.crystal for side in broad.sides)
    variant = Variant(rotation, broad.planes, broad.directions)
    states = []
    for offer in dense_terraces(minus, plus, rotation, MAX_FACE_TERRACES, with_copies=True):
        if not offer.is_dense:
            continue
        # A terrace without a common cell is simply not one to describe a face on.
        with suppress(InputError):
            pair = match_terraces(minus, plus, align_on_terrace(minus, plus, variant, offer.plane), share=share)
            states.append(make_coherent(pair, share=share))
    return [state for state in states if min(state.sigma) <= min(broad.sigma)]


def _planes_to_try(normals: Array, axis: Array, broad_normal: Array) -> list[Array]:
    """Return those of some (n, 3) unit normals whose planes nearly hold the axis, turned to hold it exactly.

    If none of them could close the lath, the plane at right angles to the broad face is added.
    """
    planes: list[Array] = []
    for normal in normals[acute_angle(normals, axis) > 90 - MAX_TERRACE_TILT]:
        in_zone = unit(normal - (normal @ axis) * axis)
        is_new = all(acute_angle(in_zone, other) > FACET_ANGLE for other in planes)
        if is_new and acute_angle(in_zone, broad_normal) > MIN_FACE_ANGLE:
            planes.append(in_zone)
    planes = planes[:MAX_TRIED_FACES]
    if all(acute_angle(plane, broad_normal) < CLOSING_FACE_ANGLE for plane in planes):
        planes.append(np.cross(axis, broad_normal))
    return planes


def _network_on(normal: Array, states: list[ReferenceState], cost: LineCost, broad_face: Network) -> Network | None:
    """Return the cheapest network on a plane, described on the nearest terrace, with its misfit cost; or None."""
    state = max(states, key=lambda state: round(abs(state.minus.orientation[2] @ normal), SORT_DECIMALS))
    normal_in_frame = state.minus.orientation @ normal
    if normal_in_frame[2] < 0:
        normal_in_frame = -normal_in_frame
    natural = NaturalState(*state.deformations, normal_in_frame, broad_face.natural.step_equation)
    networks = solve_cheapest(state, natural, ModeLattice(state).listed(), cost)
    if not networks:
        return None
    misfit = MisfitCost(cost, transformation_step(state, cost))
    return replace(networks[0].in_one_sense(), misfit_cost=misfit.of_network(networks[0]))


def _side_faces(networks: list[Network], broad_normal: Array) -> list[Network]:
    """Return the first of some networks that closes the lath, and then the first other one that is apart from it."""
    closing = [face for face in networks if acute_angle(_normal_in_minus(face), broad_normal) >= CLOSING_FACE_ANGLE]
    if not closing:
        return []
    closing_normal = _normal_in_minus(closing[0])
    others = [face for face in networks if acute_angle(_normal_in_minus(face), closing_normal) > MIN_FACE_ANGLE]
    return [closing[0], *others[:1]]


def lath_with_broad_face(broad_face: Network, cost: LineCost, share: float) -> Lath | None:
    """Return the lath that has a habit plane as its broad face.

    Args:
        broad_face: The network of that habit plane. It fixes the orientation.
        cost: The cost of a line.
        share: How the strain of a terrace is shared, as in `construction`.

    Returns:
        None if no direction in the broad face is singled out, or if no side face is found.
    """
    axis = _long_axis(broad_face)
    if axis is None:
        return None
    minus, plus = (side.crystal for side in broad_face.reference.sides)
    orientation_minus, orientation_plus = broad_face.orientations
    rotation = orientation_minus.T @ orientation_plus
    states = _terrace_states(broad_face, rotation, share)
    if not states:
        return None

    terrace_normals = np.array([state.minus.orientation[2] for state in states])
    normals = np.vstack([_delta_g_normals(minus, plus, rotation), terrace_normals])
    broad_normal = _normal_in_minus(broad_face)
    planes = _planes_to_try(normals, axis, broad_normal)
    solved = [_network_on(plane, states, cost, broad_face) for plane in planes]
    networks = sorted(filter(None, solved), key=lambda network: round(misfit_per_cell(network), SORT_DECIMALS))
    side_faces = _side_faces(networks, broad_normal)
    if not side_faces:
        return None
    return Lath(axis, broad_face.invariant_line is not None, faces=(broad_face, *side_faces))
