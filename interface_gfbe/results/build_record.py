"""Reading build.json, the record of a build."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from interface_gfbe._saved import reading
from interface_gfbe.atoms.analysis.built_cell import BuiltCell
from interface_gfbe.job.job import restored_job
from interface_gfbe.reference.state import ReferenceState

MAX_RECORD_BYTES = 50_000_000


@dataclass(frozen=True, eq=False)
class BuildRecord:
    """``potential`` is that of the build: its files in the folder, its style, and what those files were called."""

    cell: BuiltCell
    potential: tuple[list[str], str, list[str]] | None

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> "BuildRecord":
        with reading(saved, "build", "Build the cell again."):
            job, own, species = restored_job(saved), saved["potential"], tuple(saved["species"])
            maps = np.array([saved[key] for key in ("F_minus", "F_plus", "rotation", "box")], float).reshape(4, 3, 3)
            elements = {name for crystal in (job.minus, job.plus) for site in crystal.occupancies for name in site}
            if not (np.linalg.det(maps) > 0).all() or set(species) != elements:
                raise ValueError
            reference = ReferenceState.from_dict(saved["reference"], job.minus, job.plus)
            thickness, periodic = np.array(saved["thickness"], float).reshape(2), bool(saved["periodic"])
            heights = np.array(saved["interfaces"], float).reshape(1 + periodic, 3)[:, 2]
            own = own and ([Path(file).name for file in own["files"]], str(own["style"]), [*map(str, own["names"])])
            return cls(BuiltCell(reference, maps[:2], maps[2], maps[3], heights, thickness, species, periodic), own)
