"""The coherent reference state of two crystals.

The *frame* has e3 along the terrace normal, from minus into plus, e1 along the stated parallel directions, and
e2 = e3 x e1. Lattices are rows of Cartesian vectors in that frame, in angstrom. Rotations and deformation gradients act
on columns.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe._saved import Saved, fields_from_dict, fields_to_dict
from interface_gfbe.crystal.crystal import Crystal
from interface_gfbe.crystal.indices import format_direction, format_plane, format_vector
from interface_gfbe.lattice.coincidence import coincidence
from interface_gfbe.lattice.plane_matching import determinants
from interface_gfbe.lattice.reduction import reduce_integer_rows
from interface_gfbe.lattice.short_vectors import shortest_length
from interface_gfbe.reference.rounding import ROUNDING_MARGIN

# Pairs are always in this order.
SIDE_NAMES = ("minus", "plus")
# e3.
TERRACE_NORMAL = np.array([0.0, 0.0, 1.0])

# The largest 3D Sigma that is sought between two unstrained grains of one cubic lattice.
MAX_CUBIC_SIGMA = 4_000_000
# The same between any other lattices, where a larger one would only reflect the digits to which the lattice parameters
# were typed. It grows by the second number for each lattice point in the terrace's common cell.
MAX_OTHER_SIGMA = 2000
MAX_SIGMA_PER_TERRACE_POINT = 20
# Two cubic cells are those of one lattice if their entries differ by less than this fraction.
SAME_CUBIC_CELL = 1e-12
# Vectors in angstrom that agree to this many decimals get the same label.
LABEL_DECIMALS = 11


def is_cubic(crystal: Crystal) -> bool:
    return crystal.bravais[0] == "c"


def _max_meaningful_sigma(terrace_sigma: int) -> int:
    return MAX_OTHER_SIGMA + MAX_SIGMA_PER_TERRACE_POINT * terrace_sigma


@dataclass(frozen=True, eq=False)
class Side:
    """One crystal in the reference state.

    Attributes:
        crystal: The unstrained crystal in its own Cartesian axes.
        orientation: (3, 3) takes vectors in those axes to the frame, with the two terraces parallel.
        layering: (3, 3) integers; ``layering @ crystal.primitive`` has two rows in the terrace, and a third that
            leads to the next lattice plane along e3.
        lattice: (3, 3) those three vectors in the reference state.
        supercell: (2, 2) integers; ``supercell @ lattice[:2]`` is the terrace's common cell.
        stretch: (3, 3) from the reference state to the natural one, before any rotation. It keeps the terrace flat.
    """

    crystal: Crystal
    orientation: Array
    layering: Array
    lattice: Array
    supercell: Array
    stretch: Array

    @cached_property
    def cell(self) -> Array:
        """(3, 3) the cell that indices refer to, in the reference state."""
        return self.crystal.centring @ np.rint(np.linalg.inv(self.layering)) @ self.lattice

    @cached_property
    def _inverse_cell(self) -> Array:
        return np.linalg.inv(self.cell)

    @property
    def primitive(self) -> Array:
        """(3, 3) the vectors of ``crystal.primitive``, in the reference state."""
        return np.rint(np.linalg.inv(self.layering)) @ self.lattice

    @property
    def plane_lattice(self) -> Array:
        """(2, 2) the two translations in the terrace, as rows in e1 and e2."""
        return self.lattice[:2, :2]

    @property
    def layer_spacing(self) -> float:
        """The distance between the lattice planes that are parallel to the terrace, in angstrom."""
        return float(self.lattice[2, 2])

    @property
    def sigma(self) -> int:
        """The number of this crystal's lattice points in the terrace's common cell."""
        return abs(int(determinants(self.supercell)))

    @property
    def is_unstrained_cubic(self) -> bool:
        """Whether the lattice is exactly cubic in the reference state, as it is at a cubic grain boundary."""
        return is_cubic(self.crystal) and np.array_equal(self.stretch, np.eye(3))

    def rotations_in_frame(self) -> Array:
        """Return the (k, 3, 3) point group of the unstrained crystal, in the frame."""
        return self.orientation @ self.crystal.rotations @ self.orientation.T

    def indices(self, vectors: Array) -> Array:
        """Return [uvw] of (..., 3) vectors of the reference state."""
        return vectors @ self._inverse_cell

    def label(self, vector: Array) -> str:
        """Return a vector of the reference state as a crystallographer writes it, such as 1/6[11-2]."""
        key = np.round(vector, LABEL_DECIMALS).tobytes()
        if key not in self._labels:
            self._labels[key] = format_vector(self.indices(vector), self.crystal, max_denominator=self._max_denominator)
        return self._labels[key]

    @cached_property
    def _max_denominator(self) -> int | None:
        """Outside cubic grain boundaries, a larger denominator only reflects the digits of the lattice parameters."""
        if self.is_unstrained_cubic:
            return None
        return 3 * _max_meaningful_sigma(self.sigma)

    @cached_property
    def _labels(self) -> dict[bytes, str]:
        """The labels made so far. A long list of modes repeats a few vectors many times."""
        return {}

    def direction_label(self, vector: Array) -> str:
        """Return the direction of a vector of the reference state, such as [11-2]."""
        return format_direction(self.indices(vector), self.crystal)

    @property
    def terrace_label(self) -> str:
        """The terrace in this crystal's indices, such as (111)."""
        return format_plane(self.cell[:, 2], self.crystal)

    def as_dict(self) -> dict[str, Any]:
        """Return everything but the crystal, as plain JSON."""
        return fields_to_dict(self, skip=["crystal"])

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any], crystal: Crystal) -> "Side":
        return fields_from_dict(cls, saved, crystal=crystal)


