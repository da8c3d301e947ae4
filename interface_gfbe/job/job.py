"""A job: two crystals and the keys that say what to do with them."""

import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from interface_gfbe._files import read_json, write_text
from interface_gfbe._saved import Saved
from interface_gfbe.crystal.crystal import Crystal
from interface_gfbe.crystal.load import load_crystal
from interface_gfbe.energy.stiffness import in_standard_axes
from interface_gfbe.errors import InputError
from interface_gfbe.job.keys import SIDES, TensorRows, as_job_value, with_changes
from interface_gfbe.job.schema.settings import Settings
from interface_gfbe.job.text import JobText, read_job_text, to_toml
from interface_gfbe.job.validation import errors_at, validate_keys

if TYPE_CHECKING:
    from ase import Atoms
    from pymatgen.core import Structure

StructureLike: TypeAlias = "str | Path | Structure | Atoms | Crystal"
JobLike: TypeAlias = "Job | Mapping[str, Any] | StructureLike"

# The largest saved result that is read, in bytes, so that a wrong file cannot fill the memory.
MAX_RESULT_BYTES = 500_000_000
# Ends the name of a structure that was given as a Python object. It keeps a saved job from taking a bundled structure
# of the same name for it.
FROM_PYTHON_SUFFIX = " (from Python)"
# The keys of a crystal's section that decide what is read. The others only change the crystal afterwards.
READING_KEYS = ("structure", "block", "symprec")


