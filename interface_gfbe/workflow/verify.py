"""Relax a built cell, measure its lines from the atoms, and compare them with the prediction."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe._files import read_json, write_text
from interface_gfbe.atoms.analysis.built_cell import BuiltCell
from interface_gfbe.atoms.analysis.verification import Verification
from interface_gfbe.atoms.io.readers import read_atoms
from interface_gfbe.atoms.io.writers import dump_text
from interface_gfbe.atoms.model.engine import Progress
from interface_gfbe.atoms.model.limits import MAX_ITERATIONS
from interface_gfbe.atoms.model.model import NET_CHARGE_TOLERANCE, Model
from interface_gfbe.atoms.model.potential_files import load_potential
from interface_gfbe.atoms.model.potentials import is_lammps_installed
from interface_gfbe.atoms.model.stress_free import StressFreeCrystal
from interface_gfbe.atoms.snapshot import Snapshot
from interface_gfbe.errors import InputError
from interface_gfbe.job.job import SIDES
from interface_gfbe.network.geometry import NetworkGeometry
from interface_gfbe.results.build import DATA_FILE, NETWORK_FILE, RECORD_FILE, Build
from interface_gfbe.results.build_record import MAX_RECORD_BYTES, BuildRecord
from interface_gfbe.workflow.build import build
from interface_gfbe.workflow.exact_result import restored_result
from interface_gfbe.workflow.job_model import named_model, no_model_error
from interface_gfbe.workflow.keywords import pop_calculator

RELAXED_FILE = "verify.dump"
# A cell whose energy has not converged is built again this many times as thick. That is done at most so many times,
# and only up to so many atoms.
THICKENING_FACTOR = 1.5
MAX_THICKENINGS = 4
MAX_THICKENED_ATOMS = 100_000
# A fresh build is the saved one if their atoms agree to this many angstrom, which allows for a file's rounding.
SAME_POSITION = 1e-4
# It has the saved network if their (b, h) and eta agree to this, in angstrom and its inverse.
SAME_NETWORK = 1e-6
# A thicker build is in the same periodic cell if its deformations agree to this.
SAME_DEFORMATION = 1e-9

# A fresh build needs no potential, whose files may have moved since.
_NO_POTENTIAL: dict[str, Any] = {"atoms.potential": None, "atoms.pair_style": None}
# The keys that make a job's cell a control, with gathered misfit and the usual registry.
_CONTROL_KEYS = _NO_POTENTIAL | {"atoms.start": None, "atoms.shift": None, "atoms.min_distance": None}


def _build_again(saved: Mapping[str, Any], keys: Mapping[str, Any]) -> Build | None:
    """Return a fresh build of a saved one with some keys changed, or None if it cannot be made."""
    try:
        return build(restored_result(saved), **keys)
    except InputError:
        return None


def cell_of(built: Build) -> BuiltCell:
    """Return a build's crystals and box, just as ``verify`` would read them from its record."""
    return BuildRecord.from_dict(built.as_dict()).cell


def check_as_built(built: Build) -> Verification:
    """Return the check of a build's unrelaxed atoms. As a control, it shows which lines these atoms can resolve."""
    checked, _ = cell_of(built).check(built.atoms, built.geometries[0], control=lambda: None)
    return checked


def split_lines(built: Build) -> tuple[Array, Array] | None:
    """Return the (b, h) and the eta of each family of a cell's split pattern, or None if its lines do not split."""
    split = built.plan.result.splits.of(built.cell.network)
    return None if split is None else (split.network.vectors, split.network.eta)


@dataclass(frozen=True, eq=False)
class _Prediction:
    """What more the saved job tells of a network. It is worked out on demand, and only if the job has that network."""

    saved: Mapping[str, Any]
    geometry: NetworkGeometry

    @cached_property
    def _fresh(self) -> Build | None:
        fresh = _build_again(self.saved, _CONTROL_KEYS)
        if fresh is None:
            return None
        fresh_arrays = np.hstack([fresh.geometries[0].vectors, fresh.geometries[0].eta])
        saved_arrays = np.hstack([self.geometry.vectors, self.geometry.eta])
        if fresh_arrays.shape == saved_arrays.shape and np.allclose(fresh_arrays, saved_arrays, atol=SAME_NETWORK):
            return fresh
        return None

    def control(self) -> Verification | None:
        return None if self._fresh is None else check_as_built(self._fresh)

    def split(self) -> tuple[Array, Array] | None:
        return None if self._fresh is None else split_lines(self._fresh)


