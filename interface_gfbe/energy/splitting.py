"""When a split pattern wins, and how far its lines open at a given fault energy.

An *opening* is a number from 0, at which a fault has no area, to 1, at which it is fully open. A net has one for each
kind of fault, and ribbons have one for each ribbon.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.energy.elastic import J_PER_M2, core_length_of, elastic_energy, least_energy
from interface_gfbe.energy.elasticity import Elasticity
from interface_gfbe.energy.stroh import BicrystalResponse
from interface_gfbe.lattice.reduction import reduce_basis
from interface_gfbe.lattice.rotations import unit
from interface_gfbe.network.fault_net import FaultNet
from interface_gfbe.network.pattern import pattern_of
from interface_gfbe.network.ribbons import Ribbons, partials_of
from interface_gfbe.network.split import SplitPattern
from interface_gfbe.solver.networks import Network

# Two sums for one elastic energy agree within this fraction, so a smaller saving is none.
SAME_ENERGY_FRACTION = 2e-3

# A node is sized in a cell so small that the waves resolve it. At first that is the larger of so many widths of a split
# line and so many core radii.
NODE_CELL_WIDTHS = 100
NODE_CELL_CORES = 200
# The cell is widened until the node's opening is below this, at which its size hardly depends on the cell.
SMALL_NODE_OPENING = 0.25
# The most waves in the elastic energy of that cell.
NODE_WAVES = 12_000
# Nets that agree to this many decimals open equally far.
SAME_NET_DECIMALS = 10

# Openings are first tried at about this ratio, down to a core radius.
OPENING_RATIO = 2.0
# The best of those is refined to this fraction of itself.
OPENING_PRECISION = 2e-3
# Several openings are set in turn, at most this many times over,
MAX_SWEEPS = 3
# and until none changes by more than this fraction.
SWEEP_TOLERANCE = 10 * OPENING_PRECISION
# After the first sweep, an opening is tried only within this many trial steps of where it is.
RETRIED_STEPS = 1.5

# The steps of the iteration that balances three or more partials.
BALANCE_STEPS = 200
# In that iteration, the ratio of a gap's repulsion to its fault energy is taken to be at least this.
MIN_FORCE_RATIO = 0.1
# The least distance between partials that is divided by, in angstrom.
MIN_PARTIAL_DISTANCE = 1e-9


class NetOpenings(NamedTuple):
    """How far a net opens.

    Attributes:
        openings: One for each kind of fault.
        in_smaller_cell: Whether they were found in a cell smaller than the true one, and then scaled.
    """

    openings: Array
    in_smaller_cell: bool


def pattern_energy(elasticity: Elasticity, split: SplitPattern) -> float:
    """Return the elastic energy in J/m^2. Ribbons keep their offsets, and lines that cross a net take their best."""
    field = elasticity.field_of(split)
    if split.site_kinds:
        return least_energy(field, elasticity.core_radius)
    return elastic_energy(field, elasticity.core_radius)


def critical_fault_energy(elasticity: Elasticity, compact: Network, split: SplitPattern) -> float:
    """Return the fault energy below which a split pattern wins: the energy that it saves, over its faulted area.

    Args:
        elasticity: Gives the energy of risers.
        compact: The network of whole lines, with its elastic energy.
        split: Its split pattern, whose network has its elastic energy too.

    Returns:
        In J/m^2; 0 if the saving is too small to tell.
    """
    assert compact.elastic_energy is not None and split.network.elastic_energy is not None
    saved = compact.elastic_energy - split.network.elastic_energy
    saved += elasticity.riser_energy(compact) - elasticity.riser_energy(split.network)
    if abs(saved) > SAME_ENERGY_FRACTION * compact.elastic_energy:
        return saved / split.fault_share
    return 0.0


def line_widths(elasticity: Elasticity, opening: FaultNet | Ribbons, fault_energies: Array) -> tuple[float | None, ...]:
    """Return, for each array, how wide one straight line of it would split if it were alone.

    Args:
        elasticity: The crystals' stiffness.
        opening: The compact network and its faults.
        fault_energies: In J/m^2, one for each kind of fault.

    Returns:
        Widths in angstrom. None stands for a line that does not split, or that never stops.
    """
    network = opening.network
    field = elasticity.field(network)
    response = BicrystalResponse.of(field.stiffness_minus, field.stiffness_plus, unit(network.eta), network.normal)
    widths: list[float | None] = []
    for vector, energy_factor in zip(network.vectors, response.modulus.real, strict=True):
        partials, kinds = partials_of(vector, opening.registries, opening.cost)
        if kinds and fault_energies[kinds].all():
            gaps = _balanced_gaps(partials[:, :3], energy_factor, fault_energies[kinds])
            widths.append(float(gaps.sum()))
        else:
            widths.append(None)
    return tuple(widths)


def _balanced_gaps(burgers: Array, energy_factor: Array, fault_energies: Array) -> Array:
    """Return the gaps, in angstrom, at which the repulsion of a line's partials balances the pull of their faults.

    Two partials w apart repel with the force b1 K b2 / (2 pi w).

    Args:
        burgers: (k + 1, 3): the partials in order.
        energy_factor: (3, 3): K, in GPa.
        fault_energies: (k,): of the faults between the partials, in J/m^2. None is zero.
    """
    repulsion = np.triu(J_PER_M2 / (2 * np.pi) * burgers @ energy_factor @ burgers.T, 1)

    def force_ratios(gaps: Array) -> Array:
        """Return the force that widens each gap, over the energy of its fault."""
        positions = np.cumsum([0, *gaps])
        pair_forces = repulsion / np.maximum(positions - positions[:, None], MIN_PARTIAL_DISTANCE)
        backward_forces = pair_forces.sum(axis=1) - pair_forces.sum(axis=0)
        return np.maximum(np.cumsum(backward_forces)[:-1], 0) / fault_energies

    gaps = np.ones(len(fault_energies))
    if len(gaps) == 1:
        # The force falls as 1 / w, so the ratio at a gap of 1 is the width.
        return force_ratios(gaps)
    for _ in range(BALANCE_STEPS):
        # The square root damps the fixed-point iteration.
        gaps = gaps * np.maximum(force_ratios(gaps), MIN_FORCE_RATIO) ** 0.5
    return gaps


def least_energy_split(
    elasticity: Elasticity, opening: FaultNet | Ribbons, fault_energies: Array, known_nets: dict[bytes, NetOpenings]
) -> SplitPattern:
    """Return the pattern of least energy, which is the compact one if no opening gains.

    Args:
        elasticity: The crystals' stiffness and the core radius.
        opening: The way in which the lines open. Its network has its elastic energy.
        fault_energies: In J/m^2, one for each kind of fault.
        known_nets: A cache that this fills. Rival networks often hold the same net.
    """
    network = opening.network
    widths = line_widths(elasticity, opening, fault_energies)
    if isinstance(opening, Ribbons):
        openings = _ribbon_openings(elasticity, opening, fault_energies)
        in_smaller_cell = False
    else:
        numbers = np.concatenate([opening.eta, opening.closed_metric, opening.open_metric], axis=None)
        key = (numbers.round(SAME_NET_DECIMALS) + 0.0).tobytes()
        if key not in known_nets:
            widest_line = max(width or 0 for width in widths)
            known_nets[key] = _net_openings(elasticity, opening, fault_energies, widest_line)
        openings, in_smaller_cell = known_nets[key]

    split = opening.pattern(openings)
    elastic = pattern_energy(elasticity, split)
    split_total = elastic + _fault_energy(split, fault_energies) + elasticity.riser_energy(split.network)
    assert network.elastic_energy is not None
    compact_total = network.elastic_energy + elasticity.riser_energy(network)
    # In a wide cell the saving at the nodes is below the precision of the whole energy.
    if openings.any() and (in_smaller_cell or split_total < compact_total):
        measured = replace(split.network, elastic_energy=elastic)
        return replace(split, network=measured, width=split.widest_fault, line_widths=widths)
    note = "At this fault energy the lines stay whole, so this is the compact pattern."
    return SplitPattern(network, pattern_of(network).meshes, remarks=(note,), width=0.0, line_widths=widths)


def _fault_energy(split: SplitPattern, fault_energies: Array) -> float:
    """Return the energy of a pattern's faults, in J/m^2 of the interface."""
    return float(split.shares(len(fault_energies)) @ fault_energies)


