"""The gamma surface of a terrace, from a column of both crystals that is one cell of the terrace wide.

Only total energies are used, so any model serves, and so does a table of energies from elsewhere. The column's two
free faces are taken off as half of a slab of each crystal alone. A *slip* is a (2,) shift of plus along the terrace,
in the frame of the reference state.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.analysis.terrace_symmetry import (
    POSITION_TOLERANCE,
    TerraceOperation,
    terrace_operations,
    translation_onto,
)
from interface_gfbe.atoms.cell.registry import Registry
from interface_gfbe.atoms.cell.terminations import Terrace
from interface_gfbe.atoms.model.engine import NoEnergyError
from interface_gfbe.atoms.model.limits import SHAKE_AMPLITUDE
from interface_gfbe.atoms.model.model import Model
from interface_gfbe.atoms.periodic import Layers
from interface_gfbe.atoms.slabs import TypedPositions, cut_slab, in_vacuum
from interface_gfbe.atoms.snapshot import Snapshot
from interface_gfbe.atoms.units import EV_PER_AREA
from interface_gfbe.energy.gamma import GammaSurface
from interface_gfbe.lattice.neighbours import close_pairs
from interface_gfbe.lattice.normal_forms import hermite_normal_form
from interface_gfbe.lattice.reduction import reduce_basis
from interface_gfbe.reference.state import ReferenceState

# Angstrom: the least depth of each crystal in the column.
COLUMN_DEPTH = 14.0
# The most atoms in a column, of which tens to hundreds must be relaxed.
MAX_COLUMN_ATOMS = 1500
# Each edge of the cell of slips has this many points of the grid,
POINTS = 12
# for every so many angstrom of its length, or part of them.
LENGTH_PER_POINTS = 4.5
# Grid steps: the image of a point of the grid is on the grid if it is this near to another.
ON_GRID_TOLERANCE = 1e-3
# Bonds: plus starts high enough to keep its atoms this far from those of minus.
START_CLEARANCE = 0.9
# Angstrom: a slab has like faces if its elements' heights are symmetric about its middle to within this.
FACE_SYMMETRY_TOLERANCE = 0.05
# This many of the lowest slips are relaxed freely, for the terrace's own energy.
FREELY_RELAXED_SLIPS = 4
# Bonds: a crystal in which one layer slides this far over the next has transformed.
TRANSFORMATION_SLIDE = 0.2
# J/m^2: a slip that is this much below the perfect crystal, or a terrace this much below zero, is so beyond all error.
CLEARLY_NEGATIVE = -1e-3
# Angstrom: crystals that part by this much at their best slip do not bind.
UNBOUND_SEPARATION = 2.5

# The names of the cells that hold one crystal alone.
SLAB_NAMES = ("minus", "plus")


def slip_lattice(reference: ReferenceState) -> Array:
    """Return (2, 2) rows: the reduced lattice that the translations of both crystals in the terrace span together."""
    # In units of the terrace's cell over this scale, the translations of both crystals are whole numbers.
    scale = int(np.lcm(*reference.sigma))
    translations = np.vstack([np.linalg.inv(side.supercell) for side in reference.sides])
    generators = np.rint(scale * translations).astype(int)
    lattice = np.array(hermite_normal_form(generators.tolist())) / scale @ reference.terrace_cell[:, :2]
    return reduce_basis(lattice) @ lattice


@dataclass(frozen=True, eq=False)
class Column:
    """The cells whose energies make the gamma surface of a terrace between ordered crystals.

    Each cell has a name: "slip_03_07" for a point of the grid of slips, and "minus" or "plus" for one crystal alone.

    Attributes:
        reference: The reference state, which has the terrace's cell.
        registry: The two crystals with their possible cuts.
        terrace: The chosen cuts, and the crystals as they are set together at no slip.
        species: The elements, which the cells' types index.
    """

    reference: ReferenceState
    registry: Registry
    terrace: Terrace
    species: tuple[str, ...]

    # The crystals

    @cached_property
    def _edges(self) -> Array:
        """(2, 3): the terrace's cell, made right-handed."""
        edges = self.reference.terrace_cell
        return edges * [[1], [np.sign(np.linalg.det(edges[:, :2]))]]

    @property
    def area(self) -> float:
        """Of the terrace's cell, in square angstrom."""
        return float(np.linalg.det(self._edges[:, :2]))

    @cached_property
    def bond(self) -> float:
        """The shortest bond of either crystal, in angstrom."""
        return min(float(motif.bonds.min()) for motif in self.terrace.motifs)

    def _crystal(self, side: int, *, below: bool, above: bool) -> TypedPositions:
        """Return one cell of a crystal, sorted by height, in whole lattice planes below its cut, above it or both."""
        motif = self.terrace.motifs[side]
        cut = self.terrace.cuts[side]
        layers = Layers(motif.lattice, self._edges)
        depth = np.ceil(COLUMN_DEPTH / layers.spacing) * layers.spacing
        atom_count = 2 * depth * self.area * motif.site_density
        if atom_count > MAX_COLUMN_ATOMS:
            raise NoEnergyError(
                f"a column one cell of the terrace wide has {atom_count:,.0f} atoms, and the limit is "
                f"{MAX_COLUMN_ATOMS:,}. Take a reference state with a smaller cell"
            )
        bottom = cut - depth if below else cut
        top = cut + depth if above else cut
        positions, sites = cut_slab(layers, motif.positions, bottom, top)
        site_types = np.array([self.species.index(kind[0][0]) for kind in motif.kinds])
        order = np.argsort(positions[:, 2].round(6), kind="stable")
        return TypedPositions(positions[order], site_types[sites[order]])

    @cached_property
    def _lower(self) -> TypedPositions:
        return self._crystal(0, below=True, above=False)

    @cached_property
    def _upper(self) -> TypedPositions:
        return self._crystal(1, below=False, above=True)

    @cached_property
    def is_perfect(self) -> bool:
        """Whether plus only continues minus, so that the terrace is no interface."""
        minus_continued = self._crystal(0, below=False, above=True)
        shift = translation_onto(minus_continued, self._upper, self._edges[:, :2])
        return shift is not None and self.same_slip(shift, np.zeros(2))

    # The grid of slips

    @cached_property
    def lattice(self) -> Array:
        """(2, 2): the periods of the gamma surface, which span the cell of slips."""
        return slip_lattice(self.reference)

    @cached_property
    def counts(self) -> Array:
        """(2,): the points of the grid along each of those."""
        return POINTS * np.ceil(np.linalg.norm(self.lattice, axis=1) / LENGTH_PER_POINTS).astype(int)

    def same_slip(self, first: Array, second: Array, tolerance: float = POSITION_TOLERANCE) -> bool:
        """Return whether two slips differ by a period, to within a tolerance in angstrom."""
        fractions = (first - second) @ np.linalg.inv(self.lattice)
        return bool(np.linalg.norm((fractions - np.rint(fractions)) @ self.lattice) < tolerance)

    @cached_property
    def operations(self) -> list[TerraceOperation]:
        """The symmetry of the terrace."""
        return terrace_operations(self._lower, self._upper, self._edges[:, :2])

    @cached_property
    def _representatives(self) -> Array:
        """For each point of the grid, row by row, the index of the first point that symmetry makes equal to it."""
        points = np.indices(self.counts.tolist()).reshape(2, -1).T
        steps = self.lattice / self.counts[:, None]
        image_indices = []
        for operation in self.operations:
            images = operation.slip(points @ steps) @ np.linalg.inv(steps)
            if np.abs(images - np.rint(images)).max() < ON_GRID_TOLERANCE:
                rows, columns = (np.rint(images).astype(int) % self.counts).T
                image_indices.append(rows * self.counts[1] + columns)
        return np.min(image_indices, axis=0)

    def _slip_name(self, index: int) -> str:
        row, column = divmod(index, self.counts[1])
        return f"slip_{row:02d}_{column:02d}"

    @cached_property
    def grid_names(self) -> list[str]:
        """The name of the cell that stands for each point of the grid, row by row."""
        return [self._slip_name(index) for index in self._representatives]

    @cached_property
    def slips(self) -> dict[str, Array]:
        """The slips that symmetry leaves distinct, by the names of their cells."""
        slips = {}
        for index in np.unique(self._representatives):
            fractions = np.divide(divmod(index, self.counts[1]), self.counts)
            slips[self._slip_name(index)] = (fractions - np.rint(fractions)) @ self.lattice
        return slips

    # The cells

    @property
    def names(self) -> list[str]:
        """The names of all the cells that are needed. A perfect crystal at no slip serves as its own slab."""
        if self.is_perfect:
            return list(self.slips)
        return [*self.slips, *SLAB_NAMES]

    @cached_property
    def _to_box_axes(self) -> Array:
        """(3, 3): turns rows from the frame into a box's axes, which have the first edge along x."""
        cosine, sine, _ = self._edges[0] / np.linalg.norm(self._edges[0])
        return np.array([[cosine, -sine, 0], [sine, cosine, 0], [0, 0, 1]])

    def _in_box(self, positions: Array, types: Array) -> Snapshot:
        edges = np.tril(self._edges @ self._to_box_axes)
        return in_vacuum(edges, positions @ self._to_box_axes, types, self.species)

    def _joined(self, upper_positions: Array) -> Snapshot:
        """Return minus, followed by plus at these positions."""
        positions = np.vstack([self._lower.positions, upper_positions])
        return self._in_box(positions, np.concatenate([self._lower.types, self._upper.types]))

    def _clearing_lift(self, joined: Snapshot) -> float:
        """Return how far plus must rise so that none of its atoms is within ``START_CLEARANCE`` of one of minus."""
        clearance = START_CLEARANCE * self.bond
        first, second, vectors = close_pairs(joined.positions, joined.box, 2, clearance)
        lower_count = len(self._lower.types)
        across = vectors[(first < lower_count) & (second >= lower_count)]
        needed_heights = np.sqrt(np.maximum(clearance**2 - (across[:, :2] ** 2).sum(axis=1), 0))
        return (needed_heights - across[:, 2]).max(initial=0)

    def cell(self, name: str) -> Snapshot:
        """Return the unrelaxed cell with one of the ``names``, in vacuum and with its atoms sorted by height."""
        if name in SLAB_NAMES:
            slab = self._crystal(SLAB_NAMES.index(name), below=True, above=True)
            return self._in_box(slab.positions, slab.types)
        slipped = self._upper.positions + [*self.slips[name], 0]
        lift = self._clearing_lift(self._joined(slipped))
        return self._joined(slipped + [0, 0, lift])

    # From their energies to the gamma surface

    def _has_like_faces(self, side: int) -> bool:
        """Return whether a slab of one crystal has its elements at the same heights when it is upside down."""
        positions, types = self._crystal(side, below=True, above=True)
        for kind in np.unique(types):
            heights = positions[types == kind, 2] - positions[:, 2].mean()
            if np.abs(heights + heights[::-1]).max() > FACE_SYMMETRY_TOLERANCE:
                return False
        return True

    def check_faces(self) -> None:
        """Raise ``NoEnergyError`` for crystals whose slabs do not tell the energy of the column's faces."""
        for solid, side, number in zip(self.registry.solids, self.reference.sides, self.terrace.numbers, strict=True):
            if solid.vacuum is not None:
                raise NoEnergyError(f"{side.crystal.name} is a slab in vacuum, and no elastic half-space")
            if solid.cuts[number - 1].polar:
                raise NoEnergyError(f"{side.crystal.name} is polar on this terrace, so a column has no one energy")
        if self.is_perfect:
            return
        for index, side in enumerate(self.reference.sides):
            if not self._has_like_faces(index):
                raise NoEnergyError(
                    f"a slab of {side.crystal.name} has two unlike faces on this terrace, whose energy then depends on "
                    "chemical potentials. Try other atoms.terminations, or use gfbe relax"
                )

    def excess(self, energies: Mapping[str, float], name: str) -> float:
        """Return the energy in J/m^2 of the terrace in one cell, from the total energies in eV by name."""
        if self.is_perfect:
            without_terrace = energies[self._slip_name(0)]
        else:
            without_terrace = float(np.mean([energies[slab] for slab in SLAB_NAMES]))
        return float(energies[name] - without_terrace) * EV_PER_AREA / self.area

    def surface(self, energies: Mapping[str, float]) -> GammaSurface:
        """Return the gamma surface, from each cell's energy in eV once it has relaxed along the normal."""
        self.check_faces()
        excess = np.reshape([self.excess(energies, name) for name in self.grid_names], self.counts)
        if self.is_perfect and excess.min() < CLEARLY_NEGATIVE:
            raise NoEnergyError(
                f"the terrace is unstable: a slip takes the perfect crystal {-1000 * excess.min():.3g} mJ/m^2 lower"
            )
        mean_bond = float(np.mean([motif.bonds.min() for motif in self.terrace.motifs]))
        surface = GammaSurface(
            self.lattice, excess, self.terrace.separation, mean_bond, terrace_energy=0.0, best=np.zeros(3)
        )
        if self.is_perfect:
            return surface
        best_slip = surface.hollows[0]
        return replace(surface, terrace_energy=float(surface.at(best_slip)[0]), best=np.append(best_slip, 0))

    def shift_in(self, positions: Array) -> Array:
        """Return (3,): how far plus lies from its registry, if the atoms of a slip's cell have moved to here."""
        start = np.vstack([self._lower.positions, self._upper.positions])
        displacements = positions @ self._to_box_axes.T - start
        heights = start[:, 2]
        is_inner = (np.abs(heights) > COLUMN_DEPTH / 4) & (np.abs(heights) < 3 * COLUMN_DEPTH / 4)

        def displacement_at_cut(in_crystal: Array) -> Array:
            # A crystal under strain relaxes evenly, so its displacements are carried on to the cut in a straight line.
            fitted = is_inner & in_crystal
            _slope, intercept = np.linalg.lstsq(np.vander(heights[fitted], 2), displacements[fitted], rcond=None)[0]
            return intercept

        return displacement_at_cut(heights > 0) - displacement_at_cut(heights < 0)


