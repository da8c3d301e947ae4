"""One line on a terrace, relaxed in the thinnest cell that holds it.

The cell has one array of one mode, so its crystals are strained to fit where the Burgers vector lies in the terrace.
Their own energy at that strain is taken off.
"""

from dataclasses import replace

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.analysis.energy import SURFACE_DEPTH, bulk_properties, interface_excess
from interface_gfbe.atoms.analysis.gamma import Column
from interface_gfbe.atoms.analysis.settling import NoEnergyError, settled
from interface_gfbe.atoms.cell.bicrystal import Bicrystal
from interface_gfbe.atoms.cell.filling import Filling
from interface_gfbe.atoms.cell.grain import Recipe
from interface_gfbe.atoms.cell.staircase import Staircase
from interface_gfbe.atoms.model.engine import Engine
from interface_gfbe.atoms.model.scripts import SHAKE
from interface_gfbe.atoms.periodic import close_pairs, wrapped
from interface_gfbe.energy.cores import Line
from interface_gfbe.lattice.short_vectors import leading_sign, points_near
from interface_gfbe.network.pattern import Pattern
from interface_gfbe.network.periodic_cell import UP, PeriodicCell
from interface_gfbe.reference.modes import Mode
from interface_gfbe.reference.state import ReferenceState
from interface_gfbe.solver.equation import NaturalState
from interface_gfbe.solver.networks import LineArray, Network

# Lines are measured this many Burgers vectors apart, this many steps, and at least so many angstrom.
BURGERS_APART, STEPS_APART, LEAST_APART = 18.0, 8.0, 40.0
# Each crystal is first counted to this share of that spacing. It grows by the second, so often, until that is enough.
DEPTH, THICKER, THICKENINGS = 0.55, 1.5, 2
MOST_ATOMS = 20_000
# Each start: how far along the terrace's period the line is set, and the share of a bond within which atoms merge.
STARTS = (0.0, None), (0.37, 0.8), (0.71, 0.6)
# A line has left if it has sheared a bond by this share, beyond this share of the depth that is counted.
SHEARED, OUTER = 0.35, 0.8
# Angstrom: an operation that moves the terrace's best slip by less keeps it.
SAME_SLIP = 0.02


def simplest(line: Line, column: Column, best: Array) -> Line:
    """The same one of all lines that symmetry makes equal to this. ``best`` is the terrace's slip."""
    reference, pair = column.reference, np.array([line.mode.t_minus, line.mode.t_plus])
    cell, images = reference.terrace_cell[:, :2], []
    for own in column.operations:
        if column.same_slip(own.slip(best[:2]), best[:2], SAME_SLIP):
            turned = np.column_stack([pair[:, :2] @ own.turn.T, pair[:, 2] * (1 - 2 * own.flips)])
            along = np.rint(np.linalg.det(own.turn) * line.along @ cell @ own.turn.T @ np.linalg.inv(cell)).astype(int)
            sense = int(leading_sign(along[None])[0])
            minus, plus = sense * (turned[::-1] if own.flips else turned)
            if column.is_perfect:
                # Within one crystal no atom shows a step, so the lowest stands for all.
                rise = reference.minus.lattice[2] * np.floor(
                    (minus + plus)[2] / 2 / reference.minus.layer_spacing + 0.501
                )
                minus, plus = minus - rise, plus - rise
            images.append(Line(Mode.from_translations(minus, plus), sense * along))
    return max(images, key=lambda own: (*own.along, *own.mode.vector.round(5)))


