"""One crystal of a cell: which of its units lie in it, how far they move at the start, and the box round both.

Points are rows in angstrom, in the cell's axes, with the mean plane of the first interface at z = 0.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.cell.motif import Motif
from interface_gfbe.atoms.cell.solid import Solid, UnitGeometry
from interface_gfbe.atoms.cell.staircase import Staircase
from interface_gfbe.atoms.cell.terminations import Terrace
from interface_gfbe.atoms.periodic import HEIGHT_SLACK, SAME_HEIGHT, Layers, least_tilted, upright_vector
from interface_gfbe.errors import InputError
from interface_gfbe.lattice.short_vectors import points_near

# For an upright box with two interfaces, a crystal's thickness may change by this fraction.
UPRIGHT_SLACK = 0.25
# The most lattice vectors across each crystal that are tried for it. All pairs of them are compared.
MAX_UPRIGHT_VECTORS = 400
# What a shear of the box weighs there against the same relative error in a crystal's thickness.
SHEAR_WEIGHT = 200
# Angstrom: the least distance over which the field of one interface gives way to that of the other.
LEAST_BLEND_DISTANCE = 1e-3


@dataclass(frozen=True, eq=False)
class Recipe:
    """How to fill a cell. Lengths are in angstrom.

    Attributes:
        thickness: Of (minus, plus).
        periodic: Whether there is a second interface in place of two free surfaces.
        vacuum: Between the free surfaces of two copies of the box.
        repeat: Copies of the cell along its two edges.
        shift: (3,): of plus from its registry, in the cell's axes.
        start: The displacements that the atoms start with.
        stiffness: Of (minus, plus) in the cell's axes, for the elastic start.
        min_distance: Atoms nearer than this overlap; None goes by their usual distance.
        stoichiometric: Whether atoms are removed to leave whole formulas.
        seed: For the filling of partly occupied sites.
        counted: Whether each crystal's thickness is an exact number of its layers.
        upright: The shear that may make a box with two interfaces upright; None lets it lean.
        neutral: Whether ions are removed against a terrace's own charge; None leaves that to its kind.
        chosen_terminations: Whether the user chose them, so that what they hold beyond whole formulas is meant.
    """

    thickness: tuple[float, float]
    periodic: bool = False
    vacuum: float = 20.0
    repeat: tuple[int, int] = (1, 1)
    shift: Array = field(default_factory=lambda: np.zeros(3))
    start: Literal["coherent", "elastic", "rigid", "slip"] = "coherent"
    stiffness: tuple[Array, Array] | None = None
    min_distance: float | None = None
    stoichiometric: bool = True
    seed: int = 0
    counted: tuple[bool, bool] = (False, False)
    upright: float | None = None
    neutral: bool | None = None
    chosen_terminations: bool = False

    @property
    def periodic_axes(self) -> int:
        return 3 if self.periodic else 2


@dataclass(frozen=True, eq=False)
class GrainUnits:
    """The units of one crystal that lie in the cell, before any displacement.

    Attributes:
        centres: (n, 3).
        motif_units: (n,): which unit of the motif each is.
        excess: For each unit of the motif, how many there are at the first interface beyond a crystal that is smeared
            out and ends there. It is a sum over a window that fades across one lattice plane, so it does not depend on
            where the window ends.
        terrace_excess: The part of that which flat terraces alone would have.
    """

    centres: Array
    motif_units: Array
    excess: Array
    terrace_excess: Array


@dataclass(frozen=True, eq=False)
class Grain:
    """One crystal of a cell.

    Attributes:
        side: 0 for minus and 1 for plus.
        solid: The crystal.
        stairs: The stepped surface at which it ends.
        terrace: Where it ends on each terrace of that.
        recipe: How the cell is filled.
        across: (3,): its lattice vector from the first interface to the second; None if it ends at a free surface.
    """

    side: int
    solid: Solid
    stairs: Staircase
    terrace: Terrace
    recipe: Recipe
    across: Array | None = None

    @property
    def sign(self) -> int:
        """The direction along z from the first interface into this crystal."""
        return 1 if self.side else -1

    @property
    def F(self) -> Array:
        """(3, 3): takes its columns from the reference state into the cell."""
        return self.stairs.deformation(self.side)

    @property
    def thickness(self) -> float:
        """As asked for."""
        return self.recipe.thickness[self.side]

    @property
    def is_counted(self) -> bool:
        """Whether that is an exact number of its layers."""
        return self.recipe.counted[self.side]

    @property
    def _reference_motif(self) -> Motif:
        return self.terrace.motifs[self.side]

    @cached_property
    def motif(self) -> Motif:
        """Its motif in the cell."""
        return self._reference_motif.deformed(self.F)

    @cached_property
    def units(self) -> UnitGeometry:
        """The units of that motif."""
        return self.solid.unit_geometry(self._reference_motif, self.terrace.cuts[self.side], self.F)

    @property
    def _shift(self) -> Array:
        """(3,): the user's shift, which moves plus alone."""
        return self.recipe.shift if self.side else np.zeros(3)

    @cached_property
    def _cut_height(self) -> float:
        """The terrace coordinate at which it ends."""
        return self.terrace.cuts[self.side] + np.linalg.solve(self.F, self._shift)[2]

    @property
    def second_slide(self) -> Array:
        """(3,): how far the steps of the second interface lie back from the end of ``across``. Only minus slides."""
        return np.zeros(3) if self.side else self.F @ self.terrace.reversed_shift

    @property
    def terrace_area(self) -> float:
        """The area of the cell's terraces, in the reference state."""
        edges = self.stairs.cell.edges @ np.linalg.inv(self.F).T
        return abs(float(np.cross(*edges)[2]))

    def spanning(self) -> "Grain":
        """Return the grain with a lattice vector across it that has about its thickness, and leans little."""
        slack = 0 if self.is_counted else HEIGHT_SLACK
        return replace(self, across=self.sign * upright_vector(self.motif.lattice, self.thickness, slack))

    def _is_inside(self, points: Array) -> Array:
        """Return whether points lie on this crystal's side of the stepped surface."""
        return self.sign * (self.stairs.heights(points, self.side) - self._cut_height) > 0

    def _from_second_interface(self, points: Array) -> Array:
        """Return the points that lie to the first interface as these do to the second."""
        assert self.across is not None
        return points - self.across + self.second_slide

    def _free_surface_depths(self, reference_heights: Array) -> Array:
        """Return how far from the interface each unit of the motif ends, given their heights in the reference state.

        A free surface cuts between whole repeats, which keeps the termination. In a compound it cuts between whole
        primitive cells, or the interface would lose the atoms that the surface has too many of.
        """
        if self.is_counted:
            return np.full(len(reference_heights), self.thickness + self.sign * self._cut_height)
        if len(self._reference_motif.formula) == 1:
            levels = reference_heights * self.stairs.cell.terrace_normal[2]
        else:
            levels = self.units.centres[:, 2]
        return self.thickness + self.sign * (levels - levels.mean() + self._shift[2])

    def placed_units(self) -> GrainUnits:
        """Return the units that lie between the first interface and the far boundary."""
        reference_motif = self._reference_motif
        reference_heights = self.solid.unit_geometry(reference_motif, self.terrace.cuts[self.side]).centres[:, 2]
        layers = Layers(self.motif.lattice, self.stairs.cell.edges)
        origin = self.F @ self.stairs.origin(self.side) + self._shift
        # Lattice points are made this far beyond a mean plane, which is well past any step.
        margin = 1.5 * (self.stairs.amplitude + abs(self._cut_height)) + np.linalg.norm(self._shift) + 1
        if self.across is None:
            far_depths = self._free_surface_depths(reference_heights)
        else:
            far_depths = np.full(len(reference_heights), abs(self.across[2]) + margin)

        centres = []
        excess = []
        for centre, far_depth in zip(self.units.centres, far_depths, strict=True):
            bottom, top = sorted((-self.sign * margin, self.sign * far_depth))
            points = layers.points(centre + origin, bottom, top)
            is_kept = self._is_inside(points)
            excess.append(is_kept.sum() - _smeared_count(self.sign * points[:, 2], layers.spacing))
            if self.across is not None:
                is_kept &= ~self._is_inside(self._from_second_interface(points))
            centres.append(points[is_kept])

        smeared_edges = reference_heights + reference_motif.lattice[2, 2] / 2
        cell_volume = abs(np.linalg.det(reference_motif.lattice))
        return GrainUnits(
            centres=np.vstack(centres),
            motif_units=np.repeat(np.arange(len(centres), dtype=np.int32), [len(points) for points in centres]),
            excess=np.array(excess),
            terrace_excess=-self.sign * smeared_edges * self.terrace_area / cell_volume,
        )

    @property
    def is_displaced(self) -> bool:
        """Whether its atoms start away from their places in the evenly strained crystal."""
        return self.recipe.start != "rigid" and bool(self.stairs.cell.network.arrays)

    def _field(self, points: Array, widening: float, *, reverse: bool) -> Array:
        """Return the displacements of one interface alone."""
        if self.recipe.stiffness is not None:
            return self.stairs.elastic(points, self.side, self.recipe.stiffness, reverse, widening)
        return self.stairs.gathering(points, self.side, max(self.terrace.separation, 0), widening)

    def displacements(self, points: Array, widening: float) -> Array:
        """Return the (n, 3) starting displacements at these points, with this factor on the width of the lines."""
        first_field = self._field(points, widening, reverse=False)
        if self.across is None:
            return first_field
        # Each interface's field must die out before the other one, whose terraces it would spoil.
        clearance = self.stairs.amplitude + max(self.terrace.separation, 0) / 2
        blend_distance = max(abs(self.across[2]) - 2 * clearance, LEAST_BLEND_DISTANCE)
        progress = np.clip((self.sign * points[:, 2:] - clearance) / blend_distance, 0, 1)
        weight = np.sin(np.pi / 2 * progress) ** 2
        second_field = self._field(self._from_second_interface(points), widening, reverse=True)
        return (1 - weight) * first_field + weight * second_field


