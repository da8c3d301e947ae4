"""The reference states near a measured boundary, and their saved form."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from interface_gfbe._arrays import Array
from interface_gfbe._saved import Saved, fields_from_dict, fields_to_dict, reading
from interface_gfbe._shown import Shown
from interface_gfbe.job.job import Job, saved_job
from interface_gfbe.job.measurement import measured_names
from interface_gfbe.measured.names.naming import BoundaryName
from interface_gfbe.results.names import name_entries

# The fields that not every saved ranking has.
_OPTIONAL_CANDIDATE_FIELDS = ("arrays", "normal")
_OPTIONAL_RANKING_FIELDS = ("disorientation", "sigma_3d", "chance")


@dataclass(frozen=True, eq=False)
class Candidate:
    """A reference state near a measured boundary.

    Attributes:
        job: States the same boundary on this reference state. Solve it, or save it with ``to_file``.
        planes: The terrace in minus and in plus.
        sigma: The number of lattice points of minus and of plus in the terrace's common cell.
        strain: The largest strain that either crystal needs in the terrace, as a fraction.
        area: The area of the common cell, in square angstrom.
        distortion: About the misfit on the terrace, or the misorientation in radians.
        score: Lower is better. It grows with ``area``, ``distortion`` and ``inclination``.
        misorientation, inclination: Of the boundary from this state, in degrees.
        spacings: Of the arrays of its cheapest network, ascending, in angstrom.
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
        chance: The fraction of random boundaries that match as well as the first reference does.
    """

    job: Job
    references: tuple[Candidate, ...]
    reason: str | None = None
    warnings: tuple[str, ...] = ()
    rejected: tuple[str, ...] = ()
    disorientation: float | None = None
    sigma_3d: int | None = None
    chance: float | None = None

    @cached_property
    def names(self) -> tuple[BoundaryName, ...]:
        """The twins, relationships and pairs of variants that the misorientation is near to, best first."""
        return tuple(measured_names(self.job))

    def as_dict(self) -> dict[str, Any]:
        """Return the ranking as plain JSON. The crystals are saved once, and not again with each candidate's job."""
        references = [
            {"job": candidate.job.keys, **fields_to_dict(candidate, skip=["job"])} for candidate in self.references
        ]
        return {
            **self._head("search"),
            **saved_job(self.job),
            "references": references,
            **fields_to_dict(self, skip=["job", "references"]),
            **name_entries(self.names),
        }

    @classmethod
    def from_dict(cls, saved: dict[str, Any]) -> "Ranking":
        """Return the ranking that ``as_dict`` saved."""

        def job_of(entry: dict[str, Any]) -> Job:
            return Job.from_dict({**entry["job"], "structures": saved["structures"]})

        with reading(saved, "search", "Run it again."):
            references = tuple(
                fields_from_dict(Candidate, entry, optional=_OPTIONAL_CANDIDATE_FIELDS, job=job_of(entry))
                for entry in saved["references"]
            )
            return fields_from_dict(
                cls, saved, optional=_OPTIONAL_RANKING_FIELDS, job=job_of(saved), references=references
            )
