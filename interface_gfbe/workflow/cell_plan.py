"""What a job could be built as: its periodic cells and its terminations. No atom is made here."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from interface_gfbe.atoms.cell.choice import (
    DEFAULT_LIMITS,
    SMALL_ATOMS,
    Budget,
    check_thickness,
    choose_cells,
    default_thickness,
)
from interface_gfbe.atoms.cell.layers import without_vacuum
from interface_gfbe.atoms.cell.registry import Registry
from interface_gfbe.atoms.cell.solid import Solid
from interface_gfbe.crystal.index_text import quoted
from interface_gfbe.crystal.indices import parse_direction
from interface_gfbe.errors import InputError
from interface_gfbe.job.job import SIDES, Job, JobLike, StructureLike, blame, settings_of
from interface_gfbe.lattice.rotations import unit
from interface_gfbe.network.cell_search import EXACT_FIT_TOLERANCE, CellShape
from interface_gfbe.reference.construction import SHARES
from interface_gfbe.reference.state import ReferenceState
from interface_gfbe.results.cell_plan import CellPlan
from interface_gfbe.results.result import Result
from interface_gfbe.solver.networks import Network
from interface_gfbe.workflow import film_cell
from interface_gfbe.workflow.exact_result import solve_for_atoms

# A step, or a component of a Burgers vector out of the terrace, of less than this many angstrom counts as none.
FLAT_LINE_TOLERANCE = 1e-6
# How many registries are kept, since a search builds one interface many times.
CACHED_REGISTRIES = 8


def _network_to_build(result: Result) -> Network:
    """Return the network that ``atoms.network_number`` chooses."""
    number = settings_of(result.job).atoms.network_number
    if number > len(result.networks):
        with blame(result.job, "atoms", "network_number"):
            raise InputError(f"The job has {len(result.networks)} networks. Give one that gfbe solve --all lists.")
    # Offsets are given for all of a network's arrays.
    if result.film is not None and settings_of(result.job).network.offsets is None:
        return film_cell.with_fewest_arrays(result.best)
    return result.networks[number - 1]


@lru_cache(maxsize=CACHED_REGISTRIES)
def _registry(
    reference: ReferenceState, periodic: bool, gap: float | None, charges: tuple[tuple[str, float], ...]
) -> Registry:
    """Return the two crystals of a reference state as atoms, with the ways of setting them together.

    Args:
        reference: The reference state.
        periodic: Whether the cell has two interfaces, and not one between free surfaces.
        gap: The key ``atoms.gap``, in angstrom.
        charges: The (element, charge) pairs that the job gives. They are a tuple so that the cache can hash them.
    """
    minus = without_vacuum(Solid.from_side(reference.minus), gap)
    plus = without_vacuum(Solid.from_side(reference.plus), gap)
    if charges:
        charge_of = dict(charges)
        unknown = sorted(charge_of.keys() - minus.motif.elements - plus.motif.elements)
        if unknown:
            raise InputError(f"Neither crystal has {quoted(unknown[0])}. Name the elements by their symbols.")
        minus = minus.with_charges(charge_of)
        plus = plus.with_charges(charge_of)
    return Registry((minus, plus), reference.terrace_cell, periodic, gap)


def _plane_spacing(solid: Solid) -> float:
    """Return the distance between a crystal's lattice planes along the terrace normal, in angstrom."""
    return float(solid.motif.lattice[2, 2])


def _sheet_thicknesses(job: Job, solids: Sequence[Solid], network: Network) -> list[float | None]:
    """Return the thickness, in angstrom, of each crystal that is built as a number of its closed layers.

    That is any layered crystal if the job gives ``atoms.sheets``. Without that key it is a crystal whose file has a
    vacuum, of which one layer is taken.

    Args:
        job: The job.
        solids: The crystals (minus, plus).
        network: The network to build, which must be flat if layers are counted.

    Returns:
        One value for each crystal. It is None for a bulk crystal, which is filled to ``atoms.thickness``.
    """
    keys = settings_of(job).atoms
    if keys.sheets and not any(solid.layer_cuts for solid in solids):
        raise InputError("Neither crystal has closed layers along the terrace. Give atoms.thickness instead.")
    # The last two components of (b, h) are b along the terrace normal, and the step.
    is_flat = np.abs(network.vectors[:, 2:]).max(initial=0) <= FLAT_LINE_TOLERANCE

    thicknesses: list[float | None] = []
    for side, solid, layer_count in zip(SIDES, solids, keys.sheets or (1, 1), strict=True):
        layers_per_repeat = len(solid.layer_cuts)
        is_counted = layers_per_repeat > 0 and (keys.sheets or solid.slab is not None)
        if not is_counted:
            thicknesses.append(None)
            continue
        if not is_flat:
            raise InputError(
                f"The layers of {side} are counted, so the interface must lie along them, but it has steps or a tilt. "
                "Keep to a twist, or give the bulk crystal and atoms.thickness."
            )
        if keys.boundary == "periodic" and layer_count % layers_per_repeat != 0:
            raise InputError(
                f"With two interfaces {side} holds whole repeats. Give a multiple of {layers_per_repeat} layers."
            )
        thicknesses.append(layer_count * _plane_spacing(solid) / layers_per_repeat)
    return thicknesses


