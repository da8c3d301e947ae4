"""The gamma surface of a terrace, from a column of both crystals that is one cell of the terrace wide.

Only total energies are used, so any engine serves, and so does a table of energies from elsewhere. The column's two
free faces are taken off as half of a slab of each crystal alone.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.analysis.energy import EV_PER_AREA
from interface_gfbe.atoms.analysis.settling import NoEnergyError, settled
from interface_gfbe.atoms.cell.registry import Registry
from interface_gfbe.atoms.cell.terminations import Terrace
from interface_gfbe.atoms.model.engine import Engine
from interface_gfbe.atoms.model.scripts import SHAKE
from interface_gfbe.atoms.periodic import Layers, close_pairs
from interface_gfbe.atoms.snapshot import Snapshot
from interface_gfbe.energy.gamma import GammaSurface
from interface_gfbe.lattice.normal_forms import hermite_normal_form
from interface_gfbe.lattice.reduction import reduce_basis
from interface_gfbe.reference.state import ReferenceState

# Angstrom: the least depth of each crystal in the column, and the vacuum beyond each face.
DEPTH, VACUUM = 14.0, 10.0
MOST_ATOMS = 1500
# Each edge of the cell of slips has this many points for every so many angstrom or part of them.
POINTS, PER_LENGTH = 12, 4.5
# Angstrom: atoms this near are in one place. Symmetry is judged on the atoms within the second of the cut.
SAME_PLACE, COMPARED = 1e-4, 9.137
# Plus starts high enough to keep this share of a bond between the crystals.
CLEARANCE = 0.9
# So many of the lowest slips are relaxed freely, for the terrace's own energy.
FREED = 4
# Of a bond: a crystal in which one layer slides this far over the next has transformed.
SLID = 0.2
# J/m^2: a slip that is this much below the perfect crystal, or a terrace this much below zero, is so beyond all error.
NEGATIVE = -1e-3
# Angstrom: crystals that part by this much at their best slip do not bind.
PARTED = 2.5


SLABS = "minus", "plus"


def slip_lattice(reference: ReferenceState) -> Array:
    """(2, 2): the reduced lattice that the translations of both crystals in the terrace span together."""
    scale = int(np.lcm(*reference.sigma))
    rows = np.rint(scale * np.vstack([np.linalg.inv(side.supercell) for side in reference.sides])).astype(int)
    lattice = np.array(hermite_normal_form(rows.tolist())) / scale @ reference.terrace_cell[:, :2]
    return reduce_basis(lattice) @ lattice


@dataclass(frozen=True, eq=False)
class Operation:
    """A symmetry of the terrace. It takes a slip s to ``slip(s)``. One that ``flips`` e3 swaps the crystals."""

    turn: Array
    flips: bool
    shift: Array

    def slip(self, slips: Array) -> Array:
        return self.shift + (-1 if self.flips else 1) * slips @ self.turn.T


@dataclass(frozen=True, eq=False)
class Column:
    """The cells whose energies make the gamma surface of ``terrace``. Its crystals are ordered."""

    reference: ReferenceState
    registry: Registry
    terrace: Terrace
    species: tuple[str, ...]

    @cached_property
    def lattice(self) -> Array:
        return slip_lattice(self.reference)

    @cached_property
    def counts(self) -> Array:
        return POINTS * np.ceil(np.linalg.norm(self.lattice, axis=1) / PER_LENGTH).astype(int)

    @cached_property
    def _edges(self) -> Array:
        edges = self.reference.terrace_cell
        return edges * [[1], [np.sign(np.linalg.det(edges[:, :2]))]]

    @property
    def area(self) -> float:
        return float(np.linalg.det(self._edges[:, :2]))

    @cached_property
    def bond(self) -> float:
        return min(float(motif.bonds.min()) for motif in self.terrace.motifs)

    def _stack(self, side: int, below: bool, above: bool) -> Array:
        """Rows (x, y, z, type) of one crystal, in whole lattice planes from its cut."""
        motif, cut = self.terrace.motifs[side], self.terrace.cuts[side]
        layers = Layers(motif.lattice, self._edges)
        depth = np.ceil(DEPTH / layers.spacing) * layers.spacing
        if (count := 2 * depth * self.area * motif.site_density) > MOST_ATOMS:
            raise NoEnergyError(
                f"a column one cell of the terrace wide has {count:,.0f} atoms, and the limit is {MOST_ATOMS:,}. Take "
                "a reference state with a smaller cell"
            )
        found = [layers.points(site, cut - below * depth, cut + above * depth) for site in motif.positions]
        types = [self.species.index(kind[0][0]) for kind in motif.kinds]
        rows = np.column_stack([np.vstack(found), np.repeat(types, [len(points) for points in found])])
        return rows[np.argsort(rows[:, 2].round(6), kind="stable")]

    @cached_property
    def _halves(self) -> tuple[Array, Array]:
        return self._stack(0, True, False), self._stack(1, False, True)

    def _shift_onto(self, rows: Array, target: Array) -> Array | None:
        """A translation in the terrace that takes the atoms near the cut onto those of the target."""
        rows, target = (own[np.abs(own[:, 2]) < COMPARED] for own in (rows, target))
        if len(rows) != len(target) or not len(rows):
            return None
        edges, level = self._edges[:, :2], (np.abs(rows[:, None, 2:] - target[:, 2:]) < SAME_PLACE).all(axis=2)
        for shift in target[level[0], :2] - rows[0, :2]:
            shares = (rows[:, None, :2] + shift - target[:, :2]) @ np.linalg.inv(edges)
            if (level & (np.abs((shares - np.rint(shares)) @ edges).max(axis=2) < SAME_PLACE)).any(axis=1).all():
                return shift
        return None

    def same_slip(self, first: Array, second: Array, tolerance: float = SAME_PLACE) -> bool:
        shares = (first - second) @ np.linalg.inv(self.lattice)
        return bool(np.linalg.norm((shares - np.rint(shares)) @ self.lattice) < tolerance)

    @cached_property
    def is_perfect(self) -> bool:
        """Whether plus only continues minus, so that the terrace is no interface."""
        shift = self._shift_onto(self._stack(0, False, True), self._halves[1])
        return shift is not None and self.same_slip(shift, np.zeros(2))

    @cached_property
    def operations(self) -> list[Operation]:
        found, edges = [], self._edges[:, :2]
        for entries, flips in product(product((1, 0, -1), repeat=4), (False, True)):
            turn = np.linalg.solve(edges, np.reshape(entries, (2, 2)) @ edges).T
            if np.abs(turn @ turn.T - np.eye(2)).max() < 1e-6:
                images = [
                    np.column_stack([own[:, :2] @ turn.T, own[:, 2:] * [1 - 2 * flips, 1]]) for own in self._halves
                ]
                lower, upper = map(self._shift_onto, images[::-1] if flips else images, self._halves)
                if lower is not None and upper is not None:
                    found.append(Operation(turn, flips, lower - upper))
        return found

    @cached_property
    def originals(self) -> Array:
        """(n1, n2): for each point of the grid, the flat index of the first that symmetry makes equal to it."""
        points, steps = np.indices(self.counts.tolist()).reshape(2, -1).T, self.lattice / self.counts[:, None]
        images = (own.slip(points @ steps) @ np.linalg.inv(steps) for own in self.operations)
        on_grid = [np.rint(own).astype(int) for own in images if np.abs(own - np.rint(own)).max() < 1e-3]
        return np.min([(own % self.counts) @ [self.counts[1], 1] for own in on_grid], axis=0).reshape(self.counts)

    def _name(self, index: int) -> str:
        return "slip_{:02d}_{:02d}".format(*divmod(index, self.counts[1]))

    @cached_property
    def grid_names(self) -> list[str]:
        """The cell that stands for each point of the grid, row by row."""
        return [self._name(i) for i in self.originals.ravel()]

    @cached_property
    def slips(self) -> dict[str, Array]:
        """The distinct slips, by the names of their cells."""
        shares = {self._name(i): np.divide(divmod(i, self.counts[1]), self.counts) for i in np.unique(self.originals)}
        return {name: (own - np.rint(own)) @ self.lattice for name, own in shares.items()}

    @property
    def names(self) -> list[str]:
        """Of all the cells that are needed."""
        return [*self.slips, *(() if self.is_perfect else SLABS)]

    @cached_property
    def _axes(self) -> Array:
        """Turns rows from the frame into a box's axes."""
        x, y, _ = self._edges[0] / np.linalg.norm(self._edges[0])
        return np.array([[x, -y, 0], [y, x, 0], [0, 0, 1]])

    def _boxed(self, rows: Array) -> Snapshot:
        box = np.vstack([np.tril(self._edges @ self._axes), [0, 0, np.ptp(rows[:, 2]) + 2 * VACUUM]])
        positions = rows[:, :3] @ self._axes + [0, 0, VACUUM - rows[:, 2].min()]
        return Snapshot(box, positions, rows[:, 3].astype(int), self.species, False)

    def cell(self, name: str) -> Snapshot:
        """Its atoms are sorted by height."""
        if name in SLABS:
            return self._boxed(self._stack(SLABS.index(name), True, True))
        lower, upper = self._halves[0], self._halves[1] + [*self.slips[name], 0, 0]
        both, least = self._boxed(np.vstack([lower, upper])), CLEARANCE * self.bond
        first, second, gaps = close_pairs(both.positions, both.box, 2, least)
        gaps = gaps[(first < len(lower)) & (second >= len(lower))]
        lift = (np.sqrt(np.maximum(least**2 - (gaps[:, :2] ** 2).sum(axis=1), 0)) - gaps[:, 2]).max(initial=0)
        return self._boxed(np.vstack([lower, upper + [0, 0, lift, 0]]))

    def check_faces(self) -> None:
        """Refuses crystals whose slabs do not tell the energy of the column's faces."""
        for solid, side, number in zip(self.registry.solids, self.reference.sides, self.terrace.numbers, strict=True):
            if solid.vacuum is not None:
                raise NoEnergyError(f"{side.crystal.name} is a slab in vacuum, and no elastic half-space")
            if solid.cuts[number - 1].polar:
                raise NoEnergyError(f"{side.crystal.name} is polar on this terrace, so a column has no one energy")
        for i in () if self.is_perfect else (0, 1):
            rows = self._stack(i, True, True)
            heights = [rows[rows[:, 3] == kind, 2] - rows[:, 2].mean() for kind in np.unique(rows[:, 3])]
            if any(np.abs(own + own[::-1]).max() > 0.05 for own in heights):
                raise NoEnergyError(
                    f"a slab of {self.reference.sides[i].crystal.name} has two unlike faces on this terrace, whose "
                    "energy then depends on chemical potentials. Try other atoms.terminations, or use gfbe relax"
                )

    def excess(self, energies: Mapping[str, float], name: str) -> float:
        """In J/m^2."""
        zero = energies[self._name(0)] if self.is_perfect else np.mean([energies[slab] for slab in SLABS])
        return float(energies[name] - zero) * EV_PER_AREA / self.area

    def surface(self, energies: Mapping[str, float]) -> GammaSurface:
        """From each cell's energy in eV, once it has relaxed along the normal."""
        self.check_faces()
        excess = np.reshape([self.excess(energies, name) for name in self.grid_names], self.counts)
        if self.is_perfect and excess.min() < NEGATIVE:
            raise NoEnergyError(
                f"the terrace is unstable: a slip takes the perfect crystal {-1000 * excess.min():.3g} mJ/m^2 lower"
            )
        bond = float(np.mean([own.bonds.min() for own in self.terrace.motifs]))
        surface = GammaSurface(self.lattice, excess, self.terrace.separation, bond, 0.0, np.zeros(3))
        if self.is_perfect:
            return surface
        slip = surface.hollows[0]
        return replace(surface, terrace_energy=float(surface.at(slip)[0]), best=np.append(slip, 0))

    def shift_in(self, positions: Array) -> Array:
        """(3,): how far plus lies from its registry, if the atoms of a slip's cell have moved here."""
        start = np.vstack(self._halves)[:, :3]
        moves = positions @ self._axes.T - start
        # A crystal under strain relaxes evenly, so each one's moves are carried on to the cut in a straight line.
        inner = (np.abs(start[:, 2]) > DEPTH / 4) & (np.abs(start[:, 2]) < 3 * DEPTH / 4)
        lower, upper = (
            np.linalg.lstsq(np.vander(start[own, 2], 2), moves[own], rcond=None)[0][1]
            for own in (inner & (start[:, 2] < 0), inner & (start[:, 2] > 0))
        )
        return upper - lower


