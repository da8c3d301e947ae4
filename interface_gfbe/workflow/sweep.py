"""One job, solved for many values of one key."""

from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from interface_gfbe.errors import InputError
from interface_gfbe.job.job import Job, JobLike, StructureLike, as_job, settings_of
from interface_gfbe.job.sweep_keys import checked_key, checked_values
from interface_gfbe.reference.register import Register
from interface_gfbe.results.sweep_table import ARRAY_COLUMNS, FAILED, INVALID, NONE, RELAXED_COLUMNS, Sweep, columns_of
from interface_gfbe.solver.networks import Network
from interface_gfbe.workflow.solve import solve


def _network_cells(network: Network, register: Register) -> dict[str, Any]:
    cells = {
        "status": network.status,
        "inclination": network.inclination,
        "misorientation": network.misorientation,
        **dict(zip(("plane_h", "plane_k", "plane_l"), network.plane_minus.tolist(), strict=True)),
        **{name: getattr(network, name) for name in ("Q", "cost", "elastic_energy", "total_energy")},
        "arrays": len(network.arrays),
    }
    if network.energy_model is not None:
        cells |= {"interface_energy": network.interface_energy, "energy_model": network.energy_model.model}
    minus = network.reference.minus
    taken: list[int] = []
    for found in network.arrays:
        number, sign = register.mode(network.reference, found.mode, taken)
        array = found if sign > 0 else -found
        taken.append(number)
        own = (
            minus.label(array.burgers),
            array.mode.burgers_length,
            array.step_height,
            array.spacing,
            array.character,
            minus.direction_label(np.linalg.solve(network.F_minus, array.line)),
        )
        cells |= {f"{name}_{number}": value for name, value in zip(ARRAY_COLUMNS, own, strict=True)}
    return cells


def _point(job: Job, changes: Mapping[str, Any], register: Register) -> dict[str, Any]:
    try:
        result = solve(job, **changes)
    except InputError as error:
        return {"status": INVALID, "note": str(error)}
    except (ArithmeticError, np.linalg.LinAlgError) as error:
        return {"status": FAILED, "note": f"The solver's answer failed its own check: {error}."}
    reference = result.reference
    cells = {
        "status": NONE,
        "reference": register.reference(reference),
        **dict(zip(("sigma_minus", "sigma_plus"), reference.sigma, strict=True)),
        **dict(zip(("layers_minus", "layers_plus"), reference.layers or (), strict=False)),
        "strain": reference.strain,
        "note": " ".join(filter(None, (result.reason, *result.warnings))) or None,
    }
    return cells | (_network_cells(result.best, register) if result.networks else {})


def _relaxed(job: Job, changes: Mapping[str, Any], options: Mapping[str, Any], name: str) -> dict[str, Any]:
    """``name`` is that of the value's folder, from which a finished search is read back."""
    from interface_gfbe.workflow.relax import FinishedError, relax

    folder = None if options.get("output") is None else Path(options["output"]) / name
    try:
        found = relax(job, **{**options, **changes, "output": folder})
    except FinishedError as error:
        found = error.result
    except InputError as error:
        return {"note": f"Not relaxed: {error}"}
    best, turn = found.minima[0], max(found.cell["crystal_turn"], found.cell["plane_turn"])
    cells = best.energy, best.starts, best.size, found.cell["strain"], turn
    return dict(zip(RELAXED_COLUMNS, cells, strict=True)) | {"note": " ".join(found.warnings)}


def sweep(
    job: JobLike,
    plus: "StructureLike | None" = None,
    /,
    *,
    vary: str,
    values: Iterable[float],
    progress: Callable[[int, int], None] | None = None,
    relax: bool | Mapping[str, Any] = False,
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
        **keys: Job keys, or a ``calculator``, as in ``solve``.

    Returns:
        A ``Sweep``, with a row for each value. One that is refused, or has no solution, gets a row that says why.

    Raises:
        InputError: If the job is bad, or if every value is refused.

    >>> table = sweep("Au", "Pd", relationship="cube-on-cube", vary="twist", values=[0, 2.2, 4.5])
    >>> table["spacing_1"].round(1).tolist()
    [59.6, 46.2, 30.7]
    """
    numbers = checked_values(values)
    changes = {"criterion": keys.pop("criterion")} if callable(keys.get("criterion")) else {}
    source = {"calculator": keys.pop("calculator", None)}
    checked = as_job(job, plus, keys)
    key, register, points = checked_key(checked, vary), Register(), []
    brief = {"modes.runners_up": 0} if settings_of(checked).modes.runners_up is None else {}
    if not isinstance(relax, bool | Mapping):
        raise InputError('relax takes True, or keywords of relax() as in relax={"effort": "quick"}.')
    options = {} if relax is True else None if relax is False else relax
    for value in numbers:
        points.append(point := {key: value} | _point(checked, changes | brief | source | {key: value}, register))
        if options is not None and "arrays" in point:
            cells = _relaxed(checked, changes | {key: value}, options, f"{key}={value:.12g}")
            known = point["note"] or ""
            point |= cells | {"note": (cells["note"] if known in cells["note"] else f"{known} {cells['note']}") or None}
        if progress is not None:
            progress(len(points), len(numbers))
    if all(point["status"] == INVALID for point in points):
        raise InputError(f"No value of {key} can be used. At {numbers[0]:g}: {points[0]['note']}")
    solved = [point for point in points if "arrays" in point]
    if options is not None and solved and not any("relaxed_energy" in point for point in solved):
        raise InputError(f"No value of {key} can be relaxed. At {solved[0][key]:g}: {solved[0]['note']}")
    columns = columns_of(
        key, len(register.modes), options is not None, any("interface_energy" in point for point in points)
    )
    return Sweep(checked, key, tuple({name: point.get(name) for name in columns} for point in points))
