"""The interfaces that are suggested for two crystals, and their saved form."""

import json
import shlex
import tomllib
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from interface_gfbe._saved import Saved, fields_from_dict, reading
from interface_gfbe._shown import Shown
from interface_gfbe.job.job import FROM_PYTHON_SUFFIX, SIDES, Job, restored_job, saved_job
from interface_gfbe.network.pattern import pattern_of
from interface_gfbe.reference.proposal_labels import LabelPair
from interface_gfbe.reference.state import ReferenceState
from interface_gfbe.solver.networks import Network


def shell_word(text: str) -> str:
    """Return a text quoted for a POSIX shell, with nothing in it that a terminal would not show as it is.

    >>> print(shell_word("my gold.cif"), shell_word("a\\tb"))
    'my gold.cif' $'a\\011b'
    """
    if text.isprintable():
        return shlex.quote(text)
    escaped = "".join(_escaped_byte(byte) for byte in text.encode("utf-8", "surrogateescape"))
    return f"$'{escaped}'"


def _escaped_byte(byte: int) -> str:
    """Return one byte as it is written inside a shell's $'...': itself if that is safe, and otherwise in octal."""
    character = chr(byte)
    is_safe = character.isascii() and character.isprintable() and character not in "'\\"
    return character if is_safe else f"\\{byte:03o}"


def solve_command(job: Job) -> tuple[str, ...]:
    """Return the command that solves a proposal's job from the working folder.

    Returns:
        Its quoted parts: ``gfbe solve``, each structure, and each flag with its values. Empty if a structure came from
        Python, and so has no file to name.
    """
    # By way of TOML, which makes the paths relative to the working folder.
    keys = tomllib.loads(job.to_toml("."))
    files = [keys[side].pop("structure") for side in SIDES]
    if any(file.endswith(FROM_PYTHON_SUFFIX) for file in files):
        return ()

    parts = [["gfbe", "solve"]]
    for file in files:
        looks_like_flag = file.startswith("-")
        parts.append([f"./{file}" if looks_like_flag else file])
    reference = keys["reference"]
    parts.append(["--planes", *reference["planes"]])
    parts.append(["--directions", *reference["directions"]])
    if "sigma" in reference:
        sigma_minus, sigma_plus = reference["sigma"]
        parts.append(["--sigma", f"{sigma_minus}:{sigma_plus}"])
    for side in SIDES:
        for key, value in keys[side].items():
            parts.append(["--set", f"{side}.{key}={json.dumps(value)}"])
    return tuple(" ".join(map(shell_word, words)) for words in parts)


def _pair(labels: list[str]) -> LabelPair:
    minus, plus = labels
    return minus, plus


@dataclass(frozen=True, eq=False, repr=False)
class Proposal:
    """An orientation relationship on its best terrace. Pairs are (minus, plus), in each crystal's own indices.

    Attributes:
        planes: The terrace's planes, with both normals from minus into plus. ``directions`` in them are parallel.
        names: What the relationship is usually called; empty if nothing.
        score: Larger is likelier. It has no unit, and is no energy.
        reason: What gives it its place.
        network: The best one that ``solve`` finds for ``job``.
        other_terraces: (planes, directions) of the same relationship's next best terraces.
        warnings: The warnings that ``solve`` gives for ``job``.
        command_parts: ``command`` in pieces, between which a line may be broken.
    """

    planes: LabelPair
    directions: LabelPair
    names: tuple[str, ...]
    score: float
    reason: str
    network: Network
    other_terraces: tuple[tuple[LabelPair, LabelPair], ...]
    warnings: tuple[str, ...]
    command_parts: tuple[str, ...]
    # ``job`` is the job of the two crystals alone, with these keys as its [reference].
    _reference_keys: Mapping[str, Any]
    _crystals_job: Job

    @property
    def command(self) -> str | None:
        """The shell command that gives this network. None if a structure came from Python: solve ``job`` then."""
        return " ".join(self.command_parts) or None

    @cached_property
    def job(self) -> Job:
        """The job that states this interface. Solve it, or save it with ``to_file``."""
        return self._crystals_job.with_keys(reference=dict(self._reference_keys))

    def __repr__(self) -> str:
        parts = [*self.names, " || ".join(self.planes), " || ".join(self.directions)]
        return f"<Proposal {', '.join(parts)}>"

    def as_dict(self) -> dict[str, Any]:
        """Return plain JSON. ``keys`` is the ``[reference]`` table of its job."""
        other_terraces = [
            {"planes": list(planes), "directions": list(directions)} for planes, directions in self.other_terraces
        ]
        return {
            "planes": list(self.planes),
            "directions": list(self.directions),
            "names": list(self.names),
            "score": self.score,
            "reason": self.reason,
            "command": self.command,
            "command_parts": list(self.command_parts),
            "keys": deepcopy(self._reference_keys),
            "other_terraces": other_terraces,
            "reference": self.network.reference.entries(),
            "network": self.network.entries() | {"pattern": pattern_of(self.network).entries()},
            "warnings": list(self.warnings),
        }

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any], base: Job) -> "Proposal":
        """Return the proposal that ``as_dict`` saved. ``base`` is the job of its two crystals."""
        reference = ReferenceState.from_dict(saved["reference"], base.minus, base.plus)
        other_terraces = [(_pair(other["planes"]), _pair(other["directions"])) for other in saved["other_terraces"]]
        return fields_from_dict(
            cls,
            saved,
            network=Network.from_dict(saved["network"], reference),
            other_terraces=tuple(other_terraces),
            _reference_keys=dict(saved["keys"]),
            _crystals_job=base,
        )


@dataclass(frozen=True, eq=False, repr=False)
class Suggestions(Shown, Saved):
    """The likeliest interfaces of two crystals. It prints as tables.

    Attributes:
        job: The job of the two crystals, with no reference state.
        proposals: Likeliest first, each of another relationship. Each has ``planes``, ``directions``, ``names``,
            ``score``, ``network``, a ``job`` to solve and a ``command`` to copy.
        warnings: What the user should know before relying on them.
    """

    job: Job
    proposals: tuple[Proposal, ...]
    warnings: tuple[str, ...] = ()

    @property
    def reason(self) -> str | None:
        """Why there is no proposal; None if there is one."""
        if self.proposals:
            return None
        return "No likely interface was found on these planes. Try others, or see every match with `gfbe search`."

    def as_dict(self) -> dict[str, Any]:
        """Return plain JSON, which is what ``gfbe suggest --json`` prints."""
        return {
            **self._head("suggestion"),
            **saved_job(self.job),
            "proposals": [proposal.as_dict() for proposal in self.proposals],
            "reason": self.reason,
            "warnings": list(self.warnings),
        }

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> "Suggestions":
        """Return the suggestions that ``as_dict`` saved. Nothing is solved again."""
        with reading(saved, "suggestion", "Run it again."):
            job = restored_job(saved)
            proposals = tuple(Proposal.from_dict(proposal, job) for proposal in saved["proposals"])
            return fields_from_dict(cls, saved, job=job, proposals=proposals)
