"""The interfaces that are suggested for two crystals, and their saved form."""

import json
import shlex
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from interface_gfbe._saved import Saved, reading
from interface_gfbe._shown import Shown
from interface_gfbe.job.job import SIDES, Job, restored_job, saved_job
from interface_gfbe.network.pattern import pattern_of
from interface_gfbe.reference.proposal_labels import Pair
from interface_gfbe.reference.state import ReferenceState
from interface_gfbe.solver.networks import Network


def shell_word(text: str) -> str:
    """Quoted for a POSIX shell, with nothing in it that a terminal would not show as it is.

    >>> print(shell_word("my gold.cif"), shell_word("a\\tb"))
    'my gold.cif' $'a\\011b'
    """
    if text.isprintable():
        return shlex.quote(text)
    data = text.encode("utf-8", "surrogateescape")
    return "$'" + "".join(chr(b) if 32 <= b < 127 and chr(b) not in "'\\" else f"\\{b:03o}" for b in data) + "'"


def solve_command(job: Job) -> tuple[str, ...]:
    """The parts of the command that solves a suggestion's job from the working folder; none without its files."""
    keys = tomllib.loads(job.to_toml("."))
    files = [keys[side].pop("structure") for side in SIDES]
    if any(name.endswith(" (from Python)") for name in files):
        return ()
    reference = keys["reference"]
    parts = [["gfbe", "solve"], *(["./" * name.startswith("-") + name] for name in files)]
    parts += [[f"--{key}", *reference[key]] for key in ("planes", "directions")]
    parts += [["--sigma", "{}:{}".format(*reference["sigma"])]] if "sigma" in reference else []
    parts += [["--set", f"{side}.{key}={json.dumps(value)}"] for side in SIDES for key, value in keys[side].items()]
    return tuple(" ".join(map(shell_word, part)) for part in parts)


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
        warnings: Those of ``solve``.
    """

    planes: Pair
    directions: Pair
    names: tuple[str, ...]
    score: float
    reason: str
    network: Network
    other_terraces: tuple[tuple[Pair, Pair], ...]
    warnings: tuple[str, ...]
    command_parts: tuple[str, ...]
    _keys: Mapping[str, Any]
    _base: Job

    @property
    def command(self) -> str | None:
        """For a POSIX shell, to give the same network. None if a structure came from Python: solve ``job`` then."""
        return " ".join(self.command_parts) or None

    @cached_property
    def job(self) -> Job:
        """The job that states this interface. Solve it, or save it with ``to_file``."""
        return self._base.with_keys(reference=dict(self._keys))

    def __repr__(self) -> str:
        return f"<Proposal {', '.join([*self.names, ' || '.join(self.planes), ' || '.join(self.directions)])}>"

    def as_dict(self) -> dict[str, Any]:
        """Plain JSON. ``keys`` is the ``[reference]`` table of its job."""
        return {
            "planes": list(self.planes),
            "directions": list(self.directions),
            "names": list(self.names),
            "score": self.score,
            "reason": self.reason,
            "command": self.command,
            "command_parts": list(self.command_parts),
            "keys": json.loads(json.dumps(self._keys)),
            "other_terraces": [{"planes": list(p), "directions": list(d)} for p, d in self.other_terraces],
            "reference": self.network.reference.entries(),
            "network": self.network.entries() | {"pattern": pattern_of(self.network).entries()},
            "warnings": list(self.warnings),
        }

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any], base: Job) -> "Proposal":
        def pair(labels: list[str]) -> Pair:
            first, second = labels
            return first, second

        return cls(
            planes=pair(saved["planes"]),
            directions=pair(saved["directions"]),
            names=tuple(saved["names"]),
            score=saved["score"],
            reason=saved["reason"],
            network=Network.from_dict(
                saved["network"], ReferenceState.from_dict(saved["reference"], base.minus, base.plus)
            ),
            other_terraces=tuple((pair(own["planes"]), pair(own["directions"])) for own in saved["other_terraces"]),
            warnings=tuple(saved["warnings"]),
            command_parts=tuple(saved["command_parts"]),
            _keys=dict(saved["keys"]),
            _base=base,
        )


@dataclass(frozen=True, eq=False, repr=False)
class Suggestions(Shown, Saved):
    """The likeliest interfaces of two crystals. It prints as tables.

    Attributes:
        job: That of the two crystals.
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
        """Plain JSON: what ``gfbe suggest --json`` prints."""
        return {
            **self._head("suggestion"),
            **saved_job(self.job),
            "proposals": [proposal.as_dict() for proposal in self.proposals],
            "reason": self.reason,
            "warnings": list(self.warnings),
        }

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> "Suggestions":
        with reading(saved, "suggestion", "Run it again."):
            job = restored_job(saved)
            return cls(job, tuple(Proposal.from_dict(own, job) for own in saved["proposals"]), tuple(saved["warnings"]))