def _ribbon_openings(elasticity: Elasticity, ribbons: Ribbons, fault_energies: Array) -> Array:
    """Return the opening of each ribbon at which the elastic and fault energies have their least sum."""

    def energy(openings: Array) -> float:
        split = ribbons.pattern(openings)
        return pattern_energy(elasticity, split) + _fault_energy(split, fault_energies)

    return _minimise_openings(energy, count=len(ribbons.kinds), smallest=elasticity.core_radius / ribbons.spacing)


def _net_openings(elasticity: Elasticity, net: FaultNet, fault_energies: Array, line_width: float) -> NetOpenings:
    """Return how far the nodes of a net open. ``line_width`` is that of its widest split line, in angstrom."""
    radius = elasticity.core_radius
    half_spaces = elasticity.field(net.network).half_spaces
    cell = np.linalg.pinv(net.eta).T
    period = float(np.linalg.norm(reduce_basis(cell) @ cell, axis=1).min())
    # The first site of the mesh is the perfect terrace.
    site_energies = np.append(0, fault_energies[[fault.kind for fault in net.registries.faults]])

    def openings_in_cell(shrinkage: float) -> Array:
        """Return the best openings in a cell that is this many times smaller than the true one."""
        denser_net = replace(net, eta=shrinkage * net.eta)

        def energy(openings: Array) -> float:
            mesh = denser_net.mesh(openings)
            elastic = J_PER_M2 * half_spaces.energy(mesh, core_length_of(radius), NODE_WAVES)
            return elastic + float(mesh.shares @ site_energies)

        return _minimise_openings(energy, count=len(net.kinds), smallest=shrinkage * radius / period)

    shrinkage = max(1, period / max(NODE_CELL_CORES * radius, NODE_CELL_WIDTHS * line_width))
    openings = openings_in_cell(shrinkage)
    while openings.max() > SMALL_NODE_OPENING and shrinkage > 1:
        shrinkage = max(1, shrinkage * SMALL_NODE_OPENING / openings.max() / 2)
        openings = openings_in_cell(shrinkage)
    return NetOpenings(openings / shrinkage, in_smaller_cell=shrinkage > 1)