def _relax_freely(model: Model, atoms: Snapshot) -> tuple[float, Array]:
    """Return the energy in eV and the positions, after the atoms have been shaken and relaxed along all axes."""
    shake = np.random.default_rng(0).uniform(-SHAKE_AMPLITUDE, SHAKE_AMPLITUDE, (len(atoms), 3)) / 2
    return model.settle(replace(atoms, positions=atoms.positions + shake))


def _free_slab_energies(model: Model, column: Column, cells: Mapping[str, Snapshot]) -> dict[str, float]:
    """Return the energies in eV of both crystals alone, relaxed freely. Refuse a crystal that transforms."""
    energies = {}
    for name, side in zip(SLAB_NAMES, column.reference.sides, strict=True):
        energies[name], positions = _relax_freely(model, cells[name])
        # The atoms are sorted by height, so these are the slides between neighbouring layers.
        slides = np.diff((positions - cells[name].positions)[:, :2], axis=0)
        if np.linalg.norm(slides, axis=1).max() > TRANSFORMATION_SLIDE * column.bond:
            raise NoEnergyError(
                f"the terrace is unstable: {side.crystal.name} transforms at a strain of {column.reference.strain:.1%}"
            )
    return energies


def _best_free_terrace(
    model: Model, column: Column, cells: Mapping[str, Snapshot], energies: Mapping[str, float]
) -> tuple[float, Array]:
    """Relax the lowest few slips freely, and return the best one's energy in J/m^2 and its (3,) shift.

    Args:
        model: Gives energies and forces.
        column: The terrace.
        cells: All its cells by name, relaxed along the normal.
        energies: Their energies in eV.
    """
    free_energies = _free_slab_energies(model, column, cells)
    # Energies are rounded where they are compared, so that noise does not choose between equal slips.
    lowest_first = sorted(column.slips, key=lambda name: round(energies[name], 6))
    candidates = []
    for name in lowest_first[:FREELY_RELAXED_SLIPS]:
        free_energies[name], positions = _relax_freely(model, cells[name])
        candidates.append((round(column.excess(free_energies, name), 6), column.shift_in(positions)))
    return min(candidates, key=lambda candidate: round(candidate[0], 4))