@dataclass(frozen=True, eq=False)
class Bicrystallography:
    """The lattices that two crystals share in three dimensions.

    Attributes:
        csl: (3, 3) reduced rows of the coincidence-site lattice, in the frame.
        dsc: (3, 3) reduced rows of the displacement-shift-complete lattice, which holds every Burgers vector.
        sigma: The lattice points of (minus, plus) for each point of the CSL.
        step_period: The spacing of CSL planes parallel to the terrace, in angstrom: the height of a pure step.
    """

    csl: Array
    dsc: Array
    sigma: tuple[int, int]
    step_period: float


@dataclass(frozen=True, eq=False)
class ReferenceState(Saved):
    """Two crystals, strained to share a lattice in the terrace.

    Attributes:
        minus, plus: The crystals below and above the terrace.
        layers: The numbers of lattice planes that were stretched to match along e3, or None.
        tilt: (3, 3) turns plus from parallel terraces to the stated relationship; nearly always the identity.
        planes, directions: (2, 3) the relationship's parallel pairs, as (minus, plus) rows of indices.
        title: The relationship's name and variant, if it has one.
        notes: What the user should know about this state.
    """

    minus: Side
    plus: Side
    layers: tuple[int, int] | None
    tilt: Array
    planes: Array
    directions: Array
    title: str = ""
    notes: tuple[str, ...] = ()

    @property
    def sides(self) -> tuple[Side, Side]:
        """(minus, plus)."""
        return self.minus, self.plus

    @property
    def sigma(self) -> tuple[int, int]:
        """The numbers of lattice points of (minus, plus) in the terrace's common cell."""
        return self.minus.sigma, self.plus.sigma

    @property
    def terrace_cell(self) -> Array:
        """(2, 3): the shortest translations that both crystals share in the terrace."""
        return self.minus.supercell @ self.minus.lattice[:2]

    @cached_property
    def cell_edges(self) -> Array:
        """(3, 3) the edges of that cell, and its short diagonal if that could serve as one; otherwise zero."""
        short, long = self.terrace_cell
        diagonal = long - np.sign(short @ long) * short
        if diagonal @ diagonal > long @ long * (1 + ROUNDING_MARGIN):
            diagonal = np.zeros(3)
        return np.array([short, long, diagonal])

    @cached_property
    def shortest_translation(self) -> float:
        """The length of the shortest translation of either crystal, in angstrom."""
        return min(shortest_length(side.crystal.primitive) for side in self.sides)

    @cached_property
    def strain(self) -> float:
        """The largest singular value of in-plane F - I, over both crystals."""
        return max(float(np.linalg.norm(side.stretch[:2, :2] - np.eye(2), 2)) for side in self.sides)

    @property
    def deformations(self) -> tuple[Array, Array]:
        """(F-, F+): from the reference state to the natural crystals in the stated relationship."""
        return self.minus.stretch, self.tilt @ self.plus.stretch

    @cached_property
    def bicrystallography(self) -> Bicrystallography | None:
        """The CSL and the DSC lattice, or None where the crystals share no lattice in three dimensions."""
        max_sigma = _max_meaningful_sigma(max(self.sigma))
        # The crystals' own short bases keep the transition matrix accurate on high-index terraces.
        if all(side.is_unstrained_cubic for side in self.sides):
            bases = [side.crystal.primitive @ side.orientation.T @ np.linalg.inv(side.stretch).T for side in self.sides]
            if np.allclose(self.minus.crystal.cell, self.plus.crystal.cell, rtol=SAME_CUBIC_CELL, atol=0):
                max_sigma = MAX_CUBIC_SIGMA
        else:
            bases = [side.primitive for side in self.sides]
        basis_minus, basis_plus = bases
        lattices = coincidence(basis_minus, basis_plus, max_sigma)
        if lattices is None:
            return None

        # These are coefficients of the primitive cell of minus.
        csl = np.array(reduce_integer_rows(lattices.csl_first, basis_minus))
        dsc = np.array(reduce_integer_rows(lattices.dsc_first, basis_minus)) / lattices.denominator
        terrace_indices = np.rint(np.linalg.inv(self.minus.layering)[:, 2]).astype(np.int64)
        layers_per_csl_plane = np.gcd.reduce(csl @ terrace_indices)
        return Bicrystallography(
            csl=csl @ basis_minus,
            dsc=dsc @ basis_minus,
            sigma=lattices.sigma,
            step_period=layers_per_csl_plane * self.minus.layer_spacing,
        )

    def as_dict(self) -> dict[str, Any]:
        """Return plain JSON, with the two crystals."""
        return {**self._head(), **self.entries(), "crystals": [side.crystal.as_dict() for side in self.sides]}

    def entries(self) -> dict[str, Any]:
        """Return the entries of ``as_dict`` for use within a saved form that holds the crystals."""
        lattices = self.bicrystallography
        e1 = [format_direction(side.crystal.reciprocal @ side.orientation[0], side.crystal) for side in self.sides]
        return {
            "sigma": list(self.sigma),
            "strain": self.strain,
            "lattice_minus": self.minus.lattice.tolist(),
            "lattice_plus": self.plus.lattice.tolist(),
            "terrace": [side.terrace_label for side in self.sides],
            "e1": e1,
            "terrace_cell": self.terrace_cell.tolist(),
            "terrace_cell_minus": [self.minus.label(row) for row in self.terrace_cell],
            "terrace_cell_plus": [self.plus.label(row) for row in self.terrace_cell],
            "layers": None if self.layers is None else list(self.layers),
            "sigma_3d": None if lattices is None else list(lattices.sigma),
            "csl": None if lattices is None else lattices.csl.tolist(),
            "dsc": None if lattices is None else lattices.dsc.tolist(),
            "step_period": None if lattices is None else float(lattices.step_period),
            "relationship": self.title,
            "planes": self.planes.tolist(),
            "directions": self.directions.tolist(),
            "tilt": self.tilt.tolist(),
            "minus": self.minus.as_dict(),
            "plus": self.plus.as_dict(),
            "notes": list(self.notes),
        }

    @classmethod
    def from_dict(
        cls, saved: Mapping[str, Any], minus: Crystal | None = None, plus: Crystal | None = None
    ) -> "ReferenceState":
        """Restore a state from ``as_dict``, or from ``entries`` if its two crystals are given."""
        if minus is None or plus is None:
            minus, plus = [Crystal.from_dict(crystal) for crystal in saved["crystals"]]
        layers = saved["layers"]
        return cls(
            minus=Side.from_dict(saved["minus"], minus),
            plus=Side.from_dict(saved["plus"], plus),
            layers=(layers[0], layers[1]) if layers else None,
            tilt=np.array(saved["tilt"]),
            planes=np.array(saved["planes"]),
            directions=np.array(saved["directions"]),
            title=saved["relationship"],
            notes=tuple(saved["notes"]),
        )
