"""One line on a terrace, relaxed in the thinnest cell that holds it.

The cell has one array of one mode, so its crystals are strained to fit where the Burgers vector lies in the terrace.
Their own energy at that strain is taken off.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.analysis.energy import SURFACE_DEPTH, Bulk, Excess, bulk_properties, interface_excess
from interface_gfbe.atoms.analysis.gamma import Column
from interface_gfbe.atoms.analysis.terrace_symmetry import TerraceOperation
from interface_gfbe.atoms.cell.bicrystal import Bicrystal
from interface_gfbe.atoms.cell.filling import Filling
from interface_gfbe.atoms.cell.grain import Recipe
from interface_gfbe.atoms.cell.staircase import Staircase
from interface_gfbe.atoms.model.engine import NoEnergyError
from interface_gfbe.atoms.model.limits import SHAKE_AMPLITUDE
from interface_gfbe.atoms.model.model import Model
from interface_gfbe.energy.cores import CoreLine
from interface_gfbe.lattice.neighbours import close_pairs, wrapped_into_box
from interface_gfbe.lattice.short_vectors import leading_sign, points_near
from interface_gfbe.network.pattern import Pattern
from interface_gfbe.network.periodic_cell import CELL_NORMAL, PeriodicCell
from interface_gfbe.reference.modes import Mode
from interface_gfbe.reference.state import ReferenceState
from interface_gfbe.solver.equation import NaturalState
from interface_gfbe.solver.networks import LineArray, Network

# The lines of the cell lie at least this many Burgers vectors apart,
SPACING_IN_BURGERS_VECTORS = 18.0
# at least this many step heights,
SPACING_IN_STEPS = 8.0
# and at least this many angstrom.
MIN_LINE_SPACING = 40.0
# In the choice of the period across the lines, a miss along them counts this many times less than one in spacing.
ALONG_LINE_LENIENCY = 10
# Each crystal is first counted to this fraction of that spacing.
FIRST_DEPTH_FRACTION = 0.55
# If the energy has not converged, the depth grows by this factor,
THICKENING_FACTOR = 1.5
# up to this many times.
MAX_THICKENINGS = 2
# The most atoms in the cell of a line.
MAX_LINE_CELL_ATOMS = 20_000
# Bonds: a line has left the interface if it has sheared a bond by this much,
ESCAPE_SHEAR = 0.35
# beyond this fraction of the depth that is counted.
ESCAPE_DEPTH_FRACTION = 0.8
# Bonds: atoms this near are bonded, for that test.
BOND_CUTOFF = 1.2
# Angstrom: an operation that moves the terrace's best slip by less than this keeps it.
SLIP_TOLERANCE = 0.02
# A step in layers is rounded up from just under a half, so that rounding errors cannot decide a step of exactly that.
ROUND_HALF_UP = 0.501


class _CoreStart(NamedTuple):
    """One way to set up the atoms of a line.

    Attributes:
        seed: Of the random shake.
        offset: How far the line is moved across itself, as a fraction of the terrace's period.
        merge_distance: In bonds: atoms that are nearer become one. None takes a build's usual distance.
    """

    seed: int
    offset: float
    merge_distance: float | None


CORE_STARTS = (
    _CoreStart(seed=0, offset=0.0, merge_distance=None),
    _CoreStart(seed=1, offset=0.37, merge_distance=0.8),
    _CoreStart(seed=2, offset=0.71, merge_distance=0.6),
)


def _image_of(line: CoreLine, operation: TerraceOperation, column: Column) -> CoreLine:
    """Return the line that a symmetry operation makes of this one, in the sense whose first index is positive."""
    reference = column.reference
    cell = reference.terrace_cell[:, :2]
    turn = operation.turn

    translations = np.array([line.mode.t_minus, line.mode.t_plus])
    turned = np.column_stack([translations[:, :2] @ turn.T, translations[:, 2] * operation.normal_sign])
    if operation.flips:
        turned = turned[::-1]
    # A mirror in the terrace reverses the circuit round the line, and so the line's sense.
    along = np.rint(np.linalg.det(turn) * line.along @ cell @ turn.T @ np.linalg.inv(cell)).astype(int)
    sense = int(leading_sign(along[None])[0])
    t_minus, t_plus = sense * turned

    if column.is_perfect:
        # Within one crystal no atom shows a step, so the lowest stands for all.
        layers = np.floor((t_minus + t_plus)[2] / 2 / reference.minus.layer_spacing + ROUND_HALF_UP)
        rise = reference.minus.lattice[2] * layers
        t_minus = t_minus - rise
        t_plus = t_plus - rise
    return CoreLine(Mode.from_translations(t_minus, t_plus), sense * along)


def canonical_line(line: CoreLine, column: Column, best_shift: Array) -> CoreLine:
    """Return the one line that stands for all those which symmetry makes equal to this, so that it is relaxed once.

    Args:
        line: A mode with a direction.
        column: The terrace.
        best_shift: (3,), the terrace's best slip. Only the operations that keep it count.
    """
    slip = best_shift[:2]
    images = [
        _image_of(line, operation, column)
        for operation in column.operations
        if column.same_slip(operation.slip(slip), slip, SLIP_TOLERANCE)
    ]
    return max(images, key=lambda image: (*image.along, *image.mode.vector.round(5)))


def line_cell(reference: ReferenceState, line: CoreLine) -> PeriodicCell:
    """Return a cell that is one period long along a line, and holds one line of a widely spaced array."""
    terrace_cell = reference.terrace_cell
    mode = line.mode
    along = line.along @ terrace_cell / np.linalg.norm(line.along @ terrace_cell)
    across = np.cross(CELL_NORMAL, along)
    spacing = max(
        SPACING_IN_BURGERS_VECTORS * mode.burgers_length, SPACING_IN_STEPS * abs(mode.step_height), MIN_LINE_SPACING
    )

    # The period across the lines is a vector of the terrace, plus the mean translation of the one line that it crosses.
    mean_translation = np.mean(np.array([mode.t_minus, mode.t_plus]), axis=0)
    wanted = spacing * across - mean_translation
    search_radius = np.linalg.norm(terrace_cell, axis=1).sum()
    _, candidates = points_near(terrace_cell, wanted[None], search_radius[None])
    errors = candidates @ terrace_cell + mean_translation - spacing * across
    weighted_errors = errors @ np.array([across, along / ALONG_LINE_LENIENCY]).T
    terrace_vector = candidates[np.linalg.norm(weighted_errors, axis=1).round(6).argmin()]
    # Each row has the lines that an edge crosses, and then its indices in the terrace.
    periods = np.array([[0, *line.along], [1, *terrace_vector]])

    # Only the mode and the crystals matter here: the cell works out its own spacing and plane.
    natural = NaturalState(*reference.deformations, CELL_NORMAL)
    network = Network(
        reference, natural, (LineArray(mode, across / spacing, along),), status="unique", case=5, cost=0.0
    )
    return PeriodicCell(Pattern(network), periods, share=0.5, strain=0.0, change=0.0)


def _has_escaped(built: Bicrystal, positions: Array, bond: float, depth: float) -> bool:
    """Return whether a dislocation has glided far from the interface.

    One that glides out through a free surface leaves a perfect crystal, and no trace but the sheared bonds on its way.

    Args:
        built: The atoms as they were built.
        positions: (n, 3), where they are after the relaxation.
        bond: In angstrom.
        depth: Up to which the energy is counted, in angstrom.
    """
    beyond = np.abs(built.positions[:, 2] - built.interfaces[0, 2]) - ESCAPE_DEPTH_FRACTION * depth
    outer = np.flatnonzero((beyond > 0) & (beyond < SURFACE_DEPTH / 2))
    first, second, _ = close_pairs(built.positions[outer], built.box, 2, BOND_CUTOFF * bond)
    displacements = (positions - built.positions)[outer]
    shears = np.linalg.norm(displacements[first] - displacements[second], axis=1)
    return bool(shears.max(initial=0) > ESCAPE_SHEAR * bond)


def _built_line(
    column: Column, best_shift: Array, cell: PeriodicCell, thickness: float, start: _CoreStart
) -> Bicrystal:
    """Return the unrelaxed atoms of a ``line_cell``, with ``thickness`` angstrom of each crystal."""
    min_distance = None if start.merge_distance is None else start.merge_distance * column.bond
    recipe = Recipe((thickness, thickness), shift=cell.rotation @ best_shift, min_distance=min_distance)
    terrace_period = np.linalg.norm(column.reference.terrace_cell, axis=1).max()
    phase = 0.5 + start.offset * terrace_period / float(cell.edges[1, 1])
    stairs = Staircase(cell, np.array([phase]))
    return Filling(stairs, column.registry, column.terrace, recipe).atoms


def _relaxed_excess(
    model: Model, built: Bicrystal, bulks: Sequence[Bulk], *, seed: int, bond: float, depth: float
) -> Excess | None:
    """Shake and relax the atoms, and return the interface's energy; or None if the line has left it."""
    shake = np.random.default_rng(seed).uniform(-SHAKE_AMPLITUDE, SHAKE_AMPLITUDE, (len(built), 3))
    _, positions = model.settle(replace(built, positions=built.positions + shake))
    if _has_escaped(built, positions, bond, depth):
        return None
    evaluated = model.evaluate(replace(built, positions=wrapped_into_box(positions, built.box, 2)))
    return interface_excess(evaluated, bulks, heights=[built.interfaces[0, 2]])