def measured_gamma(model: Model, column: Column, progress: Callable[[int, int], None] | None = None) -> GammaSurface:
    """Return the gamma surface that a model gives a terrace.

    Args:
        model: Gives energies and forces.
        column: The terrace's cells.
        progress: Called with the cells that are done and their total: before the first, and after each.

    Raises:
        NoEnergyError: If the model does not hold the terrace, or the column's faces have no one energy.
    """
    column.check_faces()
    names = column.names
    if progress is not None:
        progress(0, len(names))
    energies = {}
    cells = {}
    for done, name in enumerate(names, 1):
        atoms = column.cell(name)
        energies[name], positions = model.settle(atoms, sideways=False)
        cells[name] = replace(atoms, positions=positions)
        if progress is not None:
            progress(done, len(names))
    surface = column.surface(energies)
    if column.is_perfect:
        return surface

    energy, shift = _best_free_terrace(model, column, cells, energies)
    if shift[2] > UNBOUND_SEPARATION:
        raise NoEnergyError(f"the terrace is unstable: {model.name} does not bind the two crystals")
    if energy < CLEARLY_NEGATIVE and len(column.species) == 1:
        raise NoEnergyError(f"the terrace is unstable: its energy is negative, {1000 * energy:.3g} mJ/m^2")
    return replace(surface, terrace_energy=energy, best=shift)
