"""Fine mixtures of two twins of a product that meet its parent on an undistorted plane.

This is the crystallographic theory of martensite, in the form of Ball and James (1987). The parent's symmetry makes
variants of the stretch. Two of them meet on a twin plane, and at one fraction their average is an invariant-plane
strain. Vectors are in the Cartesian axes of the parent, and matrices act on columns.
"""

from dataclasses import dataclass, replace

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.crystal.crystal import Crystal
from interface_gfbe.crystal.packing import laue_rotations
from interface_gfbe.lattice.rank_one import RankOneConnection, rank_one_connections, twin_fraction
from interface_gfbe.lattice.rotations import rotation_angle
from interface_gfbe.lattice.short_vectors import leading_sign
from interface_gfbe.reference.correspondence import Correspondence
from interface_gfbe.reference.twinning import NON_CONVENTIONAL, Twin, twin_elements

# Stretch tensors, rotations and shape strains whose entries differ by less than this are equal.
SAME_TENSOR = 1e-7
# The most by which an entry of a laminate's average deformation may differ from its invariant-plane strain.
MAX_PLATE_RESIDUAL = 1e-7
# Laminates are put in order by values that are rounded to this many decimals.
ORDER_DECIMALS = 6


@dataclass(frozen=True, eq=False)
class Laminate:
    """Two twins of the product, finely mixed, whose average deformation is ``I + shape_strain (x) normal``.

    Attributes:
        normal: (3,) the unit normal of the habit plane.
        shape_strain: (3,) the displacement of the plate for each unit of distance from the habit plane.
        fraction: The volume fraction of the minor twin.
        orientations: (2, 3, 3) the rotations from the Cartesian axes of the major and the minor twin to the parent's.
        deformations: (2, 3, 3) what each of the two does to the parent's lattice.
        twin_normal: (3,) the unit normal of the plane of the parent that becomes the twin plane.
        twin: The elements of the twin, in indices of the major twin.
    """

    normal: Array
    shape_strain: Array
    fraction: float
    orientations: Array
    deformations: Array
    twin_normal: Array
    twin: Twin

    @property
    def residual(self) -> float:
        """The largest entry by which the twins' average deformation differs from the invariant-plane strain."""
        major, minor = self.deformations
        average = (1 - self.fraction) * major + self.fraction * minor
        return float(np.abs(average - np.eye(3) - np.outer(self.shape_strain, self.normal)).max())

    def turned(self, operation: Array) -> "Laminate":
        """Return the equivalent laminate that a (3, 3) rotation of the parent's symmetry makes of this one."""
        return replace(
            self,
            normal=operation @ self.normal,
            shape_strain=operation @ self.shape_strain,
            orientations=operation @ self.orientations,
            deformations=operation @ self.deformations @ operation.T,
            twin_normal=operation @ self.twin_normal,
        )


def _first_of_equals(tensors: Array) -> Array:
    """Return a mask of the (n, ...) tensors that equal no earlier one."""
    rows = tensors.reshape(len(tensors), -1)
    are_equal = np.abs(rows[:, None] - rows).max(axis=2) < SAME_TENSOR
    return ~np.tril(are_equal, -1).any(axis=1)


def _images(laminate: Laminate, symmetry: Array) -> Array:
    """Return (k, 2, 3, 3) the deformations of a laminate's twins, after each of k rotations of the parent."""
    operations = symmetry[:, None]
    return operations @ laminate.deformations @ operations.transpose(0, 1, 3, 2)


def equivalent_laminates(laminate: Laminate, parent: Crystal) -> list[Laminate]:
    """Return the distinct laminates that the parent's symmetry makes of one, which comes first."""
    symmetry = laue_rotations(parent)
    return [laminate.turned(operation) for operation in symmetry[_first_of_equals(_images(laminate, symmetry))]]