def _thicker_cells(saved: Mapping[str, Any], cell: BuiltCell, atoms: Snapshot) -> Iterator[tuple[BuiltCell, Snapshot]]:
    """Yield ever thicker cells of the job. There are none if the job does not give these atoms, as after an edit."""
    factors = [THICKENING_FACTOR**count for count in range(1, MAX_THICKENINGS + 1)]
    factors = [factor for factor in factors if factor * len(atoms) <= MAX_THICKENED_ATOMS]
    fresh = _build_again(saved, _NO_POTENTIAL) if factors else None
    if fresh is None or not np.array_equal(fresh.atoms.types, atoms.types):
        return
    if not np.allclose(fresh.atoms.positions, atoms.positions, rtol=0, atol=SAME_POSITION):
        return
    for factor in factors:
        thicker = _build_again(saved, _NO_POTENTIAL | {"atoms.thickness": (factor * cell.thickness).tolist()})
        if thicker is None:
            return
        thicker_cell = cell_of(thicker)
        # With a budget of atoms, thicker crystals may get another cell.
        if not np.allclose(thicker_cell.deformations, cell.deformations, rtol=0, atol=SAME_DEFORMATION):
            return
        yield thicker_cell, thicker.atoms


def _stress_free_crystals(cell: BuiltCell, model: Model) -> list[StressFreeCrystal]:
    try:
        return [model.stress_free(side.crystal, allow_unstable=True) for side in cell.reference.sides]
    except InputError as error:
        # What was assumed in reading the potential is the likeliest cause.
        raise InputError(" ".join([str(error), *model.notes])) from None


def _charge_warning(model: Model, atoms: Snapshot) -> list[str]:
    charge = 0.0 if model.charges is None else np.array(model.charges)[atoms.types].sum()
    if abs(charge) < NET_CHARGE_TOLERANCE:
        return []
    return [f"The cell has a net charge of {charge:.3g} e, so its energy means little. Check the potential's charges."]


def _check_arguments(folder: Path, max_iterations: int, hold_beyond: float | None) -> None:
    if not (folder / RECORD_FILE).is_file():
        raise InputError(f"{folder} has no {RECORD_FILE}. Name the folder that gfbe build -o wrote.")
    if isinstance(max_iterations, bool) or not isinstance(max_iterations, int) or not 0 <= max_iterations <= 10**8:
        raise InputError(f"max_iterations is a whole number from 0 to 100,000,000, not {max_iterations!r}.")
    if hold_beyond is not None and not 0 < hold_beyond < 1e6:
        raise InputError(f"hold_beyond is a distance from the interface in angstrom, such as 8, not {hold_beyond!r}.")


def _model_for(
    record: BuildRecord, folder: Path, potential: Any, pair_style: str | None, calculator: Any, is_needed: bool
) -> Model | None:
    """Return the model that the call names, or else the build's own. None if there is none and none is needed."""
    species = record.cell.species
    keywords = {"potential": potential or None}
    calculator = pop_calculator(keywords, calculator)
    entries = keywords.get("potential")
    model = named_model(species, [entries] if isinstance(entries, str | Path) else entries, pair_style, calculator)
    if model is not None:
        return model
    copied = record.potential
    if copied is not None and (is_needed or is_lammps_installed()):
        files = [folder / name for name in copied.files]
        return Model(load_potential(files, species, pair_style or copied.style, copied.names), species)
    if is_needed:
        raise no_model_error(species, "Or give atoms that are relaxed already, with --dump.")
    return None


