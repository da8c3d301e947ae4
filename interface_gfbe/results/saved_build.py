"""The saved forms of a cell plan and of a build, and the result that a saved form carries."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from interface_gfbe._files import read_json
from interface_gfbe._saved import reading
from interface_gfbe.atoms.cell.bicrystal import Bicrystal
from interface_gfbe.atoms.cell.registry import TerminationPair
from interface_gfbe.atoms.cell.solid import Solid
from interface_gfbe.atoms.cell.terminations import Terrace
from interface_gfbe.job.job import MAX_RESULT_BYTES
from interface_gfbe.job.pseudo_cubic import state_of_modes
from interface_gfbe.network.periodic_cell import PeriodicCell
from interface_gfbe.reference.mode_lattice import ModeLattice, ModeList
from interface_gfbe.results.result import Result
from interface_gfbe.solver.equation import MAX_RESIDUAL

# Square angstrom in a square nanometre.
SQUARE_NANOMETRE = 100


def cell_entries(cell: PeriodicCell) -> dict[str, Any]:
    """Return a periodic cell as JSON: its strains, and each array of lines before and after they were applied."""
    arrays = []
    # An array that never crosses the cell has been dropped from the strained network.
    strained_arrays = iter(cell.network.arrays)
    for crossings, array in zip(cell.counts, cell.original.arrays, strict=True):
        arrays.append(
            {
                "crossings": [int(count) if count.is_integer() else count for count in crossings.tolist()],
                "spacing_before": array.spacing,
                "spacing": next(strained_arrays).spacing if crossings.any() else None,
            }
        )
    return {
        "strain": cell.strain,
        "strain_minus": cell.crystal_strains[0].tolist(),
        "strain_plus": cell.crystal_strains[1].tolist(),
        "spacing_change": cell.change,
        "misorientation_before": cell.original.misorientation,
        "misorientation": cell.misorientation,
        "crystal_turn": cell.crystal_turn,
        "plane_turn": cell.plane_turn,
        "arrays": arrays,
    }


def termination_entries(solid: Solid, side: str) -> list[dict[str, Any]]:
    """Return, as JSON, the planes at which the crystal "minus" or "plus" can end."""
    return [
        {
            "number": number,
            "layer": cut.above if side == "plus" else cut.below,
            "gap": cut.gap,
            "polar": cut.polar,
            "through_units": bool(solid.sliced_atoms(cut)),
        }
        for number, cut in enumerate(solid.cuts, 1)
    ]


def pairing_entries(pairing: TerminationPair) -> dict[str, Any]:
    """Return a pair of terminations as JSON.

    Amounts are per square nanometre. With two interfaces, they are the mean or the worst of both.
    """
    amounts = {
        "score": pairing.score,
        "lost_neighbours": sum(fit.broken for fit in pairing.fits) / len(pairing.fits),
        "charge": pairing.charge,
        "excess": pairing.excess,
    }
    tightest = None
    contacts = [fit.tightest for fit in pairing.fits if fit.tightest]
    if contacts:
        elements, distance, fraction_of_usual = min(contacts, key=lambda contact: contact[2])
        tightest = {"elements": elements, "distance": distance, "usual": distance / fraction_of_usual}
    return {
        "terminations": list(pairing.numbers),
        **{name: round(SQUARE_NANOMETRE * value, 6) + 0.0 for name, value in amounts.items()},
        "continuous": all(fit.continuous for fit in pairing.fits),
        "tightest": tightest,
    }


def atom_entries(cell: PeriodicCell, terrace: Terrace, atoms: Bicrystal) -> dict[str, Any]:
    """Return, as JSON, all that describes the atoms of a build but their positions."""
    counts = np.bincount(atoms.types, minlength=len(atoms.species)).tolist()
    return {
        **cell_entries(cell),
        "atoms": len(atoms),
        "composition": dict(zip(atoms.species, counts, strict=True)),
        "species": list(atoms.species),
        "thickness_built": list(atoms.thickness),
        "box": atoms.box.tolist(),
        "periodic": atoms.periodic,
        "interfaces": atoms.interfaces.tolist(),
        "termination_numbers": list(terrace.numbers),
        "separation": terrace.separation,
        "removed": {"overlapping": atoms.overlapping, "surplus": atoms.surplus},
        "closest_pair": atoms.closest,
        "F_minus": cell.network.F_minus.tolist(),
        "F_plus": cell.network.F_plus.tolist(),
        "rotation": cell.rotation.tolist(),
    }


def result_entries(result: Result) -> dict[str, Any]:
    """Return the job, and its result without the long list of modes and the other reference states."""
    no_modes = ModeList(np.zeros((0, 2, 3)), result.modes.max_burgers, result.modes.max_step)
    whole = replace(result, modes=no_modes, alternatives=()).as_dict()
    saved = {key: value for key, value in whole.items() if not key.startswith("@")}
    structures = saved.pop("structures")
    return {"job": result.job.keys, "structures": structures, "result": saved}


def carried_result(given: Any) -> Result | None:
    """Return the result that a call's first argument is or holds, as an object, a saved form or a JSON file.

    It is None if the argument is only a job or a structure. A list of modes that was left out in saving is made anew.
    """
    if isinstance(given, str | os.PathLike) and Path(given).suffix.lower() == ".json":
        given = read_json(Path(given), "result file", MAX_RESULT_BYTES)
    if not isinstance(given, Mapping):
        return given if isinstance(given, Result) else None
    if "result" not in given and "networks" not in given:
        return None
    with reading(given, "build" if "result" in given else "result", "Solve its job again."):
        result = Result.from_dict({**given.get("result", given), "structures": given["structures"]})
        # A file that was edited may hold networks that do not solve the equation.
        if not all(network.residual <= 2 * MAX_RESIDUAL for network in result.networks):
            raise ValueError
        if result.modes:
            return result
        lattice = ModeLattice(state_of_modes(result.job, result.reference))
        modes = lattice.within(result.modes.max_burgers, result.modes.max_step)
        return replace(result, modes=modes)