def relaxed_line(model: Model, column: Column, best_shift: Array, cell: PeriodicCell) -> float:
    """Return the lowest energy in J/m^2 that a few starts give the interface of a ``line_cell``.

    Args:
        model: Gives forces, and the energy of each atom.
        column: The terrace.
        best_shift: (3,), the shift of plus at which the terrace is lowest, in the frame.
        cell: From ``line_cell``.

    Raises:
        NoEnergyError: If a crystal is a compound, the cell is too large, or the line does not stay in the interface.
    """
    deformations = (cell.network.F_minus, cell.network.F_plus)
    motifs = [motif.deformed(F) for motif, F in zip(column.terrace.motifs, deformations, strict=True)]
    (array,) = cell.network.arrays
    name = f"a line of b = {column.reference.minus.label(array.burgers)} and h = {array.step_height:.2f} angstrom"
    if any(len(motif.elements) > 1 for motif in motifs):
        raise NoEnergyError("a core in a compound depends on chemical potentials. gfbe relax takes those")
    bulks = [bulk_properties(motif, cell.edges, column.species, model) for motif in motifs]
    if not np.isfinite([bulk.scatter for bulk in bulks]).all():
        raise NoEnergyError(f"cores need each atom's share of the energy, which {model.name} does not give")

    first_depth = FIRST_DEPTH_FRACTION * float(cell.edges[1, 1])
    starts = list(CORE_STARTS)
    for depth in first_depth * THICKENING_FACTOR ** np.arange(MAX_THICKENINGS + 1):
        thickness = depth + SURFACE_DEPTH + abs(array.step_height) / 2
        atom_count = thickness * cell.area * sum(motif.site_density for motif in motifs)
        if atom_count > MAX_LINE_CELL_ATOMS:
            raise NoEnergyError(
                f"{name} needs a cell of {atom_count:,.0f} atoms, and the limit is {MAX_LINE_CELL_ATOMS:,}"
            )
        excesses = {}
        for start in starts:
            built = _built_line(column, best_shift, cell, thickness, start)
            counted_depth = thickness - SURFACE_DEPTH
            excess = _relaxed_excess(model, built, bulks, seed=start.seed, bond=column.bond, depth=counted_depth)
            if excess is not None:
                excesses[start] = excess
        best_start = min(excesses, key=lambda start: excesses[start].energy, default=starts[0])
        if excesses and excesses[best_start].is_converged:
            return excesses[best_start].energy
        # Only the best start is built again, thicker.
        starts = [best_start]
    raise NoEnergyError(f"{name} does not stay in the interface: it splits or glides far into a crystal")
