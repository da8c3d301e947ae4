"""Which periodic cell and how thick, within a budget of atoms; and what to change when no cell fits.

A cell's *limits* are the strain that periodicity may add, and the relative change that it may give the arrays.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from interface_gfbe.atoms.cell.staircase import Staircase
from interface_gfbe.errors import InputError
from interface_gfbe.network.cell_search import ANY_SHAPE, CellShape, FitLimits, closer_cells, smallest_cell
from interface_gfbe.network.periodic_cell import PeriodicCell
from interface_gfbe.solver.networks import Network

# Limits that the job leaves open are the first of these that gives a cell, of a comfortable size if possible.
CLOSE_LIMITS = FitLimits(strain=0.001, change=0.02)
USUAL_LIMITS = FitLimits(strain=0.005, change=0.05)
LOOSE_LIMITS = FitLimits(strain=0.015, change=0.15)
DEFAULT_LIMITS = (CLOSE_LIMITS, USUAL_LIMITS, LOOSE_LIMITS)
# A closer fit is not worth more atoms than this.
COMFORTABLE_ATOMS = 100_000
# So many larger cells that fit more closely are listed after the first.
LARGER_CELLS = 4
# Angstrom: about the edge of a square cell that uses up the default budget.
WIDEST_USUAL_CELL = 500.0
# Angstrom: the default thickness is half the widest spacing and this margin, above the steps,
THICKNESS_MARGIN = 10.0
# but within these bounds.
LEAST_DEFAULT_THICKNESS = 20.0
MOST_DEFAULT_THICKNESS = 60.0

# A small cell is one for density-functional theory. Its atoms:
SMALL_ATOMS = 300
# The thickness of each of its crystals, in angstrom.
SMALL_THICKNESS = 9.0
# Its vacuum, in angstrom.
SMALL_VACUUM = 14.0
# The limits that it may take after the default ones.
SMALL_LIMITS = (FitLimits(strain=0.03, change=0.3), FitLimits(strain=0.05, change=0.3))

# When no cell fits the budget, one is sought up to this many atoms, so that the error can name it.
SUGGESTED_ATOMS = 1e11
# So is one within the budget, at the first of these limits that has one.
SUGGESTED_LIMITS = (
    FitLimits(strain=1e-6, change=0),
    FitLimits(strain=1e-5, change=0),
    FitLimits(strain=2e-4, change=0.01),
    *DEFAULT_LIMITS,
    FitLimits(strain=0.05, change=0.3),
)


@dataclass(frozen=True)
class Budget:
    """What a cell may cost.

    Attributes:
        strain, change: The user's limits. One that is None is widened as needed.
        atoms: The most atoms, in all copies together.
        share: How the strain is divided between the crystals, as in ``PeriodicCell``.
        thickness: Of (minus, plus), in angstrom.
        repeat: Copies of the cell along its two edges.
        packing: How much denser each crystal is built than its file, which may hold a vacuum.
        shape: What the cell's edges must be like.
        small: Whether the cell is for density-functional theory.
    """

    strain: float | None
    change: float | None
    atoms: int
    share: float
    thickness: tuple[float, float]
    repeat: tuple[int, int]
    packing: tuple[float, float] = (1.0, 1.0)
    shape: CellShape = ANY_SHAPE
    small: bool = False

    def atoms_per_area(self, network: Network) -> float:
        """Return the sites of all copies, for each square angstrom of one copy of the cell."""
        crystals = [side.crystal for side in network.reference.sides]
        densities = [len(crystal.positions) / np.linalg.det(crystal.primitive) for crystal in crystals]
        return float(np.multiply(densities, self.packing) @ self.thickness) * self.repeat[0] * self.repeat[1]

    def smallest(self, network: Network, limits: FitLimits, max_area: float) -> PeriodicCell | None:
        """Return the smallest cell of the wanted shape within these limits and square angstrom, if there is one."""
        return smallest_cell(network, limits, max_area, self.share, self.shape)

    def overriding(self, limits: FitLimits) -> FitLimits:
        """Return these limits, with any that the user gave in their place."""
        return replace(
            limits,
            strain=limits.strain if self.strain is None else self.strain,
            change=limits.change if self.change is None else self.change,
        )


def widest_spacing(network: Network) -> float:
    """Return the widest spacing of the arrays that have a Burgers vector, in angstrom; 0 if none has."""
    return max((array.spacing for array in network.arrays if array.character is not None), default=0.0)


def thickness_for_field(spacing: float) -> float:
    """Return the thickness in which the field of lines with this spacing dies out, both in angstrom."""
    return spacing / 2 + THICKNESS_MARGIN


def default_thickness(network: Network, repeat: float, small: bool = False, periodic: bool = False) -> float:
    """Return the thickness of each crystal if the user gives none, in whole angstrom.

    Args:
        network: The lines of the interface.
        repeat: The larger spacing of the crystals' lattice planes.
        small: Whether the cell is for density-functional theory.
        periodic: Whether it has two interfaces, whose steps both take room.
    """
    step_amplitude = np.abs(network.vectors[:, 3]).sum() / 2
    if small:
        least = repeat + step_amplitude if periodic else repeat
        return float(np.ceil(max(SMALL_THICKNESS, least) + step_amplitude))
    for_field = np.clip(thickness_for_field(widest_spacing(network)), LEAST_DEFAULT_THICKNESS, MOST_DEFAULT_THICKNESS)
    return float(np.ceil(max(for_field, 2 * repeat) + step_amplitude))


def check_thickness(cell: PeriodicCell, thickness: float, repeat: float, periodic: bool) -> None:
    """Raise ``InputError`` if a crystal is too thin for the steps. The arguments are as in ``default_thickness``."""
    interface_count = 2 if periodic else 1
    least = Staircase(cell, np.zeros(0)).amplitude * interface_count + repeat
    if thickness < least:
        raise InputError(
            f"{thickness:g} angstrom is too thin to hold the steps and one lattice plane. Give at least "
            f"{np.ceil(least):g}, and better {default_thickness(cell.original, repeat):g}."
        )


def choose_cells(network: Network, budget: Budget) -> tuple[tuple[PeriodicCell, ...], FitLimits]:
    """Return the smallest cell and then larger ones that fit more closely, with the limits that they meet.

    Raises:
        InputError: If no cell is within the budget. It names the nearest one, and the keys to change.
    """
    first, limits = _first_cell(network, budget)
    if first is None:
        raise InputError(_no_cell_message(network, budget, limits))
    max_area = budget.atoms / budget.atoms_per_area(network)
    return (first, *closer_cells(first, limits, max_area, LARGER_CELLS, budget.shape)), limits


def _attempts(network: Network, budget: Budget) -> Iterator[tuple[FitLimits, int]]:
    """Yield the limits and the numbers of atoms to try, in order."""
    close, usual, loose = (budget.overriding(limits) for limits in DEFAULT_LIMITS)
    # Repeats multiply the atoms without changing which cell suits.
    comfortable = min(COMFORTABLE_ATOMS * budget.repeat[0] * budget.repeat[1], budget.atoms)
    yield close, comfortable
    yield usual, comfortable
    yield usual, budget.atoms
    yield loose, budget.atoms
    if budget.small:
        for limits in SMALL_LIMITS:
            yield budget.overriding(limits), budget.atoms
        # Without its lines a misfitting pair is a coherent one, but a grain boundary is none at all.
        if network.reference.strain > 0 and budget.change is None:
            yield replace(budget.overriding(SMALL_LIMITS[-1]), change=1), budget.atoms
    elif budget.change is None and network.arrays:
        # An array with less than a line or two in the widest cell cannot be kept as it is.
        densest = float(np.linalg.norm(network.eta, axis=1).max())
        yield replace(loose, sparse=min(densest, 1 / (loose.change * WIDEST_USUAL_CELL))), budget.atoms


def _first_cell(network: Network, budget: Budget) -> tuple[PeriodicCell | None, FitLimits]:
    """Return the cell of the first attempt that has one, and its limits; or else None and the widest limits."""
    atoms_per_area = budget.atoms_per_area(network)
    attempts = list(_attempts(network, budget))
    for limits, atoms in dict.fromkeys(attempts):
        cell = budget.smallest(network, limits, atoms / atoms_per_area)
        if cell is not None:
            return cell, limits
    last_limits, _ = attempts[-1]
    return None, last_limits if budget.small else budget.overriding(LOOSE_LIMITS)


def _describe(cell: PeriodicCell, atoms_per_area: float) -> str:
    lengths = " x ".join(f"{length:.4g}" for length in np.linalg.norm(cell.edges, axis=1))
    return (
        f"{lengths} angstrom, with about {cell.area * atoms_per_area:,.0f} atoms, strain {cell.strain:.2g} and a "
        f"spacing change of {cell.change:.2g}"
    )


def _no_cell_message(network: Network, budget: Budget, limits: FitLimits) -> str:
    """Return the error for a budget that has no cell within these limits, with the nearest cells and their keys."""
    kind = "orthogonal cell" if budget.shape.square else "periodic cell"
    if budget.shape.axis:
        kind += " along that zone axis"
    sentences = [
        f"No {kind} of up to {budget.atoms:,} atoms is within a strain of {limits.strain:g} and a spacing "
        f"change of {limits.change:g}."
    ]
    atoms_per_area = budget.atoms_per_area(network)
    max_area = budget.atoms / atoms_per_area

    # The user's own repeat or thickness may be all that is in the way.
    modest, costly_keys = _modest_budget(network, budget)
    modest_cell = _first_cell(network, modest)[0] if costly_keys else None
    if modest_cell is not None:
        sentences.append(
            f"The nearest is {_describe(modest_cell, atoms_per_area)}: lower {' or '.join(costly_keys)}, or raise "
            "atoms.max_atoms."
        )
        return " ".join(sentences)

    largest_area = SUGGESTED_ATOMS / modest.atoms_per_area(network)
    larger = budget.smallest(network, limits, largest_area)
    if larger is not None:
        sentences.append(
            f"The nearest is {_describe(larger, atoms_per_area)}: raise atoms.max_atoms, or lower atoms.thickness or "
            "atoms.repeat."
        )
        looser = _looser_cell(network, budget, limits, max_area)
        if looser is not None:
            sentences.append(f"Wider limits give {looser}.")
    else:
        looser = _looser_cell(network, budget, limits, max_area) or _looser_cell(network, budget, limits, largest_area)
        if looser is not None:
            sentences.append(f"The nearest is {looser}.")
        else:
            sentences.append("Some lines are too far apart for any cell: choose a simpler interface.")

    if limits.change < 1:
        coherent = budget.smallest(network, FitLimits(strain=limits.strain, change=1), max_area)
        if coherent is not None and not coherent.present.any():
            sentences.append("For a coherent cell without lines, set atoms.max_spacing_change to 1.")
    return " ".join(sentences)


def _modest_budget(network: Network, budget: Budget) -> tuple[Budget, list[str]]:
    """Return the budget with one copy and no more than the default thickness, and the keys that ask for more."""
    usual = default_thickness(network, max(side.layer_spacing for side in network.reference.sides))
    thickness = (min(budget.thickness[0], usual), min(budget.thickness[1], usual))
    costly_keys = []
    if budget.repeat != (1, 1):
        costly_keys.append(f"atoms.repeat ({budget.repeat[0]} x {budget.repeat[1]})")
    if thickness != budget.thickness:
        costly_keys.append(f"atoms.thickness ({max(budget.thickness):g} angstrom)")
    return replace(budget, repeat=(1, 1), thickness=thickness), costly_keys


def _looser_cell(network: Network, budget: Budget, limits: FitLimits, max_area: float) -> str | None:
    """Describe the first cell up to an area that wider limits give, with the keys to raise; None if there is none."""
    atoms_per_area = budget.atoms_per_area(network)
    for suggested in SUGGESTED_LIMITS:
        wider = FitLimits(strain=max(suggested.strain, limits.strain), change=max(suggested.change, limits.change))
        cell = None if wider == limits else budget.smallest(network, wider, max_area)
        if cell is None:
            continue
        keys = []
        if cell.strain > limits.strain:
            keys.append(f"atoms.max_strain to {wider.strain:g}")
        if cell.change > limits.change:
            keys.append(f"atoms.max_spacing_change to {wider.change:g}")
        if cell.area > budget.atoms / atoms_per_area:
            keys.append("atoms.max_atoms")
        return f"{_describe(cell, atoms_per_area)}: raise {' and '.join(keys or ['atoms.max_strain'])}"
    return None
