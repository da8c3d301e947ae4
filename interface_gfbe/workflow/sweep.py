"""One job, solved for many values of one key."""

from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from interface_gfbe.errors import InputError
from interface_gfbe.job.job import Job, JobLike, StructureLike, as_job, settings_of
from interface_gfbe.job.sweep_keys import checked_key, checked_values
from interface_gfbe.reference.register import SweepRegister
from interface_gfbe.results.relaxation import Relaxation
from interface_gfbe.results.sweep_table import (
    ARRAY_COLUMNS,
    FILM_COLUMNS,
    RELAXED_COLUMNS,
    STATUS_FAILED,
    STATUS_INVALID,
    STATUS_NO_SOLUTION,
    Sweep,
    columns_of,
)
from interface_gfbe.solver.networks import Network
from interface_gfbe.workflow.keywords import pop_calculator, pop_criterion
from interface_gfbe.workflow.solve import solve, with_potential_for_energies

# One row of the table, by the names of its columns. Those that do not apply are missing.
Row = dict[str, Any]


def _network_columns(network: Network, register: SweepRegister) -> Row:
    """Return a network's part of a row. The ``register`` gives a mode the same number and sign in every row."""
    h, k, l = network.plane_minus.tolist()  # noqa: E741
    row = {
        "status": network.status,
        "inclination": network.inclination,
        "misorientation": network.misorientation,
        "plane_h": h,
        "plane_k": k,
        "plane_l": l,
        "Q": network.Q,
        "cost": network.cost,
        "elastic_energy": network.elastic_energy,
        "total_energy": network.total_energy,
        "arrays": len(network.arrays),
    }
    if network.energy_model is not None:
        row |= {"interface_energy": network.interface_energy, "energy_model": network.energy_model.model}
    minus = network.reference.minus
    numbers_taken: list[int] = []
    for as_solved in network.arrays:
        number, sign = register.mode(network.reference, as_solved.mode, numbers_taken)
        numbers_taken.append(number)
        array = as_solved if sign > 0 else -as_solved
        values = (
            minus.label(array.burgers),
            array.mode.burgers_length,
            array.step_height,
            array.spacing,
            array.character,
            minus.direction_label(np.linalg.solve(network.F_minus, array.line)),
        )
        row |= {f"{name}_{number}": value for name, value in zip(ARRAY_COLUMNS, values, strict=True)}
    return row


def _solved_row(job: Job, keywords: Mapping[str, Any], register: SweepRegister) -> Row:
    """Return the row for ``solve`` with these keywords. A value that is refused gets a row that says why."""
    try:
        result = solve(job, **keywords)
    except InputError as error:
        return {"status": STATUS_INVALID, "note": str(error)}
    except (ArithmeticError, np.linalg.LinAlgError) as error:
        return {"status": STATUS_FAILED, "note": f"The solver's answer failed its own check: {error}."}
    reference = result.reference
    row = {
        "status": STATUS_NO_SOLUTION,
        "reference": register.reference(reference),
        **dict(zip(("sigma_minus", "sigma_plus"), reference.sigma, strict=True)),
        **dict(zip(("layers_minus", "layers_plus"), reference.layers or (), strict=False)),
        "strain": reference.strain,
        "note": " ".join(filter(None, (result.reason, *result.warnings))) or None,
    }
    if result.networks:
        row |= _network_columns(result.best, register)
    film = result.film
    if film is not None:
        principal_strains = np.linalg.eigvalsh(film.strain).tolist()
        values = (film.critical_thickness, film.spacing, *principal_strains, film.relaxation, film.tilt)
        row |= dict(zip(FILM_COLUMNS, values, strict=True))
    return row


def _search_or_read_back(job: Job, keywords: Mapping[str, Any], folder: Path | None) -> Relaxation:
    """Return the result of ``relax`` in a folder, which is read back if that search has finished there.

    If the folder holds another model's search, this model gets a folder beside it, so that neither is lost.
    """
    from interface_gfbe.workflow.relax import FinishedError, OtherModelError, relax

    try:
        return relax(job, **{**keywords, "output": folder})
    except FinishedError as error:
        return error.result
    except OtherModelError as error:
        assert folder is not None
        return _search_or_read_back(job, keywords, folder.with_name(f"{folder.name}-{error.label}"))


