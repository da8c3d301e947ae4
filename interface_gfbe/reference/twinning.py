"""The classical elements of the twin that a gliding mode grows."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe._saved import SavedFields, fields_to_dict
from interface_gfbe.crystal.crystal import Crystal
from interface_gfbe.crystal.indices import format_direction, format_plane
from interface_gfbe.lattice.rational import nearest_integers
from interface_gfbe.lattice.rotations import rotation_angle, unit
from interface_gfbe.lattice.short_vectors import leading_sign
from interface_gfbe.reference.operations import SAME_POSITION
from interface_gfbe.reference.rounding import SAME_MATRIX, SORT_DECIMALS
from interface_gfbe.reference.state import TERRACE_NORMAL, ReferenceState

# A relationship this near to that of a twin, in degrees, is taken to stand for it, as on a facet of the twin.
MAX_TWIN_DEPARTURE = 5.0
# A simple shear keeps the volume, and one principal length, to within this fraction.
UNSTRETCHED = 1e-8
# The type of a twin whose lattices no half turn relates. Only the twins in a plate of martensite are listed as such.
NON_CONVENTIONAL = "non-conventional"


@dataclass(frozen=True)
class Twin(SavedFields):
    """The simple shear that turns the lattice of minus into that of plus. Indices are those of minus.

    Attributes:
        K1, eta1: The plane that stays in place, and the direction in which its side towards plus is sheared.
        K2, eta2: The other plane that is not distorted, and its trace in the plane of shear.
        shear: The size of the shear, as the displacement over the distance from K1.
        type: "I" if the lattices are related by a half turn about the normal of K1, "II" if about eta1, and
            "compound" if both.
        departure: Degrees between the stated relationship and this twin's.
    """

    K1: str
    eta1: str
    K2: str
    eta2: str
    shear: float
    type: str
    departure: float

    def entries(self) -> dict[str, Any]:
        """Return the entries of ``as_dict`` for use within another saved form."""
        return fields_to_dict(self)


class _SimpleShear(NamedTuple):
    """The deformation ``I + displacement (x) normal``, with a unit normal at right angles to the displacement."""

    displacement: Array
    normal: Array

    @property
    def deformation(self) -> Array:
        return np.eye(3) + np.outer(self.displacement, self.normal)


def _conjugate_shears(deformation: Array) -> list[_SimpleShear]:
    """Return the two simple shears that differ from a deformation by a rotation alone, or none.

    They exist if its principal stretches are s, 1 and 1 / s. The size of both is then s - 1 / s.
    """
    _, stretches, axes = np.linalg.svd(deformation)
    longest, middle, shortest = stretches
    if abs(middle - 1) > UNSTRETCHED or abs(longest * shortest - 1) > UNSTRETCHED or longest - 1 < UNSTRETCHED:
        return []
    stretched_axis, _, squeezed_axis = axes
    shears = []
    for sign in (1, -1):
        direction = unit(stretched_axis - sign * longest * squeezed_axis)
        normal = unit(longest * stretched_axis + sign * squeezed_axis)
        shears.append(_SimpleShear((longest - shortest) * direction, normal))
    return shears


def _is_half_turn_about(axis: Array, orientation: Array, crystal: Crystal) -> bool:
    """Return whether an orientation is a half turn about a unit vector, up to the symmetry of the crystal's lattice."""
    half_turn = 2 * np.outer(axis, axis) - np.eye(3)
    laue_group = np.concatenate([crystal.rotations, -crystal.rotations])
    return bool(np.abs(orientation @ laue_group - half_turn).max(axis=(1, 2)).min() < SAME_MATRIX)


def _twin_type(normal: Array, direction: Array, orientation: Array, crystal: Crystal) -> str | None:
    """Return `Twin.type` for the unit normal of K1 and the unit eta1, or None if the orientation is no twin's."""
    about_normal = _is_half_turn_about(normal, orientation, crystal)
    about_direction = _is_half_turn_about(direction, orientation, crystal)
    if about_normal and about_direction:
        return "compound"
    if about_normal:
        return "I"
    return "II" if about_direction else None


def twin_of(reference: ReferenceState, shear: Array) -> Twin | None:
    """Return the twin that grows by a shear along the terrace, or None if that is no twinning shear.

    The shear is taken between the unstrained crystals. So the terrace need not be K1, which for type II is irrational.

    Args:
        reference: The reference state.
        shear: (3,) b / h of a gliding mode, in the frame.
    """
    minus, plus = reference.sides
    crystal = minus.crystal
    if plus.crystal.bravais != crystal.bravais:
        return None
    if not np.allclose(plus.crystal.cell, crystal.cell, rtol=0, atol=SAME_POSITION):
        return None
    # From here on, vectors are in the Cartesian axes of minus.
    to_frame = minus.orientation
    relationship = to_frame.T @ reference.tilt @ plus.orientation
    lattice_of_plus = crystal.primitive @ relationship.T @ np.linalg.inv(crystal.primitive)
    if nearest_integers(lattice_of_plus) is not None:
        return None

    F_minus, F_plus = reference.deformations
    shear_in_reference = np.eye(3) + np.outer(shear, TERRACE_NORMAL)
    deformation = to_frame.T @ F_plus @ shear_in_reference @ np.linalg.inv(F_minus) @ to_frame
    shears = _conjugate_shears(deformation)
    # Each of these turns plus from the stated relationship to that of the twin.
    corrections = [simple.deformation @ np.linalg.inv(deformation) for simple in shears]
    departures = [float(np.degrees(rotation_angle(correction))) for correction in corrections]
    if min(departures, default=np.inf) > MAX_TWIN_DEPARTURE:
        return None
    nearer = int(np.argmin(np.round(departures, SORT_DECIMALS)))

    # The normal of K1 is made to point into plus.
    normal_in_frame = to_frame @ shears[nearer].normal
    sign = leading_sign(normal_in_frame[None, ::-1], SAME_MATRIX)[0]
    normal = sign * shears[nearer].normal
    displacement = sign * shears[nearer].displacement
    orientation = corrections[nearer] @ relationship
    twin = twin_elements(crystal, normal, displacement, orientation, departure=round(departures[nearer], 9))
    return None if twin.type == NON_CONVENTIONAL else twin


def twin_elements(
    crystal: Crystal, normal: Array, displacement: Array, orientation: Array, *, departure: float = 0.0
) -> Twin:
    """Return the elements of the twin that the shear ``I + displacement (x) normal`` makes of a crystal.

    Args:
        crystal: The crystal, in whose Cartesian axes the rest is given.
        normal: (3,) the unit normal of K1.
        displacement: (3,) along eta1, and as long as the shear.
        orientation: (3, 3) takes Cartesian vectors of the twin to those of the crystal.
        departure: Degrees between a stated relationship and this twin's.
    """
    size = float(np.linalg.norm(displacement))
    direction = unit(displacement)
    return Twin(
        K1=format_plane(crystal.cell @ normal, crystal),
        eta1=format_direction(crystal.reciprocal @ direction, crystal),
        K2=format_plane(crystal.cell @ (direction + size / 2 * normal), crystal),
        eta2=format_direction(crystal.reciprocal @ (normal - size / 2 * direction), crystal),
        shear=size,
        type=_twin_type(normal, direction, orientation, crystal) or NON_CONVENTIONAL,
        departure=departure,
    )