def line_cell(reference: ReferenceState, line: Line) -> PeriodicCell:
    cell, mode = reference.terrace_cell, line.mode
    along = line.along @ cell / np.linalg.norm(line.along @ cell)
    across, mean = np.cross(UP, along), np.mean(np.array([mode.t_minus, mode.t_plus]), axis=0)
    spacing = max(BURGERS_APART * mode.burgers_length, STEPS_APART * abs(mode.step_height), LEAST_APART)
    near = points_near(cell, (spacing * across - mean)[None], np.linalg.norm(cell, axis=1).sum()[None])[1]
    misses = (near @ cell + mean - spacing * across) @ np.array([across, along / 10]).T
    periods = np.array([[0, *line.along], [1, *near[np.linalg.norm(misses, axis=1).round(6).argmin()]]])
    # Only the mode and the crystals matter here: the cell works out its own spacing and plane.
    natural = NaturalState(*reference.deformations, UP)
    network = Network(reference, natural, (LineArray(mode, across / spacing, along),), "unique", 5, 0.0)
    return PeriodicCell(Pattern(network), periods, 0.5, 0.0, 0.0)


def _has_left(atoms: Bicrystal, positions: Array, bond: float, depth: float) -> bool:
    """A dislocation that glides out through a free surface leaves a perfect crystal, and no trace but this."""
    depths = np.abs(atoms.positions[:, 2] - atoms.interfaces[0, 2]) - OUTER * depth
    outer = np.flatnonzero((depths > 0) & (depths < SURFACE_DEPTH / 2))
    first, second, _ = close_pairs(atoms.positions[outer], atoms.box, 2, 1.2 * bond)
    moves = (positions - atoms.positions)[outer]
    return bool(np.linalg.norm(moves[first] - moves[second], axis=1).max(initial=0) > SHEARED * bond)


def relaxed_line(engine: Engine, column: Column, best: Array, cell: PeriodicCell) -> float:
    """The lowest energy in J/m^2 that a few starts give the interface of a ``line_cell``."""
    motifs = [
        own.deformed(F)
        for own, F in zip(column.terrace.motifs, (cell.network.F_minus, cell.network.F_plus), strict=True)
    ]
    spacing, (array,) = float(cell.edges[1, 1]), cell.network.arrays
    name = f"a line of b = {column.reference.minus.label(array.burgers)} and h = {array.step_height:.2f} angstrom"
    if any(len(motif.elements) > 1 for motif in motifs):
        raise NoEnergyError("a core in a compound depends on chemical potentials. gfbe relax takes those")
    bulks = [bulk_properties(motif, cell.edges, column.species, engine) for motif in motifs]
    if not np.isfinite([bulk.scatter for bulk in bulks]).all():
        raise NoEnergyError(f"cores need each atom's share of the energy, which {engine.name} does not give")
    period, starts = np.linalg.norm(column.reference.terrace_cell, axis=1).max(), list(enumerate(STARTS))
    for depth in DEPTH * spacing * THICKER ** np.arange(THICKENINGS + 1):
        thickness = depth + SURFACE_DEPTH + abs(array.step_height) / 2
        if (count := thickness * cell.area * sum(motif.site_density for motif in motifs)) > MOST_ATOMS:
            raise NoEnergyError(f"{name} needs a cell of {count:,.0f} atoms, and the limit is {MOST_ATOMS:,}")
        found = []
        for seed, (place, merging) in starts:
            recipe = Recipe(
                (thickness, thickness), shift=cell.rotation @ best, min_distance=merging and merging * column.bond
            )
            stairs = Staircase(cell, np.array([0.5 + place * period / spacing]))
            atoms = Filling(stairs, column.registry, column.terrace, recipe).atoms
            shaken = atoms.positions + np.random.default_rng(seed).uniform(-SHAKE, SHAKE, (len(atoms), 3))
            positions = settled(engine, replace(atoms, positions=shaken))[1]
            if not _has_left(atoms, positions, column.bond, thickness - SURFACE_DEPTH):
                relaxed = engine.relax(replace(atoms, positions=wrapped(positions, atoms.box, 2)), 0)
                found.append((interface_excess(relaxed, bulks, [atoms.interfaces[0, 2]]), (seed, (place, merging))))
        excess, start = min(found, key=lambda pair: pair[0].energy, default=(None, starts[0]))
        if excess is not None and excess.is_converged:
            return excess.energy
        starts = [start]
    raise NoEnergyError(f"{name} does not stay in the interface: it splits or glides far into a crystal")