def _freed(engine: Engine, atoms: Snapshot) -> tuple[float, Array]:
    moves = np.random.default_rng(0).uniform(-SHAKE, SHAKE, (len(atoms), 3)) / 2
    return settled(engine, replace(atoms, positions=atoms.positions + moves))


def _free_slabs(engine: Engine, column: Column, cells: Mapping[str, Snapshot]) -> dict[str, float]:
    energies = {}
    for name, side in zip(SLABS, column.reference.sides, strict=True):
        energies[name], positions = _freed(engine, cells[name])
        slides = np.diff((positions - cells[name].positions)[:, :2], axis=0)
        if np.linalg.norm(slides, axis=1).max() > SLID * column.bond:
            raise NoEnergyError(
                f"the terrace is unstable: {side.crystal.name} transforms at a strain of {column.reference.strain:.1%}"
            )
    return energies


def measured_gamma(engine: Engine, column: Column) -> GammaSurface:
    """Raises ``NoEnergyError`` for a terrace that the potential does not hold."""
    column.check_faces()
    energies, cells = {}, {}
    for name in column.names:
        energies[name], positions = settled(engine, atoms := column.cell(name), sideways=False)
        cells[name] = replace(atoms, positions=positions)
    surface = column.surface(energies)
    if column.is_perfect:
        return surface
    free, found = _free_slabs(engine, column, cells), []
    for name in sorted(column.slips, key=lambda name: round(energies[name], 6))[:FREED]:
        free[name], positions = _freed(engine, cells[name])
        found.append((round(column.excess(free, name), 6), column.shift_in(positions)))
    energy, shift = min(found, key=lambda pair: round(pair[0], 4))
    if shift[2] > PARTED:
        raise NoEnergyError(f"the terrace is unstable: {engine.name} does not bind the two crystals")
    if energy < NEGATIVE and len(column.species) == 1:
        raise NoEnergyError(f"the terrace is unstable: its energy is negative, {1000 * energy:.3g} mJ/m^2")
    return replace(surface, terrace_energy=energy, best=shift)