@dataclass(frozen=True, eq=False)
class Job(Saved):
    """Two crystals and the checked keys that say what to do with them.

    Make one with ``from_structures``, ``from_file`` or ``from_dict``. docs/job.md describes every key, and so does the
    output of ``gfbe schema``.

    >>> job = Job.from_structures("Au", "Pd", relationship="cube-on-cube", twist=2.2)
    >>> job.with_keys(twist=4.5).keys["natural"]
    {'twist': 4.5}
    """

    _settings: Settings
    # The crystals (minus, plus) before the job's lattice parameters replace theirs.
    _as_read: tuple[Crystal, Crystal]
    # Where relative paths start, and the text in which errors name a line. None for a job that came from no file.
    _folder: Path | None = None
    _source: JobText | None = None

    @classmethod
    def _from_keys(
        cls,
        keys: Mapping[str, Any],
        folder: Path | None = None,
        source: JobText | None = None,
        already_read: Mapping[str, Crystal] | None = None,
    ) -> "Job":
        """Check the keys and read the crystals. Every way of making a job ends here.

        Args:
            keys: The tables of the job. A ``structure`` may be a Python object.
            folder: Where relative paths start.
            source: The text of the job file.
            already_read: Crystals, by side, whose files need not be read again.
        """
        tables = as_job_value(keys)
        crystals = dict(already_read or {})
        crystals |= _take_python_structures(tables)
        settings = validate_keys(tables, source)

        # The two sides of a grain boundary name one file, which is read once.
        read_files: dict[tuple[Any, ...], Crystal] = {}
        for side in SIDES:
            section = getattr(settings, side)
            if side not in crystals:
                file = tuple(getattr(section, key) for key in READING_KEYS)
                if file not in read_files:
                    with errors_at((side, "structure"), source):
                        read_files[file] = load_crystal(
                            section.structure, folder=folder, block=section.block, symprec=section.symprec
                        )
                crystals[side] = read_files[file]

            # pymatgen's tensor is rotated once and for all, so that the job's keys mean the same when saved as text.
            is_pymatgen_tensor = isinstance(tables[side].get("elastic"), TensorRows)
            if is_pymatgen_tensor and crystals[side].structure_axes is not None:
                with errors_at((side, "elastic"), None):
                    tables[side]["elastic"] = in_standard_axes(section.elastic, crystals[side])
                settings = validate_keys(tables, source)
        return cls(settings, (crystals["minus"], crystals["plus"]), folder, source)

    @classmethod
    def from_file(cls, path: str | Path, **changes: Any) -> "Job":
        """Read a TOML job.

        Args:
            path: The file. Relative paths in it start from its folder.
            **changes: Keys to set anew, as in ``with_keys``.
        """
        keys, source = read_job_text(Path(path))
        return cls._from_keys(with_changes(keys, changes), folder=Path(path).parent, source=source)

    @classmethod
    def from_structures(cls, minus: StructureLike, plus: StructureLike, /, **keys: Any) -> "Job":
        """Make the job of two structures.

        Args:
            minus, plus: The lower and the upper crystal: files, bundled names, pymatgen structures or ASE atoms.
            **keys: Job keys, as in ``with_keys``.
        """
        tables = {"minus": {"structure": minus}, "plus": {"structure": plus}}
        return cls._from_keys(with_changes(tables, keys))

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> "Job":
        """Make a job from the tables of a job file, or from ``as_dict``, in which case no file is read."""
        if not isinstance(saved, Mapping):
            raise InputError("A job is a table of sections, with minus and plus among them.")
        keys = {name: value for name, value in saved.items() if name != "structures" and not str(name).startswith("@")}
        structures = saved.get("structures", {})
        crystals = {side: Crystal.from_dict(structures[side]) for side in SIDES if side in structures}
        return cls._from_keys(keys, already_read=crystals)

    def with_keys(self, **changes: Any) -> "Job":
        """Return a copy with some keys set anew.

        Args:
            **changes: Each is a key such as ``twist``, a whole section such as ``plus={"a": 3.9}``, or a dotted key
                passed as ``**{"atoms.max_strain": 0.01}``. A bare name means the first section that has it, and None
                removes a key.
        """
        old_keys = self.keys
        new_keys = with_changes(old_keys, changes)
        unchanged = {}
        for side, crystal in zip(SIDES, self._as_read, strict=True):
            if _reads_same_crystal(old_keys[side], new_keys.get(side)):
                unchanged[side] = crystal
        return self._from_keys(new_keys, folder=self._folder, source=self._source, already_read=unchanged)

    @property
    def keys(self) -> dict[str, Any]:
        """The tables of the job file, with only the keys that were given."""
        return self._settings.model_dump(mode="json", exclude_unset=True, exclude_none=True)

    @cached_property
    def minus(self) -> Crystal:
        """The lower crystal, with the job's lattice parameters."""
        return self._with_lattice_parameters("minus")

    @cached_property
    def plus(self) -> Crystal:
        """The upper crystal, with the job's lattice parameters."""
        return self._with_lattice_parameters("plus")

    def _with_lattice_parameters(self, side: str) -> Crystal:
        """Return one crystal with the job's a, b and c. An error names the first of those that is given."""
        section = getattr(self._settings, side)
        crystal = self._as_read[SIDES.index(side)]
        first_given = next((name for name in "abc" if getattr(section, name)), "a")
        with errors_at((side, first_given), self._source):
            return crystal.with_parameters(a=section.a, b=section.b, c=section.c)

    def as_dict(self) -> dict[str, Any]:
        """Return the job as plain JSON that holds the structures too, as they were read."""
        structures = {side: crystal.as_dict() for side, crystal in zip(SIDES, self._as_read, strict=True)}
        return {**self._head(), **self.keys, "structures": structures}

    def to_toml(self, folder: str | Path | None = None) -> str:
        """Return the text of a job file.

        Args:
            folder: If given, the paths of structures, potentials and tables are made relative to it.
        """
        keys = self.keys
        if folder is None:
            return to_toml(keys)
        start = Path(folder)
        for side in SIDES:
            keys[side]["structure"] = self._relative_path(keys[side]["structure"], start)
        for table in (keys.get("atoms", {}), keys.get("energy", {})):
            if "potential" in table:
                table["potential"] = [self._relative_path(file, start) for file in table["potential"]]
            if "gamma_table" in table:
                table["gamma_table"] = self._relative_path(table["gamma_table"], start)
        return to_toml(keys)

    def _relative_path(self, typed: str, start: Path) -> str:
        """Return the path of one of the job's files from another folder. Absolute paths and bundled names stay."""
        with_forward_slashes = typed.strip().replace("\\", "/")
        for name in (typed, with_forward_slashes):
            path = Path(self._folder or "") / name
            if os.path.isfile(path) and not Path(name).is_absolute():  # noqa: PTH113 (pathlib raises for a long name)
                # Only the folder is resolved: a link keeps its own name, which may tell its format.
                path = path.parent.resolve() / path.name
                with suppress(ValueError):  # No relative path leads to another drive.
                    path = Path(os.path.relpath(path, start.resolve()))
                return path.as_posix()
        return typed

    def to_file(self, path: str | Path) -> None:
        """Save as a job file at ``path``. A structure that came from Python is named in it, not saved."""
        write_text(Path(path), self.to_toml(Path(path).parent))


