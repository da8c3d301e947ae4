"""The reference states near a measured boundary, and their saved form."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe._saved import Saved, reading
from interface_gfbe._shown import Shown
from interface_gfbe.job.job import Job, saved_job

# Not in every saved ranking.
_OPTIONAL = ("disorientation", "sigma_3d", "chance")


@dataclass(frozen=True, eq=False)
class Candidate:
    """A reference state near a measured boundary.

    Attributes:
        job: States the same boundary on this reference state. Solve it, or save it with ``to_file``.
        planes: The terrace in minus and in plus.
        score: Lower is better. It grows with ``area``, ``distortion`` and ``inclination``.
        misorientation, inclination: Of the boundary from this state, in degrees.
        spacings: Of the arrays of its cheapest network, ascending.
        to_sample: (3, 3) takes the vectors of the job's result to the sample's axes.
        arrays: Of that network, the densest first: ``burgers`` in indices of minus, ``step``, ``spacing``, and
            ``line`` in the sample's axes. With errors, also ``within_error``, and else ``spacing_range``, whose
            upper end is None if there is none.
        normal: Of the interface, in the sample's axes. For a trace, of the plane that is nearest to the terrace.
    """

    job: Job
    planes: list[str]
    sigma: list[int]
    strain: float
    area: float
    score: float
    distortion: float
    misorientation: float
    inclination: float
    spacings: list[float]
    to_sample: Array
    arrays: list[dict[str, Any]] = field(default_factory=list)
    normal: list[float] | None = None

    def __repr__(self) -> str:
        return f"<Candidate {' || '.join(self.planes)}, sigma {self.sigma[0]}:{self.sigma[1]}, score {self.score:.3g}>"


@dataclass(frozen=True, eq=False, repr=False)
class Ranking(Shown, Saved):
    """The reference states that serve a measured boundary. It prints as tables.

    Attributes:
        job: The measured boundary.
        references: Best first, each with a ``job`` that states the boundary on it. Empty for a general boundary.
        reason: Why there is none; otherwise None.
        warnings: What the user should know before relying on the first.
        rejected: In words, the best states whose lines would lie too close.
        disorientation: The least angle between the two orientations, in degrees.
        sigma_3d: The Sigma of the nearest coincidence-site lattice, if one is near.
        chance: The share of random boundaries that match as well as the first reference does.
    """

    job: Job
    references: tuple[Candidate, ...]
    reason: str | None = None
    warnings: tuple[str, ...] = ()
    rejected: tuple[str, ...] = ()
    disorientation: float | None = None
    sigma_3d: int | None = None
    chance: float | None = None

    def as_dict(self) -> dict[str, Any]:
        """Plain JSON."""
        return {
            **self._head("search"),
            **saved_job(self.job),
            "references": [
                {**vars(found), "job": found.job.keys, "to_sample": found.to_sample.tolist()}
                for found in self.references
            ],
            "reason": self.reason,
            "warnings": list(self.warnings),
            "rejected": list(self.rejected),
            **{name: getattr(self, name) for name in _OPTIONAL},
        }

    @classmethod
    def from_dict(cls, saved: dict[str, Any]) -> "Ranking":
        with reading(saved, "search", "Run it again."):

            def job(keys: dict[str, Any]) -> Job:
                return Job.from_dict({**keys, "structures": saved["structures"]})

            references = tuple(
                Candidate(**{**found, "job": job(found["job"]), "to_sample": np.array(found["to_sample"])})
                for found in saved["references"]
            )
            texts = saved["reason"], tuple(saved["warnings"]), tuple(saved["rejected"])
            return cls(job(saved["job"]), references, *texts, *map(saved.get, _OPTIONAL))
