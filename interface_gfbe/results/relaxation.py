"""What a search for the lowest structure found, and its saved form."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe._saved import Saved, reading
from interface_gfbe._shown import Shown
from interface_gfbe.atoms.analysis.verification import Verification
from interface_gfbe.atoms.snapshot import Snapshot
from interface_gfbe.errors import InputError
from interface_gfbe.job.job import Job, restored_job, saved_job

if TYPE_CHECKING:
    from ase import Atoms
    from matplotlib.figure import Figure
    from pymatgen.core import Structure


@dataclass(frozen=True)
class TrialRow:
    """One trial. It descends from ``start``, and had so many ``cells`` of the job. Units are those of ``Minimum``."""

    move: str
    start: str
    cells: int
    status: str
    energy: float | None
    filling: float | None
    walked: bool
    work: int


@dataclass(frozen=True, eq=False)
class Minimum:
    """A distinct structure, thickened until its energy converged.

    Attributes:
        energy: In J/m^2.
        filling: The atoms at the interface beyond whole planes, as a share of a plane.
        supercell: Its edges as multiples of those of the job's cell.
        start: The seed from which it was first reached, in trial number ``trial``.
        starts, trials: How many separate starts led to it, and how many trials ended in it.
        size: Its number of atoms.
        atoms, grain: The atoms, and 0 or 1 for each as it is of minus or of plus. None if they were not saved.
    """

    energy: float
    filling: float
    supercell: list[list[int]]
    start: str
    trial: int
    starts: int
    trials: int
    size: int
    atoms: Snapshot | None = field(default=None, repr=False)
    grain: Array | None = field(default=None, repr=False)

    def to_ase(self) -> "Atoms":
        from ase import Atoms

        if (own := self.atoms) is None:
            raise InputError("This search was saved without its atoms. Read bicrystal.extxyz in its folder.")
        atoms = Atoms(np.array(own.species)[own.types].tolist(), own.positions, cell=own.box, pbc=[True, True, False])
        atoms.new_array("grain", self.grain, int)
        return atoms

    def entries(self, with_atoms: bool) -> dict[str, Any]:
        saved = {name: value for name, value in vars(self).items() if name not in ("atoms", "grain")}
        if with_atoms and (own := self.atoms) is not None:
            arrays = {"box": own.box, "positions": own.positions, "types": own.types, "grain": self.grain}
            saved["atoms"] = {name: np.array(a).tolist() for name, a in arrays.items()} | {"species": [*own.species]}
        return saved

    @classmethod
    def from_entries(cls, saved: Mapping[str, Any]) -> "Minimum":
        if not (own := saved.get("atoms")):
            return cls(**saved)
        box, positions, types, grain = (np.array(own[name]) for name in ("box", "positions", "types", "grain"))
        return cls(**{**saved, "atoms": Snapshot(box, positions, types, tuple(own["species"]), False), "grain": grain})


@dataclass(frozen=True, eq=False, repr=False)
class Relaxation(Shown, Saved):
    """The lowest structure that a search found, which is not proved to be the lowest. It prints as tables.

    Attributes:
        job: With the crystals that were used: the potential's own, unless the job set their lattice parameters.
        minima: The lowest structure, then the distinct runners-up.
        trials: All of them, in order.
        lines: The lines in the lowest structure, beside those of the network that ``lines_of`` names.
        cell: Of the job's cell: its ``edges``, its ``strain``, and the degrees of ``crystal_turn`` and ``plane_turn``
            that made it periodic.
        options: Those of the call, with the ``work``, ``max_cells`` and ``melting_point`` that were used.
        chemical_potentials: Of every element, in eV, if any were given.
        lines_of: In words, the network that ``lines`` compares the atoms with.
        potential: The name of the potential or the calculator.
        warnings: What the user should know before relying on the energy.
    """

    job: Job
    minima: tuple[Minimum, ...]
    trials: tuple[TrialRow, ...]
    lines: Verification
    lines_of: str
    potential: str
    cell: dict[str, Any]
    options: dict[str, Any]
    chemical_potentials: dict[str, float] | None
    warnings: tuple[str, ...]

    @property
    def energy(self) -> float:
        """Of the lowest structure, in J/m^2."""
        return self.minima[0].energy

    @property
    def counts(self) -> dict[str, int]:
        """The trials of each status, and those in which the interface walked."""
        found = Counter(trial.status for trial in self.trials)
        found["walked"] = sum(trial.walked for trial in self.trials)
        return {name: found[name] for name in ("relaxed", "stopped early", "blew up", "hung", "walked")}

    def to_ase(self, number: int = 0) -> "Atoms":
        """The atoms of ``minima[number]`` for ASE, with the array ``grain``."""
        if number not in range(len(self.minima)):
            raise InputError(f"There is no minimum {number!r}: there are {len(self.minima)}, counted from 0.")
        return self.minima[number].to_ase()

    @property
    def structure(self) -> "Structure":
        """The lowest structure for pymatgen, with the site property ``grain``."""
        from pymatgen.core import Structure

        own = self.to_ase()
        grain = {"grain": own.arrays["grain"].tolist()}
        return Structure(own.cell[:], own.numbers, own.positions, coords_are_cartesian=True, site_properties=grain)

    def plot(self, path: str | Path | None = None, *, dpi: float | None = None) -> "Figure":
        """The energy of each trial against the atoms at the interface, and against the work done."""
        return self._figure(path=path, dpi=dpi)

    def as_dict(self, with_atoms: bool = True) -> dict[str, Any]:
        """Plain JSON. Without the atoms it is relax.json, and what ``gfbe relax --json`` prints."""
        return {
            **self._head("relaxation"),
            "energy": self.energy,
            **{own.name: getattr(self, own.name) for own in fields(self)},
            **saved_job(self.job),
            "minima": [own.entries(with_atoms) for own in self.minima],
            "trials": [asdict(trial) for trial in self.trials],
            "counts": self.counts,
            "lines": {key: value for key, value in self.lines.as_dict().items() if key[0] != "@"},
            "warnings": list(self.warnings),
        }

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> "Relaxation":
        """Nothing is searched again."""
        with reading(saved, "relaxation", "Run it again."):
            own = {own.name: saved[own.name] for own in fields(cls)}
            own["minima"] = tuple(map(Minimum.from_entries, saved["minima"]))
            own["trials"] = tuple(TrialRow(**row) for row in saved["trials"])
            own["job"], own["lines"] = restored_job(saved), Verification.from_dict(saved["lines"])
            if not np.isfinite(own["minima"][0].energy):
                raise ValueError
            own["warnings"] = tuple(saved["warnings"])
            return cls(**own)