def verify(
    folder: str | Path,
    /,
    *,
    potential: str | Path | Sequence[str | Path] | None = None,
    pair_style: str | None = None,
    calculator: Any = None,
    dump: str | Path | None = None,
    max_iterations: int = MAX_ITERATIONS,
    hold_beyond: float | None = None,
    thicken: bool = True,
    progress: Progress | None = None,
) -> Verification:
    """Relax a built cell, and compare the lines in its atoms with the prediction.

    The relaxed atoms that were measured are saved in the folder as verify.dump. They are a minimum, but perhaps not the
    lowest one.

    Args:
        folder: The folder that ``build`` wrote.
        potential: Files, names of those that LAMMPS ships, or LAMMPS commands. By default, that of the build.
        pair_style: The potential's LAMMPS style, if its file does not tell.
        calculator: An ASE calculator or its import path, in place of a potential.
        dump: A file of atoms that were relaxed elsewhere, to measure as they are. A potential then only adds the
            energy.
        max_iterations: Of the relaxation. With 0 the cell is measured as built, and needs no potential.
        hold_beyond: Atoms farther than this from an interface, in angstrom, stay put. It saves an unstable phase.
        thicken: Build and relax thicker crystals until the energy has converged. Otherwise it may be None.
        progress: Called during the relaxation with the iteration, the energy in eV and the largest force in eV per
            angstrom.

    Returns:
        A ``Verification``, with its ``verdict`` and the interface's ``energy`` in J/m^2.
    """
    folder = Path(folder)
    _check_arguments(folder, max_iterations, hold_beyond)
    saved = read_json(folder / RECORD_FILE, "record of the build", MAX_RECORD_BYTES)
    record = BuildRecord.from_dict(saved)
    if "dipole" in saved:
        raise InputError(
            f"{folder} holds single lines, and no network to check. Relax it with its relax.in, which holds the far "
            "ends, and find the lines with gfbe measure relaxed.dump."
        )
    built_cell = record.cell
    geometry = NetworkGeometry.from_file(folder / NETWORK_FILE)
    iterations = max_iterations if dump is None else 0
    model = _model_for(record, folder, potential, pair_style, calculator, is_needed=iterations > 0)
    atoms = read_atoms(folder / DATA_FILE if dump is None else Path(dump), built_cell.species, built_cell.periodic)
    prediction = _Prediction(saved, geometry)
    if model is None:
        return built_cell.check(atoms, geometry, prediction.control, prediction.split)[0]

    with model:
        crystals = _stress_free_crystals(built_cell, model)
        # No thickness helps a crystal that is about to transform.
        may_thicken = iterations > 0 and hold_beyond is None and not any(crystal.warnings for crystal in crystals)
        thicker_cells = _thicker_cells(saved, built_cell, atoms) if thicken and may_thicken else ()
        for cell, start in chain([(built_cell, atoms)], thicker_cells):
            relaxed = cell.relax(start, model, iterations, hold_beyond, progress)
            checked = cell.check_relaxed(relaxed, iterations, model, geometry, prediction.control, prediction.split)
            needs_more_crystal = checked.energy is None and checked.cell_energy is not None
            if not needs_more_crystal or relaxed.iterations >= iterations:
                break

    warnings = [
        *built_cell.crystal_warnings(crystals, model.name),
        *model.notes,
        *_charge_warning(model, atoms),
        *checked.warnings,
    ]
    if iterations:
        try:
            # A thickened cell keeps its interface at the height of the predicted lines.
            bottom = built_cell.heights[0] - cell.heights[0]
            write_text(folder / RELAXED_FILE, dump_text(relaxed.atoms, relaxed.energies, bottom))
        except InputError as error:
            warnings.append(f"The relaxed atoms were not saved. {error}")
    lattice_parameters = {
        name: {"structure": list(side.crystal.parameters[:3]), "potential": list(stress_free.crystal.parameters[:3])}
        for name, side, stress_free in zip(SIDES, built_cell.reference.sides, crystals, strict=True)
    }
    return replace(
        checked,
        potential=f"{model.name} ({model.potential.style if model.potential else 'ASE'})",
        lattice_parameters=lattice_parameters,
        thickened=cell is not built_cell,
        warnings=tuple(warnings),
    )
