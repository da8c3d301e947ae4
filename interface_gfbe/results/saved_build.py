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
from interface_gfbe.atoms.cell.registry import Pairing
from interface_gfbe.atoms.cell.solid import Solid
from interface_gfbe.atoms.cell.terminations import Terrace
from interface_gfbe.job.job import MAX_RESULT_BYTES
from interface_gfbe.network.periodic_cell import PeriodicCell
from interface_gfbe.reference.mode_lattice import ModeLattice, ModeList
from interface_gfbe.results.result import Result
from interface_gfbe.solver.equation import MAX_RESIDUAL


def cell_entries(cell: PeriodicCell) -> dict[str, Any]:
    spacings = iter(array.spacing for array in cell.network.arrays)
    return {
        "strain": cell.strain,
        "strain_minus": cell.crystal_strains[0].tolist(),
        "strain_plus": cell.crystal_strains[1].tolist(),
        "spacing_change": cell.change,
        "misorientation_before": cell.original.misorientation,
        "misorientation": cell.misorientation,
        "crystal_turn": cell.crystal_turn,
        "plane_turn": cell.plane_turn,
        "arrays": [
            {
                "crossings": [int(k) if k.is_integer() else k for k in n.tolist()],
                "spacing_before": array.spacing,
                "spacing": next(spacings) if n.any() else None,
            }
            for n, array in zip(cell.counts, cell.original.arrays, strict=True)
        ],
    }


def termination_entries(solid: Solid, side: str) -> list[dict[str, Any]]:
    return [
        {
            "number": n,
            "layer": cut.above if side == "plus" else cut.below,
            "gap": cut.gap,
            "polar": cut.polar,
            "through_units": bool(solid.sliced_atoms(cut)),
        }
        for n, cut in enumerate(solid.cuts, 1)
    ]


def pairing_entries(pairing: Pairing) -> dict[str, Any]:
    """Amounts are per square nanometre, and the mean or the worst of two interfaces."""
    tightest = min((fit.tightest for fit in pairing.fits if fit.tightest), key=lambda pair: pair[2], default=None)
    amounts = {
        "score": pairing.score,
        "lost_neighbours": sum(fit.broken for fit in pairing.fits) / len(pairing.fits),
        "charge": pairing.charge,
        "excess": pairing.excess,
    }
    return {
        "terminations": list(pairing.numbers),
        **{name: round(100 * value, 6) + 0.0 for name, value in amounts.items()},
        "continuous": all(fit.continuous for fit in pairing.fits),
        "tightest": tightest and {"elements": tightest[0], "distance": tightest[1], "usual": tightest[1] / tightest[2]},
    }


def atom_entries(cell: PeriodicCell, terrace: Terrace, atoms: Bicrystal) -> dict[str, Any]:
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
    """The job, and its result without the long list of modes and the other reference states."""
    none = ModeList(np.zeros((0, 2, 3)), result.modes.max_burgers, result.modes.max_step)
    saved = {key: v for key, v in replace(result, modes=none, alternatives=()).as_dict().items() if key[0] != "@"}
    return {"job": result.job.keys, "structures": saved.pop("structures"), "result": saved}


def carried_result(given: Any) -> Result | None:
    """The result that a call's first argument is or holds: as an object, a saved form or a JSON file."""
    if isinstance(given, str | os.PathLike) and Path(given).suffix.lower() == ".json":
        given = read_json(Path(given), "result file", MAX_RESULT_BYTES)
    if not isinstance(given, Mapping):
        return given if isinstance(given, Result) else None
    if "result" not in given and "networks" not in given:
        return None
    with reading(given, "build" if "result" in given else "result", "Solve its job again."):
        result = Result.from_dict({**given.get("result", given), "structures": given["structures"]})
        if not all(network.residual <= 2 * MAX_RESIDUAL for network in result.networks):
            raise ValueError
        bounds = result.modes.max_burgers, result.modes.max_step
        return result if result.modes else replace(result, modes=ModeLattice(result.reference).within(*bounds))
