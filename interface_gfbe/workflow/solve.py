"""One job, from its keys to its result."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from interface_gfbe._arrays import Array
from interface_gfbe.energy.ranking import Ranker, Score, close_call
from interface_gfbe.errors import InputError
from interface_gfbe.job import stages
from interface_gfbe.job.job import Job, JobLike, StructureLike, as_job, blame, settings_of
from interface_gfbe.results.result import Result
from interface_gfbe.solver.energy_model import EnergyModel
from interface_gfbe.solver.networks import Network
from interface_gfbe.workflow.elastic_reference import solve_stress_free
from interface_gfbe.workflow.habit import Progress, searches_terraces, solve_across_terraces, with_untried_terraces
from interface_gfbe.workflow.networks import with_modes, with_networks

Price = Callable[[Network], EnergyModel]


def _with_energies(result: Result, ranker: Ranker) -> Result:
    settings, solutions, elasticity = settings_of(result.job), result.solution_set, ranker.elasticity
    if elasticity is not None and settings.energy.core_radius is not None:
        with blame(result.job, "energy", "core_radius"):
            elasticity.check(result.best)
    ordered = ranker.by_interface_energy(result.networks)
    networks, facets = (tuple(ranker.measured(ranker.priced(n)) for n in own) for own in (ordered, result.facets))
    if solutions is not None:
        solutions = replace(
            solutions, optima={name: ranker.measured(ranker.priced(n)) for name, n in solutions.optima.items()}
        )
    warnings = (*result.warnings, *ranker.warnings(networks[0], settings.natural.criterion == "min-energy"))
    radius = None if elasticity is None else elasticity.core_radius
    return replace(
        result, networks=networks, facets=facets, solution_set=solutions, warnings=warnings, core_radius=radius
    )


def solve_stated(job: Job, own: Score | None = None, denser: Array | None = None, price: Price | None = None) -> Result:
    """Solve a job that states its reference state. A habit plane keeps away from the ``denser`` terraces."""
    ranker = replace(stages.ranker_of(job), straight=settings_of(job).network.straight, denser_terraces=denser)
    pair, priced = stages.matched_terraces(job), replace(ranker, price=price)
    if settings_of(job).reference.strained == "elastic":
        if price is not None and settings_of(job).natural.free:
            raise InputError(
                'With a potential, a free geometry needs a reference state that stays. Leave out "elastic".'
            )
        result = solve_stress_free(job, pair, ranker, own)
    else:
        result = with_networks(job, stages.coherent_state(job, pair), priced, own)
    result.carried  # noqa: B018 (a bad modes.carry is refused now, and not when the result is shown)
    if not result.networks:
        return result
    result = _with_energies(result, priced)
    result.check_window()
    result.splits.check()
    return result


def _on_best_state(job: Job, own: Score | None, progress: Progress | None, price: Price | None = None) -> Result:
    if settings_of(job).measured is not None:
        from interface_gfbe.workflow.measured import solve_measured

        return solve_measured(job, lambda stated: solve_stated(stated, own, price=price))
    if searches_terraces(job, own):
        return solve_across_terraces(job, lambda stated, denser: solve_stated(stated, None, denser, price), progress)
    return with_untried_terraces(solve_stated(job, own, price=price))


def _is_priced(job: Job) -> bool:
    settings = settings_of(job)
    return settings.energy.has_atoms or settings.atoms.start == "slip"


def solve(
    job: JobLike,
    plus: "StructureLike | None" = None,
    /,
    *,
    progress: Progress | None = None,
    calculator: Any = None,
    **keys: Any,
) -> Result:
    """The networks of line defects on an interface, best first.

    Args:
        job: The lower crystal, called minus: a structure file, a bundled name such as "Au", a pymatgen ``Structure``,
            ASE ``Atoms`` or a ``Crystal``. Or a whole job: a ``Job``, a TOML file, its tables as a dict, or a result to
            solve again.
        plus: The upper crystal, if ``job`` is the lower one.
        progress: Called with the number done and their total, where several terraces are tried for a habit plane.
        calculator: An ASE calculator, to rank the networks by their ``interface_energy``. For a potential of LAMMPS,
            give ``energy={"potential": ...}``.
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

    Returns:
        A ``Result``, which prints as tables. ``best.arrays`` holds the lines of its first network, with lengths in
        angstrom. With no solution, ``networks`` is empty and ``reason`` says why.

    Raises:
        InputError: For bad input, with the cause and the remedy.

    >>> result = solve("Au", "Pd", relationship="cube-on-cube", terrace="001", twist=2.2)
    >>> [round(array.spacing, 1) for array in result.best.arrays]
    [46.2, 46.2]
    """
    own = keys.pop("criterion") if callable(keys.get("criterion")) else None
    checked = as_job(job, plus, keys)
    if calculator is not None or _is_priced(checked):
        from interface_gfbe.workflow.potential import pricing

        with pricing(checked, calculator) as price:
            result = _on_best_state(price.job, own, progress, price)
            result = replace(result, warnings=(*result.warnings, *price.warnings))
    else:
        result = _on_best_state(checked, own, progress)
        if keys.get("potential") is not None:
            hint = 'The keyword potential is for build. For interface energies, give energy={"potential": ...}.'
            result = replace(result, warnings=(*result.warnings, hint))
    return replace(result, warnings=(*result.warnings, *close_call(result.facets)))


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
        from interface_gfbe.workflow.potential import pricing

        with pricing(checked) as price:
            checked = price.job
    if settings.measured is not None or settings.reference.strained == "elastic" or searches_terraces(checked):
        # These reference states are chosen by their networks.
        solved = solve(checked)
        return with_modes(solved.job, solved.reference)[0]
    return with_modes(checked, stages.coherent_state(checked, stages.matched_terraces(checked)))[0]
