"""The search for reference states of two crystals, and its saved form."""

import os
from collections.abc import Mapping, Sequence
from numbers import Integral, Real
from pathlib import Path
from typing import Any

from interface_gfbe.crystal.faces import low_index_faces
from interface_gfbe.crystal.index_text import Indices
from interface_gfbe.crystal.indices import parse_plane
from interface_gfbe.errors import InputError
from interface_gfbe.job.job import Job, JobLike, StructureLike, as_job, blame, settings_of
from interface_gfbe.job.keys import full_key
from interface_gfbe.reference.construction import SHARES
from interface_gfbe.reference.search import find_matches
from interface_gfbe.results.matches import Match, Matches

MAX_AREA, MAX_STRAIN, MAX_INDEX = 1e6, 0.25, 6

_STATING = [
    "planes",
    "directions",
    "relationship",
    "terrace",
    "variant",
    "twin_plane",
    "twin_axis",
    "axis",
    "sigma",
    "cell",
]


def crystals_job(job: JobLike, plus: "StructureLike | None", keys: Mapping[str, Any]) -> Job:
    """As ``as_job``, but one structure alone stands for both sides of a grain boundary."""
    if plus is not None or isinstance(job, Job | Mapping):
        return as_job(job, plus, keys)
    is_job = isinstance(job, str | os.PathLike) and Path(job).suffix.casefold() == ".toml"
    return as_job(job, None if is_job else job, keys)


def _check_limits(max_area: Any, max_strain: Any, max_index: Any) -> None:
    def within(value: Any, kind: type, low: float, high: float) -> bool:
        return isinstance(value, kind) and not isinstance(value, bool) and low <= value <= high  # type: ignore[operator]

    if not within(max_area, Real, 1e-9, MAX_AREA):
        raise InputError(f"max_area is {max_area!r}. Give an area above 0 and up to {MAX_AREA:g} square angstrom.")
    if not within(max_strain, Real, 0, MAX_STRAIN):
        raise InputError(f"max_strain is {max_strain!r}. Give a fraction from 0 to {MAX_STRAIN:g}: 1% is 0.01.")
    if not within(max_index, Integral, 1, MAX_INDEX):
        raise InputError(f"max_index is {max_index!r}. Give a whole number from 1 to {MAX_INDEX}.")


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
    """Every way in which planes of two crystals share a cell within the limits, at any twist.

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
    strained = settings_of(given).reference.strained
    if settings_of(given).measured is not None:
        raise InputError("This job is a measured boundary. Use rank_references, or leave out [measured].")
    with blame(given, "reference", "strained"):
        if strained not in SHARES:
            raise InputError('The search shares the strain as "both", "plus" or "minus". Choose one of those.')
    # What belongs to the job's own reference state would be wrong on another.
    dropped = [f"reference.{key}" for key in (*_STATING, "max_strain", "layers", "ignore_misfit_along")]
    dropped += ["natural", "modes.use", "modes.carry", "network.offsets"]
    for key in map(full_key, keys):
        if key in dropped or key.startswith("natural."):
            raise InputError(f"{key}: A search sets this itself. Leave it out, or set it in the job of one match.")
    base = given.with_keys(**dict.fromkeys(dropped))
    crystals = base.minus, base.plus
    if planes is None:
        lower, upper = (low_index_faces(crystal, max_index) for crystal in crystals)
    elif isinstance(planes, str) or not hasattr(planes, "__len__") or len(planes) != 2:
        raise InputError('planes needs a pair (minus, plus), as in ("111", "110").')
    else:
        lower, upper = ([parse_plane(plane, crystal)] for plane, crystal in zip(planes, crystals, strict=True))
    found = find_matches(*crystals, lower, upper, max_area=max_area, max_strain=max_strain, share=SHARES[strained])
    return Matches(base, tuple(Match(match, base) for match in found), float(max_area), float(max_strain))
