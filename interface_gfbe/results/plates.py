"""The plates that a product can form in its parent by twinning inside, as a result shows and saves them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.crystal.crystal import Crystal
from interface_gfbe.crystal.indices import format_direction, format_plane
from interface_gfbe.crystal.packing import laue_rotations
from interface_gfbe.job.job import Job, settings_of
from interface_gfbe.job.twin_boundary import twin_boundary_job
from interface_gfbe.lattice.rotations import angle_between, rotation_angle, unit
from interface_gfbe.reference.correspondence import Correspondence, lattice_correspondence
from interface_gfbe.reference.laminates import ORDER_DECIMALS, Laminate, equivalent_laminates, twinned_laminates
from interface_gfbe.reference.state import ReferenceState
from interface_gfbe.reference.twinning import Twin

# One crystal fits if its middle principal strain is within this fraction of the span of the other two. What is left
# is then small beside the plate's own shape strain, and widely spaced lines take it up.
FITTING_STRAIN_FRACTION = 1 / 8


@dataclass(frozen=True, eq=False, repr=False)
class TwinnedPlate:
    """A plate of two finely mixed twins of the product, which meets the parent on an undistorted plane.

    Its average deformation is ``I + shape_strain (x) normal``. Vectors are in the Cartesian axes of the parent.

    Attributes:
        job: The job of the parent and the product.
        parent_side: Which of the job's crystals is the parent: "minus" or "plus".
        laminate: The plate's geometry.
        stated: (3, 3) the orientation that the job states, from the Cartesian axes of the product to the parent's.
    """

    job: Job
    parent_side: str
    laminate: Laminate
    stated: Array

    def __repr__(self) -> str:
        plane = format_plane(self.plane_parent, self.parent)
        return f"<TwinnedPlate on {plane} of {self.parent.name}: {self.twin_fraction:.3f} twinned on {self.twin.K1}>"

    @property
    def _product_side(self) -> str:
        return "plus" if self.parent_side == "minus" else "minus"

    @property
    def parent(self) -> Crystal:
        """The crystal in which the plate forms."""
        return getattr(self.job, self.parent_side)

    @property
    def product(self) -> Crystal:
        """The crystal of which the plate is made."""
        return getattr(self.job, self._product_side)

    @property
    def normal(self) -> Array:
        """(3,) the unit normal of the habit plane."""
        return self.laminate.normal

    @property
    def shape_strain(self) -> Array:
        """(3,) the plate's displacement for each unit of distance along ``normal``."""
        return self.laminate.shape_strain

    @property
    def twin_fraction(self) -> float:
        """The volume fraction of the minor twin."""
        return self.laminate.fraction

    @property
    def twin(self) -> Twin:
        """The twin's type, shear and elements, in indices of the major twin."""
        return self.laminate.twin

    @property
    def orientations(self) -> Array:
        """(2, 3, 3) the rotations from the Cartesian axes of the major and the minor twin to those of the parent."""
        return self.laminate.orientations

    @property
    def residual(self) -> float:
        """The largest entry by which the average deformation of the twins differs from an invariant-plane strain."""
        return self.laminate.residual

    @property
    def plane_parent(self) -> Array:
        """(hkl) of the habit plane in the parent, scaled to unit length."""
        return unit(self.parent.cell @ self.normal)

    @property
    def plane_product(self) -> Array:
        """(hkl) of the habit plane in the major twin, scaled to unit length."""
        return unit(self.product.cell @ (self.normal @ self.orientations[0]))

    @property
    def plane_minus(self) -> Array:
        """Whichever of ``plane_parent`` and ``plane_product`` is in minus."""
        return self.plane_parent if self.parent_side == "minus" else self.plane_product

    @property
    def plane_plus(self) -> Array:
        """Whichever of ``plane_parent`` and ``plane_product`` is in plus."""
        return self.plane_product if self.parent_side == "minus" else self.plane_parent

    @property
    def misorientation(self) -> float:
        """The degrees between the major twin's orientation and the stated one."""
        return float(np.degrees(rotation_angle(self.orientations[0] @ self.stated.T)))

    @cached_property
    def twin_job(self) -> Job:
        """The job for the boundary between the major twin, as minus, and the minor one. Solve it for its lines."""
        return twin_boundary_job(self.job, self._product_side, self.laminate)

    def equivalents(self) -> tuple["TwinnedPlate", ...]:
        """Return all the plates that the parent's symmetry makes of this one, which comes first."""
        return tuple(replace(self, laminate=laminate) for laminate in equivalent_laminates(self.laminate, self.parent))

    def pair_angles(self, reference: ReferenceState) -> tuple[float, float]:
        """Return the degrees between a relationship's parallel planes, and its directions, in the major twin."""
        order = [0, 1] if self.parent_side == "minus" else [1, 0]
        plane_parent, plane_product = reference.planes[order]
        direction_parent, direction_product = reference.directions[order]
        in_parent = np.array([plane_parent @ self.parent.reciprocal, direction_parent @ self.parent.cell])
        in_product = np.array([plane_product @ self.product.reciprocal, direction_product @ self.product.cell])
        between_planes, between_directions = angle_between(in_parent, in_product @ self.orientations[0].T).tolist()
        return between_planes, between_directions

    @property
    def shape_direction_label(self) -> str:
        """The direction of the shape strain, in indices of the parent."""
        return format_direction(self.parent.reciprocal @ self.shape_strain, self.parent)

    @property
    def twin_plane_label(self) -> str:
        """The plane of the parent that becomes the twin plane."""
        return format_plane(self.parent.cell @ self.laminate.twin_normal, self.parent)

    def entries(self, reference: ReferenceState) -> dict[str, Any]:
        """Return plain JSON for use within the saved result that has this reference state."""
        dilatation = float(self.shape_strain @ self.normal)
        return {
            "parent": self.parent_side,
            "plane_minus": self.plane_minus.tolist(),
            "plane_minus_indices": format_plane(self.plane_minus, self.job.minus),
            "plane_plus": self.plane_plus.tolist(),
            "plane_plus_indices": format_plane(self.plane_plus, self.job.plus),
            "normal": self.normal.tolist(),
            "twin_fraction": self.twin_fraction,
            "twin": self.twin.entries(),
            "twin_plane_parent": self.twin_plane_label,
            "shape_strain": self.shape_strain.tolist(),
            "shape_strain_size": float(np.linalg.norm(self.shape_strain)),
            "shape_strain_direction": self.shape_direction_label,
            "shear": float(np.linalg.norm(self.shape_strain - dilatation * self.normal)),
            "dilatation": dilatation,
            "orientations": self.orientations.tolist(),
            "deformations": self.laminate.deformations.tolist(),
            "misorientation": self.misorientation,
            "pair_angles": list(self.pair_angles(reference)),
            "copies": len(self.equivalents()),
            "residual": self.residual,
            "twin_job": self.twin_job.keys,
        }


