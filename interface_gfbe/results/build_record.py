"""Reading build.json, the record of a build."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from interface_gfbe._saved import reading
from interface_gfbe.atoms.analysis.built_cell import BuiltCell
from interface_gfbe.job.job import restored_job
from interface_gfbe.reference.state import ReferenceState

MAX_RECORD_BYTES = 50_000_000


class CopiedPotential(NamedTuple):
    """The potential that a build copied into its folder: those files, its pair style, and what the user called them."""

    files: list[str]
    style: str
    names: list[str]


@dataclass(frozen=True, eq=False)
class BuildRecord:
    """What is needed of a build to check its atoms, without building it again."""

    cell: BuiltCell
    potential: CopiedPotential | None

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> "BuildRecord":
        """Read the content of build.json. Inside ``reading``, a ``ValueError`` marks it as damaged."""
        with reading(saved, "build", "Build the cell again."):
            job = restored_job(saved)
            species = tuple(saved["species"])
            elements = {name for crystal in (job.minus, job.plus) for site in crystal.occupancies for name in site}
            matrices = np.array([saved[key] for key in ("F_minus", "F_plus", "rotation", "box")], float).reshape(
                4, 3, 3
            )
            if not (np.linalg.det(matrices) > 0).all() or set(species) != elements:
                raise ValueError
            periodic = bool(saved["periodic"])
            interface_count = 2 if periodic else 1
            cell = BuiltCell(
                reference=ReferenceState.from_dict(saved["reference"], job.minus, job.plus),
                deformations=matrices[:2],
                rotation=matrices[2],
                box=matrices[3],
                heights=np.array(saved["interfaces"], float).reshape(interface_count, 3)[:, 2],
                thickness=np.array(saved["thickness"], float).reshape(2),
                species=species,
                periodic=periodic,
            )
            if not saved["potential"]:
                return cls(cell, None)
            potential = CopiedPotential(
                # Only the names count, so that a record cannot point outside its folder.
                files=[Path(file).name for file in saved["potential"]["files"]],
                style=str(saved["potential"]["style"]),
                names=[str(name) for name in saved["potential"]["names"]],
            )
            return cls(cell, potential)