def _smeared_count(depths: Array, spacing: float) -> float:
    """Return how many points a smeared lattice has from depth 0 to half a spacing beyond its last plane.

    Args:
        depths: (n,): of the points of whole planes, along the direction into the crystal.
        spacing: Of the planes.
    """
    if not len(depths):
        return 0.0
    planes = np.rint(np.ptp(depths) / spacing) + 1
    return len(depths) / planes * (depths.max() / spacing + 0.5)


class BoxedGrains(NamedTuple):
    """Two crystals in a box.

    Attributes:
        grains: (minus, plus).
        box: (3, 3) rows.
        interfaces: (1 or 2, 3): a point on the mean plane of each, in the box's coordinates.
    """

    grains: tuple[Grain, Grain]
    box: Array
    interfaces: Array


def boxed_grains(solids: tuple[Solid, Solid], stairs: Staircase, terrace: Terrace, recipe: Recipe) -> BoxedGrains:
    """Return the two crystals of a cell, with the box round them.

    Raises:
        InputError: If a box that must be upright leans too much.
    """
    minus = Grain(0, solids[0], stairs, terrace, recipe)
    plus = Grain(1, solids[1], stairs, terrace, recipe)
    edges = stairs.cell.edges
    if not recipe.periodic:
        box = np.vstack([edges, [0, 0, sum(recipe.thickness) + recipe.vacuum]])
        return BoxedGrains((minus, plus), box, np.array([[0, 0, recipe.thickness[0] + recipe.vacuum / 2]]))

    # What the third edge has besides the vectors across the crystals. A shift that opens the first terrace opens the
    # second by as much.
    normal = stairs.cell.terrace_normal
    closure = (terrace.reversed_lift + 2 * recipe.shift @ normal) * normal + minus.second_slide
    minus = minus.spanning()
    plus = plus.spanning()
    if recipe.upright is not None:
        minus, plus = _least_leaning(minus, plus, closure)
    assert minus.across is not None and plus.across is not None

    box = least_tilted(np.vstack([edges, plus.across - minus.across + closure]))
    if recipe.upright is not None:
        _check_shear(box, limit=recipe.upright)
    first = np.array([0, 0, -minus.across[2]])
    second = first + plus.across + [0, 0, (terrace.reversed_height * normal + recipe.shift)[2]]
    return BoxedGrains((minus, plus), box, np.array([first, second]))