def twin_numbers(plates: Sequence[TwinnedPlate]) -> list[int]:
    """Return, for each plate, the number of its twin from 1. Plates whose twins are equivalent share one."""
    number_of_kind: dict[tuple[str, float, float], int] = {}
    numbers = []
    for plate in plates:
        kind = (plate.twin.type, round(plate.twin.shear, ORDER_DECIMALS), round(plate.twin_fraction, ORDER_DECIMALS))
        numbers.append(number_of_kind.setdefault(kind, len(number_of_kind) + 1))
    return numbers


def twin_job_files(plates: Sequence[TwinnedPlate], folder: Path) -> dict[str, str]:
    """Return the text of the job file for each twin of the plates that a job seeks, by its name in a folder."""
    files: dict[str, str] = {}
    for twin_number, plate in zip(twin_numbers(plates), plates, strict=True):
        if seeks_plate(plate.job):
            files.setdefault(f"twin-{twin_number}.toml", plate.twin_job.to_toml(folder))
    return files


@dataclass(frozen=True, eq=False)
class Transformation:
    """How the lattice of a parent becomes that of a product, and the twinned plates that follow.

    Attributes:
        parent_side: Which crystal is the parent: "minus" or "plus".
        correspondence: The deformation from one lattice to the other.
        plates: One plate of each kind.
    """

    parent_side: str
    correspondence: Correspondence
    plates: tuple[TwinnedPlate, ...]

    @property
    def one_crystal_fits(self) -> bool:
        """Whether a single crystal of the product nearly has an undistorted plane."""
        least, middle, greatest = self.correspondence.principal_stretches
        return bool(abs(middle - 1) <= FITTING_STRAIN_FRACTION * (greatest - least))

    @property
    def needs_twins(self) -> bool:
        """Whether only twinned plates fit, in a product that has its parent's composition, as a martensite does."""
        keeps_composition = self.correspondence.parent.formula == self.correspondence.product.formula
        return keeps_composition and bool(self.plates) and not self.one_crystal_fits

    def entries(self) -> dict[str, Any]:
        """Return plain JSON, without the plates."""
        return {
            "parent": self.parent_side,
            "correspondence": [list(pair) for pair in self.correspondence.labels],
            "stretch": self.correspondence.stretch.tolist(),
            "principal_stretches": self.correspondence.principal_stretches.tolist(),
            "one_crystal_fits": self.one_crystal_fits,
        }


def seeks_plate(job: Job) -> bool:
    """Return whether a job leaves its plane open, and does not say which lines it wants."""
    settings = settings_of(job)
    return "inclination" in settings.natural.free and not settings.modes.use


def transformation_of(job: Job, reference: ReferenceState) -> Transformation | None:
    """Return the transformation between a job's crystals in the orientation that its reference state stands for.

    The parent is the crystal of higher symmetry, or else minus.

    Returns:
        None at a fixed geometry, between two grains of one crystal, and where the lattices do not correspond.
    """
    if not settings_of(job).natural.free or np.array_equal(job.minus.cell, job.plus.cell):
        return None
    plus_to_minus = reference.minus.orientation.T @ reference.tilt @ reference.plus.orientation
    if len(laue_rotations(job.plus)) > len(laue_rotations(job.minus)):
        parent_side = "plus"
        stated = plus_to_minus.T
        correspondence = lattice_correspondence(job.plus, job.minus, stated)
    else:
        parent_side = "minus"
        stated = plus_to_minus
        correspondence = lattice_correspondence(job.minus, job.plus, stated)
    if correspondence is None:
        return None
    plates = [
        TwinnedPlate(job, parent_side, laminate, stated) for laminate in twinned_laminates(correspondence, stated)
    ]
    return Transformation(parent_side, correspondence, tuple(plates))