def _is_python_structure(value: Any) -> bool:
    """Whether a value is a ``Crystal``, a pymatgen structure or ASE atoms. Neither library is imported to find out."""
    return isinstance(value, Crystal) or hasattr(value, "sites") or hasattr(value, "get_chemical_symbols")


def _take_python_structures(tables: dict[str, Any]) -> dict[str, Crystal]:
    """Return the structures that were given as objects, by side, and put their names in their place in ``tables``."""
    crystals = {}
    for side in SIDES:
        table = tables.get(side)
        if isinstance(table, dict) and _is_python_structure(table.get("structure")):
            with errors_at((side, "structure"), None):
                crystals[side] = load_crystal(table["structure"], symprec=table.get("symprec"))
            table["structure"] = crystals[side].name + FROM_PYTHON_SUFFIX
    return crystals


def _reads_same_crystal(old_table: Mapping[str, Any], new_table: Any) -> bool:
    """Whether a crystal's section, changed and not yet checked, still names the crystal that was read."""
    if not isinstance(new_table, dict) or not isinstance(new_table.get("structure"), str):
        return False
    return all(new_table.get(key) == old_table.get(key) for key in READING_KEYS)


# The functions below are for use inside the package. As methods of Job they would be part of the public API.


def settings_of(job: Job) -> Settings:
    """Return the checked keys with their defaults."""
    return job._settings


def folder_of(job: Job) -> Path | None:
    """Return the folder in which the job's relative paths start, or None for a job that came from no file."""
    return job._folder


@contextmanager
def blame(job: Job, *key: str | int) -> Iterator[None]:
    """Lead any ``InputError`` from the block with a key of the job, and with that key's line in the job file.

    The layers below know nothing of job keys. This is how their errors come to name the key that is at fault.

    Args:
        job: The job.
        *key: The path to the key, as in ``blame(job, "modes", "use", 0)``.
    """
    with errors_at(key, job._source):
        yield


def saved_job(job: Job) -> dict[str, Any]:
    """Return the two entries, "job" and "structures", by which every saved result carries its job."""
    return {"job": job.keys, "structures": job.as_dict()["structures"]}


def restored_job(saved: Mapping[str, Any]) -> Job:
    """Return the job of a saved result."""
    return Job.from_dict({**saved["job"], "structures": saved["structures"]})


def crystal_notes(crystals: Iterable[Crystal]) -> list[str]:
    """Return what the user should know about how each crystal was read, led by its name."""
    return [f"{crystal.name}: {note}" for crystal in crystals for note in crystal.notes]


def _unwrap_result(given: Any) -> Any:
    """Return the job of a result, whether that is an object, a saved form or a JSON file. Anything else is kept."""
    if isinstance(given, str | os.PathLike) and Path(given).suffix.lower() == ".json":
        given = read_json(Path(given), "result file", MAX_RESULT_BYTES)
    if isinstance(given, Mapping) and isinstance(given.get("job"), Mapping):
        return {**given["job"], "structures": given.get("structures", {})}
    return getattr(given, "job", given)


def as_job(job: JobLike, plus: "StructureLike | None", keys: Mapping[str, Any]) -> Job:
    """Return the job that the arguments of ``solve``, or of a function like it, describe.

    Args:
        job: The lower structure, if ``plus`` is given. Otherwise a ``Job``, a job file, its tables, or a result.
        plus: The upper structure, or None.
        keys: Keys to set anew, as in ``Job.with_keys``.
    """
    if plus is not None:
        if isinstance(job, Job | Mapping):
            raise InputError("Give one job, or two structures, but not a job and a structure.")
        return Job.from_structures(job, plus, **keys)

    given = _unwrap_result(job)
    if isinstance(given, str | os.PathLike):
        if not Path(given).suffix and not os.path.exists(given):  # noqa: PTH110 (pathlib raises for a long name)
            raise InputError(f"The job file {given} does not exist. Give one TOML job file, or two structures.")
        return Job.from_file(os.fspath(given), **keys)
    if isinstance(given, Mapping):
        given = Job.from_dict(given)
    if not isinstance(given, Job):
        raise InputError("An interface needs two structures. Give the second one too.")
    return given.with_keys(**keys) if keys else given