def _check_shear(box: Array, limit: float) -> None:
    shear = np.linalg.norm(box[2, :2]) / box[2, 2]
    if shear > limit:
        raise InputError(
            f"With two interfaces the box leans by {shear:.1%} at best, and shearing it upright would pass "
            f"the limit of {limit:.1%}. Take free surfaces, raise atoms.max_strain, or set atoms.thickness to "
            f"{np.ceil(box[2, 2] / 2 * shear / limit):g} or more."
        )


def _vectors_across(grain: Grain) -> tuple[Array, Array]:
    """Return (k, 3) lattice vectors that could span a crystal, and their (k,) relative errors, the least first."""
    assert grain.across is not None
    height = abs(grain.across[2])
    lattice = grain.motif.lattice
    slack = SAME_HEIGHT if grain.is_counted else UPRIGHT_SLACK * height
    radius = max(slack, 1.5 * np.linalg.norm(lattice[:2], axis=1).max())
    vectors = points_near(lattice, grain.across[None], np.array([radius]))[1] @ lattice
    vectors = vectors[np.abs(vectors[:, 2] - grain.across[2]) <= slack]
    misses = np.linalg.norm(vectors - [0, 0, grain.sign * grain.thickness], axis=1)
    best = np.argsort(misses.round(6), kind="stable")[:MAX_UPRIGHT_VECTORS]
    return vectors[best], misses[best] / height


def _least_leaning(minus: Grain, plus: Grain, closure: Array) -> tuple[Grain, Grain]:
    """Return the crystals with those vectors across them that make the edge plus - minus + closure lean least."""
    edges = minus.stairs.cell.edges
    minus_vectors, minus_errors = _vectors_across(minus)
    plus_vectors, plus_errors = _vectors_across(plus)
    # Rows are the choices for minus, and columns those for plus.
    third_edges = plus_vectors - minus_vectors[:, None] + closure
    fractions = third_edges[..., :2] @ np.linalg.inv(edges[:, :2])
    shears = np.linalg.norm((fractions - np.rint(fractions)) @ edges, axis=-1) / third_edges[..., 2]
    penalties = SHEAR_WEIGHT * shears + minus_errors[:, None] + plus_errors
    row, column = np.unravel_index(penalties.round(6).argmin(), penalties.shape)
    return replace(minus, across=minus_vectors[row]), replace(plus, across=plus_vectors[column])
