"""The search for reference states of two crystals: every common cell of their planes, at any twist."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from interface_gfbe._arrays import Array
from interface_gfbe.crystal.faces import low_index_faces
from interface_gfbe.crystal.index_text import Indices
from interface_gfbe.crystal.indices import parse_plane
from interface_gfbe.errors import InputError
from interface_gfbe.job.job import Job, JobLike, StructureLike, as_job, blame, settings_of
from interface_gfbe.job.keys import full_key
from interface_gfbe.job.validation import is_number_within
from interface_gfbe.reference.construction import SHARES
from interface_gfbe.reference.search import find_matches
from interface_gfbe.results.matches import Match, Matches

# The largest values of the search's own limits. The number of matches grows steeply with each.
# In square angstrom.
MAX_SEARCH_AREA = 1e6
# As a fraction. A larger value is probably a percentage.
MAX_SEARCH_STRAIN = 0.25
MAX_SEARCH_INDEX = 6
# In square angstrom. It only stands for "above zero".
MIN_SEARCH_AREA = 1e-9

# The keys that state a job's own reference state, or that hold for that state alone and would be wrong on another.
_KEYS_OF_ONE_STATE = (
    "reference.planes",
    "reference.directions",
    "reference.relationship",
    "reference.terrace",
    "reference.variant",
    "reference.twin_plane",
    "reference.twin_axis",
    "reference.axis",
    "reference.sigma",
    "reference.cell",
    "reference.max_strain",
    "reference.layers",
    "reference.ignore_misfit_along",
    "natural",
    "modes.use",
    "modes.carry",
    "network.offsets",
)


def crystals_job(job: JobLike, plus: "StructureLike | None", keys: Mapping[str, Any]) -> Job:
    """Return a job as ``as_job`` does, except that one structure alone stands for both sides of a grain boundary."""
    if plus is not None or isinstance(job, Job | Mapping):
        return as_job(job, plus, keys)
    is_job_file = isinstance(job, str | os.PathLike) and Path(job).suffix.casefold() == ".toml"
    if is_job_file:
        return as_job(job, None, keys)
    return as_job(job, job, keys)


def _check_limits(max_area: Any, max_strain: Any, max_index: Any) -> None:
    """Refuse limits of the search that are no numbers, or are out of range."""
    if not is_number_within(max_area, MIN_SEARCH_AREA, MAX_SEARCH_AREA):
        raise InputError(
            f"max_area is {max_area!r}. Give an area above 0 and up to {MAX_SEARCH_AREA:g} square angstrom."
        )
    if not is_number_within(max_strain, 0, MAX_SEARCH_STRAIN):
        raise InputError(f"max_strain is {max_strain!r}. Give a fraction from 0 to {MAX_SEARCH_STRAIN:g}: 1% is 0.01.")
    if not is_number_within(max_index, 1, MAX_SEARCH_INDEX, whole=True):
        raise InputError(f"max_index is {max_index!r}. Give a whole number from 1 to {MAX_SEARCH_INDEX}.")


def _check_searchable(job: Job) -> None:
    """Refuse a measured boundary, and "elastic" straining, which needs a network."""
    settings = settings_of(job)
    if settings.measured is not None:
        raise InputError("This job is a measured boundary. Use rank_references, or leave out [measured].")
    if settings.reference.strained not in SHARES:
        with blame(job, "reference", "strained"):
            raise InputError('The search shares the strain as "both", "plus" or "minus". Choose one of those.')


def _without_reference_state(job: Job, typed_keys: Mapping[str, Any]) -> Job:
    """Return the job without the keys of its own reference state.

    Those of a job file are dropped silently. One among ``typed_keys``, which were given to this search, is refused.
    """
    for key in map(full_key, typed_keys):
        if key in _KEYS_OF_ONE_STATE or key.startswith("natural."):
            raise InputError(f"{key}: A search sets this itself. Leave it out, or set it in the job of one match.")
    return job.with_keys(**dict.fromkeys(_KEYS_OF_ONE_STATE, None))


def _planes_to_search(job: Job, planes: Sequence[Indices] | None, max_index: int) -> tuple[list[Array], list[Array]]:
    """Return the planes (hkl) of minus and of plus: the given pair, or else all with indices up to ``max_index``."""
    minus = job.minus
    plus = job.plus
    if planes is None:
        return low_index_faces(minus, max_index), low_index_faces(plus, max_index)
    if isinstance(planes, str) or not hasattr(planes, "__len__") or len(planes) != 2:
        raise InputError('planes needs a pair (minus, plus), as in ("111", "110").')
    plane_minus, plane_plus = planes
    return [parse_plane(plane_minus, minus)], [parse_plane(plane_plus, plus)]


def search_references(
    job: JobLike,
    plus: "StructureLike | None" = None,
    /,
    *,
    planes: Sequence[Indices] | None = None,
    max_area: float = 400.0,
    max_strain: float = 0.01,
    max_index: int = 2,
    **keys: Any,
) -> Matches:
    """Find every way in which planes of two crystals share a cell within the limits, at any twist.

    Matches that are equivalent by symmetry are listed once.

    Args:
        job, plus: A job, or two structures, as in ``solve``. One structure alone gives its grain boundaries.
        planes: The planes (hkl) of (minus, plus). By default all with indices up to ``max_index``.
        max_area: The largest common cell, in square angstrom.
        max_strain: The largest principal strain of either crystal, as a fraction.
        max_index: The largest index of the planes that are searched without ``planes``.
        **keys: Job keys, as in ``solve``, such as ``strained`` or ``plus={"a": 3.9}``.

    Returns:
        ``Matches``, smallest first. Each of its ``references`` has a ``job`` to solve.

    >>> search_references("Au", "Pd", planes=("001", "001"), max_area=80).references
    (<Match (001) || (001), sigma 8:9, twist 45.00>, <Match (001) || (001), sigma 9:10, twist 18.43>)
    """
    _check_limits(max_area, max_strain, max_index)
    given = crystals_job(job, plus, keys)
    _check_searchable(given)
    base = _without_reference_state(given, keys)
    planes_minus, planes_plus = _planes_to_search(base, planes, max_index)
    found = find_matches(
        base.minus,
        base.plus,
        planes_minus,
        planes_plus,
        max_area=max_area,
        max_strain=max_strain,
        share=SHARES[settings_of(base).reference.strained],
    )
    matches = tuple(Match(match, base) for match in found)
    return Matches(job=base, references=matches, max_area=float(max_area), max_strain=float(max_strain))