def _cell_shape(job: Job, network: Network) -> CellShape:
    """Return the shape that the keys ``orthogonal`` and ``zone_axis`` ask of the cell.

    A zone axis makes the cell orthogonal. It must be the interface normal, or else lie in the interface, where it
    becomes the first edge.
    """
    keys = settings_of(job).atoms
    if keys.zone_axis is None:
        return CellShape(square=keys.orthogonal)
    minus = network.reference.minus
    axis = unit(parse_direction(keys.zone_axis, minus.crystal) @ minus.cell)
    sine_to_interface = abs(unit(network.F_minus @ axis) @ network.normal)
    if sine_to_interface > 1 - EXACT_FIT_TOLERANCE:
        return CellShape(square=True)

    # The axis may miss the interface by as much, in radians, as the cell may change the arrays, as a fraction.
    max_sine = keys.max_spacing_change or DEFAULT_LIMITS[1].change
    if sine_to_interface > max_sine:
        degrees = np.degrees(np.arcsin(sine_to_interface))
        normal_in_reference = np.linalg.solve(network.F_minus, network.normal)
        example = minus.direction_label(np.cross(axis, normal_in_reference))
        raise InputError(
            f"This direction is {degrees:.3g} degrees out of the interface, so no edge of the cell "
            f"lies along it. Give its normal, or a direction of minus within it, such as {example}."
        )
    return CellShape(square=True, axis=tuple(axis.tolist()))


def _budget(
    job: Job, network: Network, solids: Sequence[Solid], thickness: tuple[float, float], shape: CellShape
) -> Budget:
    """Return the limits that the keys of [atoms] put on a cell.

    Args:
        job: The job.
        network: The network to build.
        solids: The crystals (minus, plus).
        thickness: Theirs, in angstrom.
        shape: What is asked of the cell's edges.
    """
    keys = settings_of(job).atoms
    max_atoms = keys.max_atoms
    if keys.small and "max_atoms" not in keys.model_fields_set:
        max_atoms = SMALL_ATOMS
    # A crystal whose file holds a vacuum is built denser than the file.
    densification = (
        network.reference.minus.layer_spacing / _plane_spacing(solids[0]),
        network.reference.plus.layer_spacing / _plane_spacing(solids[1]),
    )
    return Budget(
        strain=keys.max_strain,
        change=keys.max_spacing_change,
        atoms=max_atoms,
        share=SHARES[film_cell.strained_crystal(job)],
        thickness=thickness,
        repeat=keys.repeat,
        packing=densification,
        shape=shape,
        small=keys.small,
    )


def plan_for(result: Result) -> CellPlan:
    """Return the cells and terminations for the network that a solved job would build."""
    job = result.job
    keys = settings_of(job).atoms
    reference = result.best.reference
    network = _network_to_build(result)
    periodic = keys.boundary == "periodic"
    if result.film is not None:
        film_cell.refuse_unfit_keys(job)

    with blame(job, "atoms", "charges"):
        charges = tuple(keys.charges.items()) if isinstance(keys.charges, dict) else ()
        registry = _registry(reference, periodic, keys.gap, charges)
    with blame(job, "atoms", "sheets"):
        of_sheets = _sheet_thicknesses(job, registry.solids, network)
    with blame(job, "atoms", "zone_axis"):
        shape = _cell_shape(job, network)

    # The crystals (0 for minus, 1 for plus) that are filled to a thickness. Each must hold a lattice plane at least.
    bulk_sides = [side for side in (0, 1) if of_sheets[side] is None]
    widest_spacing = max((_plane_spacing(registry.solids[side]) for side in bulk_sides), default=0)
    of_bulk = keys.thickness
    if of_bulk is None:
        default = default_thickness(network, widest_spacing, keys.small, periodic)
        of_bulk = (default, default)
    if result.film is not None:
        of_bulk = (of_bulk[0], result.film.thickness)
    thickness = (of_sheets[0] or of_bulk[0], of_sheets[1] or of_bulk[1])

    budget = _budget(job, network, registry.solids, thickness, shape)
    with blame(job, "atoms"), film_cell.advice_on_size(result):
        cells, limits = choose_cells(network, budget)
    is_film_thinner = result.film is not None and of_bulk[1] < of_bulk[0]
    with blame(job, "film" if is_film_thinner else "atoms", "thickness"):
        thinnest_bulk = min((of_bulk[side] for side in bulk_sides), default=np.inf)
        check_thickness(cells[0], thinnest_bulk, widest_spacing, periodic)
    return CellPlan(
        result=result,
        cells=cells,
        limits=limits,
        thickness=thickness,
        budget=budget,
        registry=registry,
        counted=(of_sheets[0] is not None, of_sheets[1] is not None),
    )


def list_cells(job: "JobLike | Result", plus: "StructureLike | None" = None, /, **keys: Any) -> CellPlan:
    """List the periodic cells and the terminations that ``build`` can choose from.

    Args:
        job, plus: A job, or two structures, as in ``solve``; or a ``Result``.
        **keys: Job keys, as in ``build``.

    Returns:
        A ``CellPlan``. It prints the numbers that the keys ``cell_number`` and ``terminations`` take.

    >>> plan = list_cells("Au", "Pd", relationship="cube-on-cube", terrace="001")
    >>> [round(array.spacing, 1) for array in plan.cells[0].network.arrays]
    [60.5, 60.5]
    """
    return plan_for(solve_for_atoms(job, plus, keys))
