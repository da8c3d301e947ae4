"""One job, from its keys to its result."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from interface_gfbe._arrays import Array
from interface_gfbe.energy.ranking import Ranker, Score, close_call
from interface_gfbe.errors import InputError
from interface_gfbe.job import stages
from interface_gfbe.job.film import is_film
from interface_gfbe.job.job import Job, JobLike, StructureLike, as_job, blame, settings_of
from interface_gfbe.results.result import Result
from interface_gfbe.solver.energy_model import EnergyModel
from interface_gfbe.solver.networks import Network
from interface_gfbe.workflow.elastic_reference import solve_stress_free
from interface_gfbe.workflow.film import solve_film
from interface_gfbe.workflow.habit import Progress, searches_terraces, solve_across_terraces, with_untried_terraces
from interface_gfbe.workflow.keywords import pop_calculator, pop_criterion
from interface_gfbe.workflow.networks import with_modes, with_networks
from interface_gfbe.workflow.unused_keys import unused_key_warnings

# Gives a network its interface energy, from a potential, a calculator or a table.
InterfaceEnergy = Callable[[Network], EnergyModel]


def _with_warnings(result: Result, *warnings: str) -> Result:
    return replace(result, warnings=(*result.warnings, *warnings))


def _with_energies(result: Result, ranker: Ranker) -> Result:
    """Return the result with every energy that is known for each of its networks, in their final order."""
    settings = settings_of(result.job)
    elasticity = ranker.elasticity
    if elasticity is not None and settings.energy.core_radius is not None:
        with blame(result.job, "energy", "core_radius"):
            elasticity.check(result.best)

    def completed(network: Network) -> Network:
        return ranker.measured(ranker.with_interface_energy(network))

    networks = tuple(map(completed, ranker.by_interface_energy(result.networks)))
    facets = tuple(map(completed, result.facets))
    solution_set = result.solution_set
    if solution_set is not None:
        optima = {criterion: completed(network) for criterion, network in solution_set.optima.items()}
        solution_set = replace(solution_set, optima=optima)
    return replace(
        result,
        networks=networks,
        facets=facets,
        solution_set=solution_set,
        warnings=(*result.warnings, *ranker.warnings(networks[0], settings.natural.criterion == "min-energy")),
        core_radius=None if elasticity is None else elasticity.core_radius,
    )


def solve_stated(
    job: Job,
    criterion: Score | None = None,
    denser_terraces: Array | None = None,
    interface_energy: InterfaceEnergy | None = None,
) -> Result:
    """Solve a job that states its reference state.

    Args:
        job: The job.
        criterion: The user's own function of a network, which a free geometry minimises.
        denser_terraces: The normals of denser terraces than the job's, which a habit plane keeps away from.
        interface_energy: Gives each network's interface energy, by which they are then ranked.
    """
    settings = settings_of(job)
    ranker = replace(stages.ranker_of(job), straight=settings.network.straight, denser_terraces=denser_terraces)
    ranker_with_energies = replace(ranker, energy_model_of=interface_energy)
    terraces = stages.matched_terraces(job)
    if settings.reference.strained == "elastic":
        if interface_energy is not None and settings.natural.free:
            raise InputError(
                'With a potential, a free geometry needs a reference state that stays. Leave out "elastic".'
            )
        result = solve_stress_free(job, terraces, ranker, criterion)
    else:
        result = with_networks(job, stages.coherent_state(job, terraces), ranker_with_energies, criterion)
    result.carried  # noqa: B018 (a bad modes.carry is refused now, and not when the result is shown)
    if not result.networks:
        return result
    result = _with_energies(result, ranker_with_energies)
    result.check_window()
    result.splits.check()
    return result


def _solve_on_best_state(
    job: Job, criterion: Score | None, progress: Progress | None, interface_energy: InterfaceEnergy | None = None
) -> Result:
    """Solve a job on its reference state, which is first searched for if it is measured or names no terrace."""
    if is_film(job):
        return solve_film(job, criterion)
    if settings_of(job).measured is not None:
        from interface_gfbe.workflow.measured import solve_measured

        return solve_measured(job, lambda stated: solve_stated(stated, criterion, None, interface_energy))
    if searches_terraces(job, criterion):
        return solve_across_terraces(
            job, lambda stated, denser: solve_stated(stated, None, denser, interface_energy), progress
        )
    return with_untried_terraces(solve_stated(job, criterion, None, interface_energy))


def with_potential_for_energies(job: Job) -> tuple[Job, list[str]]:
    """Return a job whose potential of [atoms] also gives its interface energies, and warnings.

    This is what the keyword ``potential`` asks for. A potential that cannot give energies, as when LAMMPS is missing or
    a phase is unstable at 0 K, can still serve a build. So that is a warning here, and the job stays as it is.
    """
    from interface_gfbe.workflow.interface_energies import InterfaceEnergies

    try:
        with InterfaceEnergies(job) as energies:
            keys = settings_of(energies.job).energy
    except InputError as error:
        return job, [f"The potential gives no interface energies, and is kept for build alone. {error}"]
    return job.with_keys(**{"energy.potential": keys.potential, "energy.pair_style": keys.pair_style}), []


def solve(
    job: JobLike,
    plus: "StructureLike | None" = None,
    /,
    *,
    progress: Progress | None = None,
    calculator: Any = None,
    cell_progress: Progress | None = None,
    **keys: Any,
) -> Result:
    """The networks of line defects on an interface, best first.

    Args:
        job: The lower crystal, called minus: a structure file, a bundled name such as "Au", a pymatgen ``Structure``,
            ASE ``Atoms`` or a ``Crystal``. Or a whole job: a ``Job``, a TOML file, its tables as a dict, or a result to
            solve again.
        plus: The upper crystal, if ``job`` is the lower one.
        progress: Called with the number done and their total, where several terraces are tried for a habit plane.
        calculator: An ASE calculator or its import path, in place of ``potential``.
        cell_progress: Called with the number of a gamma surface's cells that have been relaxed, and their total.
        **keys: Job keys, of which the common ones follow. docs/job.md describes them all, and so does the output of
            ``gfbe schema``. A section's name takes a dict, as in ``plus={"a": 3.9}``, and None removes a key.

    Keyword Args:
        relationship: The orientation relationship, such as "cube-on-cube", "Kurdjumov-Sachs" or "twin".
        terrace: Its plane of good fit, in indices of minus, such as "111".
        planes: In place of a relationship, the parallel planes of (minus, plus), such as ``("111", "110")``.
        directions: The parallel directions in those planes, such as ``("1-10", "001")``.
        sigma: The lattice points of (minus, plus) in the terrace's common cell, such as ``(9, 10)``.
        max_strain: Takes the smallest common cell within this strain, as a fraction.
        twist: Turns plus about the terrace normal, in degrees.
        tilt: Turns plus about ``tilt_axis``, a direction of minus in the terrace, in degrees.
        inclination: Turns the interface away from the terrace about that axis, in degrees.
        plane: In place of an inclination, the interface plane in indices of minus.
        free: "misorientation", "inclination" or "both", to solve for these, as for a habit plane.
        criterion: What chooses among free solutions, such as "min-energy"; or a function of a ``Network`` to minimise.
        max_burgers: The longest Burgers vector, in angstrom.
        max_step: The highest step, in angstrom.
        count: The largest number of arrays.
        film_thickness: Makes plus a film of this thickness, in angstrom. The result then has ``film``.
        film_growth: "flat" for lines that glide in, or "islands" or "annealed" for the equilibrium lines.
        potential: An interatomic potential, to rank the networks by their ``interface_energy``. A ``build`` of the
            result takes it too.

    Returns:
        A ``Result``, which prints as tables. ``best.arrays`` holds the lines of its first network, with lengths in
        angstrom. With no solution, ``networks`` is empty and ``reason`` says why.

    Raises:
        InputError: For bad input, with the cause and the remedy.

    >>> result = solve("Au", "Pd", relationship="cube-on-cube", terrace="001", twist=2.2)
    >>> [round(array.spacing, 1) for array in result.best.arrays]
    [46.2, 46.2]
    """
    criterion = pop_criterion(keys)
    calculator = pop_calculator(keys, calculator)
    checked = as_job(job, plus, keys)
    warnings: list[str] = []
    if keys.get("potential") is not None:
        checked, warnings = with_potential_for_energies(checked)
    settings = settings_of(checked)
    if calculator is not None or settings.energy.has_atoms or settings.atoms.start == "slip":
        from interface_gfbe.workflow.interface_energies import InterfaceEnergies

        with InterfaceEnergies(checked, calculator, cell_progress) as energies:
            result = _solve_on_best_state(energies.job, criterion, progress, energies.of_network)
            warnings += energies.warnings
    else:
        result = _solve_on_best_state(checked, criterion, progress)
    warnings += unused_key_warnings(checked, keys, has_calculator=calculator is not None)
    return _with_warnings(result, *warnings, *close_call(result.facets))


def list_modes(job: JobLike, plus: "StructureLike | None" = None, /, **keys: Any) -> Result:
    """The reference state of an interface and the kinds of line that it admits, with no network.

    Args:
        job, plus: A job, or two structures, as in ``solve``.
        **keys: Job keys, as in ``solve``. ``max_burgers`` and ``max_step`` bound the modes, in angstrom.

    Returns:
        A ``Result`` with ``reference`` and ``modes``, and no ``networks``.
    """
    checked = as_job(job, plus, keys)
    settings = settings_of(checked)
    if settings.energy.potential is not None:
        from interface_gfbe.workflow.interface_energies import InterfaceEnergies

        with InterfaceEnergies(checked) as energies:
            checked = energies.job
    # Typed planes keep their own modes, since those are the ones that modes.use would name.
    is_searched = settings.reference.planes is None and searches_terraces(checked)
    if settings.measured is not None or settings.reference.strained == "elastic" or is_searched:
        # These reference states are chosen by their networks.
        solved = solve(checked)
        return with_modes(solved.job, solved.reference)[0]
    return with_modes(checked, stages.coherent_state(checked, stages.matched_terraces(checked)))[0]