def _minimise_openings(energy: Callable[[Array], float], count: int, smallest: float) -> Array:
    """Return the openings of least energy, by coordinate descent in their logarithms.

    Args:
        energy: A function of (count,) openings.
        count: How many openings there are.
        smallest: Each opening comes out between this and 1, or else as 0.
    """
    log_step = np.log(OPENING_RATIO)
    lowest_log = np.log(min(smallest, 1 / OPENING_RATIO))
    all_logs = np.linspace(0, lowest_log, 2 + int(-lowest_log / log_step))
    openings = np.ones(count)
    for sweep in range(MAX_SWEEPS if count > 1 else 1):
        before = openings.copy()
        for k in range(count):
            trial_logs = all_logs
            if sweep > 0 and openings[k] > 0:
                trial_logs = all_logs[np.abs(all_logs - np.log(openings[k])) < RETRIED_STEPS * log_step]
            openings[k] = _best_opening(energy, openings, k, trial_logs)
        if np.allclose(openings, before, rtol=SWEEP_TOLERANCE, atol=0):
            break
    return openings


def _best_opening(energy: Callable[[Array], float], openings: Array, k: int, trial_logs: Array) -> float:
    """Return the best value of opening number ``k`` with the others held, starting from falling trial logarithms."""
    from scipy.optimize import minimize_scalar

    def energy_at(log_opening: float) -> float:
        trial = openings.copy()
        trial[k] = np.exp(log_opening)
        return energy(trial)

    energies = [energy_at(log_opening) for log_opening in trial_logs]
    best = int(np.argmin(energies))
    lower = trial_logs[min(best + 1, len(trial_logs) - 1)]
    upper = trial_logs[max(best - 1, 0)]
    refined = minimize_scalar(energy_at, bounds=(lower, upper), method="bounded", options={"xatol": OPENING_PRECISION})
    # Cores that overlap do not repel, so an opening of 0 is a minimum of its own.
    closed = (energy_at(-np.inf), -np.inf)
    _, best_log = min(closed, (energies[best], trial_logs[best]), (refined.fun, refined.x))
    return np.exp(best_log)