def _with_relaxed_columns(row: Row, job: Job, keywords: Mapping[str, Any], folder_name: str) -> Row:
    """Return a solved row with the columns of the lowest structure, or with a note on why there are none."""
    folder = None if keywords.get("output") is None else Path(keywords["output"]) / folder_name
    try:
        found = _search_or_read_back(job, keywords, folder)
    except InputError as error:
        columns = {}
        note = f"Not relaxed: {error}"
    else:
        best = found.minima[0]
        largest_turn = max(found.cell["crystal_turn"], found.cell["plane_turn"])
        values = (best.energy, best.starts, best.size, found.cell["strain"], largest_turn)
        columns = dict(zip(RELAXED_COLUMNS, values, strict=True))
        note = " ".join(found.warnings)
    # A search's warnings usually repeat those of the solution.
    if row["note"] and row["note"] not in note:
        note = f"{row['note']} {note}"
    return row | columns | {"note": note or None}


def _search_keywords(relax: bool | Mapping[str, Any], calculator: Any, job: Job) -> dict[str, Any] | None:
    """Return the keywords for each value's search, or None if the sweep has no searches."""
    if not isinstance(relax, bool | Mapping):
        raise InputError('relax takes True, or keywords of relax() as in relax={"effort": "quick"}.')
    if relax is False:
        return None
    keywords = {} if relax is True else dict(relax)
    has_model = keywords.get("potential") or keywords.get("calculator") or settings_of(job).atoms.potential
    if not has_model:
        keywords["calculator"] = calculator
    return keywords


def sweep(
    job: JobLike,
    plus: "StructureLike | None" = None,
    /,
    *,
    vary: str,
    values: Iterable[float],
    progress: Callable[[int, int], None] | None = None,
    relax: bool | Mapping[str, Any] = False,
    calculator: Any = None,
    **keys: Any,
) -> Sweep:
    """Solve a job for many values of one key, and tabulate the best networks.

    Args:
        job, plus: A job, or two structures, as in ``solve``.
        vary: A numeric job key, such as "twist" or "plus.a".
        values: Its values, in its own unit, which is degrees for an angle and angstrom for a length.
        progress: Called with the number of points done and their total.
        relax: Also seeks the lowest atomic structure for each value that has a network. Give True, or keywords of
            ``relax`` such as ``{"effort": "quick"}``. Its ``output`` gets a folder for each value, and lets the sweep
            resume.
        calculator: An ASE calculator or its import path, in place of ``potential``.
        **keys: Job keys, as in ``solve``. With ``relax``, a ``potential`` serves the searches alone.

    Returns:
        A ``Sweep``, with a row for each value. One that is refused, or has no solution, gets a row that says why.

    Raises:
        InputError: If the job is bad, or if every value is refused.

    >>> table = sweep("Au", "Pd", relationship="cube-on-cube", vary="twist", values=[0, 2.2, 4.5])
    >>> table["spacing_1"].round(1).tolist()
    [59.6, 46.2, 30.7]
    """
    numbers = checked_values(values)
    criterion = pop_criterion(keys)
    calculator = pop_calculator(keys, calculator)
    checked = as_job(job, plus, keys)
    key = checked_key(checked, vary)
    search_keywords = _search_keywords(relax, calculator, checked)
    no_energies: list[str] = []
    if keys.get("potential") is not None and search_keywords is None:
        checked, no_energies = with_potential_for_energies(checked)
    solve_keywords = {"calculator": calculator}
    if settings_of(checked).modes.runners_up is None:
        # The table shows only the best network.
        solve_keywords["modes.runners_up"] = 0

    register = SweepRegister()
    rows = []
    for value in numbers:
        changes: dict[str, Any] = {key: value}
        if criterion is not None:
            changes["criterion"] = criterion
        row: Row = {key: value} | _solved_row(checked, solve_keywords | changes, register)
        if no_energies:
            row["note"] = " ".join([row["note"] or "", *no_energies]).strip()
        if search_keywords is not None and "arrays" in row:
            row = _with_relaxed_columns(row, checked, search_keywords | changes, f"{key}={value:.12g}")
        rows.append(row)
        if progress is not None:
            progress(len(rows), len(numbers))

    if all(row["status"] == STATUS_INVALID for row in rows):
        raise InputError(f"No value of {key} can be used. At {numbers[0]:g}: {rows[0]['note']}")
    solved = [row for row in rows if "arrays" in row]
    if search_keywords is not None and solved and not any("relaxed_energy" in row for row in solved):
        raise InputError(f"No value of {key} can be relaxed. At {solved[0][key]:g}: {solved[0]['note']}")
    has_energies = any("interface_energy" in row for row in rows)
    is_film = any(FILM_COLUMNS[0] in row for row in rows)
    columns = columns_of(key, len(register.modes), search_keywords is not None, has_energies, is_film)
    return Sweep(checked, key, tuple({name: row.get(name) for name in columns} for row in rows))