def _twinned_laminates(correspondence: Correspondence, operation: Array, meeting: RankOneConnection) -> list[Laminate]:
    """Return the two laminates of a twin, or none.

    Args:
        correspondence: Gives the major twin.
        operation: (3, 3) the rotation of the parent that makes the minor twin's variant of the major's.
        meeting: How the two variants meet.

    Raises:
        ArithmeticError: If a laminate is no invariant-plane strain.
    """
    stretch = correspondence.stretch
    fraction = twin_fraction(stretch, meeting)
    if fraction is None:
        return []
    product = correspondence.product
    major_orientation = correspondence.orientation
    minor_orientation = meeting.rotation @ operation @ major_orientation
    misorientation = major_orientation.T @ minor_orientation
    if np.abs(misorientation - laue_rotations(product)).max(axis=(1, 2)).min() < SAME_TENSOR:
        # The two variants are one crystal, as two shears of fcc to hcp on one plane are.
        return []

    # In the product, the twin plane's normal is stretched too. Its sense is chosen for the look of its indices.
    k1_normal = np.linalg.solve(stretch, meeting.normal) @ major_orientation
    displacement = np.linalg.norm(k1_normal) * meeting.displacement @ major_orientation
    sign = leading_sign((product.cell @ k1_normal)[None], SAME_TENSOR)[0]
    twin = twin_elements(product, sign * k1_normal / np.linalg.norm(k1_normal), sign * displacement, misorientation)

    minor_stretch = meeting.rotation @ operation @ stretch @ operation.T
    average = stretch + fraction * np.outer(meeting.displacement, meeting.normal)
    laminates = []
    for habit in rank_one_connections(np.eye(3), average):
        sign = leading_sign((correspondence.parent.cell @ habit.normal)[None], SAME_TENSOR)[0]
        laminate = Laminate(
            normal=sign * habit.normal,
            shape_strain=sign * habit.displacement,
            fraction=fraction,
            orientations=habit.rotation @ np.array([major_orientation, minor_orientation]),
            deformations=habit.rotation @ np.array([stretch, minor_stretch]),
            twin_normal=meeting.normal,
            twin=twin,
        )
        if not laminate.residual < MAX_PLATE_RESIDUAL:
            raise ArithmeticError(f"a twinned plate is {laminate.residual:.1e} from an invariant-plane strain")
        laminates.append(laminate)
    return laminates


def twinned_laminates(correspondence: Correspondence, stated: Array) -> list[Laminate]:
    """Return one laminate of each kind. The parent's symmetry makes all others of these.

    Args:
        correspondence: The transformation, which gives the major twin of each.
        stated: (3, 3) the orientation of the product that the user stated. Of equivalent laminates, the one whose
            major twin is nearest to it is returned.

    Returns:
        Conventional twins first; then by the amount of twinning shear, which is the fraction times the twin's shear;
        then by the size of the shape strain, and by the turn from the stated orientation.
    """
    symmetry = laue_rotations(correspondence.parent)
    stretch = correspondence.stretch
    # Where several operations give one variant, a half turn gives the conventional twin.
    half_turns_first = symmetry[np.argsort(-np.round(rotation_angle(symmetry), ORDER_DECIMALS), kind="stable")]
    variants = half_turns_first @ stretch @ half_turns_first.transpose(0, 2, 1)
    is_first = _first_of_equals(variants)
    laminates = []
    for operation, variant in zip(half_turns_first[is_first], variants[is_first], strict=True):
        for meeting in rank_one_connections(stretch, variant):
            laminates += _twinned_laminates(correspondence, operation, meeting)

    def rank(laminate: Laminate) -> tuple[float, ...]:
        shear = laminate.fraction * laminate.twin.shear
        turn = rotation_angle(laminate.orientations[0] @ stated.T)
        values = np.array([shear, np.linalg.norm(laminate.shape_strain), turn, *-laminate.normal])
        return laminate.twin.type == NON_CONVENTIONAL, *np.round(values, ORDER_DECIMALS).tolist()

    kinds: list[Laminate] = []
    for laminate in sorted(laminates, key=rank):
        images = _images(laminate, symmetry)
        if not any(np.abs(images - kind.deformations).max(axis=(1, 2, 3)).min() < SAME_TENSOR for kind in kinds):
            kinds.append(laminate)
    return kinds
