"""From two crystals alone to their likeliest interfaces, each solved."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from typing import Any

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.crystal.crystal import Crystal
from interface_gfbe.crystal.index_text import Indices
from interface_gfbe.crystal.indices import format_plane, parse_plane
from interface_gfbe.crystal.packing import Packing
from interface_gfbe.errors import InputError
from interface_gfbe.job.job import READING_KEYS, SIDES, Job, JobLike, StructureLike, crystal_notes
from interface_gfbe.job.keys import full_key
from interface_gfbe.job.validation import is_number_within
from interface_gfbe.lattice.rational import coprime_integers
from interface_gfbe.reference.grain_boundaries import SAME_LATTICE, lattice_difference, likely_grain_boundaries
from interface_gfbe.reference.lattice_planes import lattice_plane
from interface_gfbe.reference.proposal_labels import RelationshipNames, indices_of, reason_of
from interface_gfbe.reference.proposals import CoincidenceFit, FacePairing, likely_pairings
from interface_gfbe.results.suggestions import Proposal, Suggestions, solve_command
from interface_gfbe.workflow.search import crystals_job
from interface_gfbe.workflow.solve import solve_stated

# How many relationships are listed by default, and at most. Each is solved.
DEFAULT_COUNT = 5
MAX_COUNT = 50
# The largest Miller index of a plane that is given, in the crystal's own cell.
MAX_PLANE_INDEX = 30
# How many pairings may fail to give a network before the list is cut short.
MAX_UNSOLVED = 5
# A score is given to this many decimals, so that it does not show rounding error.
SCORE_DECIMALS = 9

# The keys of [minus] and [plus] that say what the crystal is. A suggestion uses no others.
_CRYSTAL_KEYS = (*READING_KEYS, "a", "b", "c")


def _check_keys(keys: Mapping[str, Any]) -> None:
    """Refuse any keyword that does not describe a crystal."""
    for name, value in keys.items():
        if name in SIDES and isinstance(value, Mapping):
            dotted_keys = [f"{name}.{inner}" for inner in value]
        else:
            dotted_keys = [full_key(name)]
        for dotted_key in dotted_keys:
            section, _, key = dotted_key.partition(".")
            if section not in SIDES or key not in _CRYSTAL_KEYS:
                raise InputError(
                    f"{dotted_key}: A suggestion takes only keys of the crystals, such as plus.a. Fix a substrate's "
                    "plane with plane (--plane), and give other keys when you solve a proposal."
                )


def _crystals_alone(job: Job) -> tuple[Job, list[str]]:
    """Return the job without the keys that do not describe its crystals, and a warning if it had any."""
    tables = job.keys
    unused = [name for name, table in tables.items() if name not in SIDES and table]
    for side in SIDES:
        unused += [f"{side}.{key}" for key in tables[side] if key not in _CRYSTAL_KEYS]
    warnings = []
    if unused:
        warnings.append(f"Only the crystals of this job are used, and not its {', '.join(unused)}.")
    return job.with_keys(**dict.fromkeys(unused, None)), warnings


def _given_plane(typed: Indices | None, crystal: Crystal) -> Array | None:
    """Return a plane that the user fixed as coprime integers (hkl), or None if none is given."""
    if typed is None:
        return None
    hkl = parse_plane(typed, crystal)
    integers = coprime_integers(hkl, MAX_PLANE_INDEX)
    if integers is None:
        raise InputError(
            f"{format_plane(hkl, crystal)} of {crystal.name} is no lattice plane with indices up to {MAX_PLANE_INDEX}. "
            "For a miscut substrate, give the low-index plane of its terraces."
        )
    return integers


def _pairings(packings: Sequence[Packing], given_planes: Sequence[Array | None]) -> Iterator[FacePairing]:
    """Return the ways to set a plane of plus on one of minus, likeliest first.

    Two copies of one crystal give its twins and grain boundaries.

    Args:
        packings: Those of (minus, plus).
        given_planes: For each crystal, the plane (hkl) that the user fixed, or None.
    """
    # The planes in the indices of the primitive cells.
    fixed_planes = [
        None if hkl is None else lattice_plane(hkl, packing.crystal)
        for hkl, packing in zip(given_planes, packings, strict=True)
    ]
    difference = lattice_difference(packings[0].crystal, packings[1].crystal)
    if difference is None:
        return likely_pairings(packings, fixed_planes)

    areas = []
    for packing, plane in zip(packings, fixed_planes, strict=True):
        if plane is not None:
            areas.append(packing.face(plane).area)
    # Unlike planes of one crystal meet as those of two crystals do. An area has twice the tolerance of a length.
    if areas and max(areas) / min(areas) - 1 > 2 * SAME_LATTICE:
        return likely_pairings(packings, fixed_planes)
    return likely_grain_boundaries(packings, fixed_planes, difference)


def _solve_pairing(
    base: Job,
    packings: Sequence[Packing],
    namer: RelationshipNames,
    pairing: FacePairing,
    given_planes: Sequence[Array | None],
) -> Proposal | str:
    """Return a pairing as a proposal with its network, or else a warning that says why it has none.

    Args:
        base: The job of the two crystals alone.
        packings: Those of (minus, plus).
        namer: What recognises the named relationships.
        pairing: The planes and directions to solve for.
        given_planes: For each crystal, the plane (hkl) that the user fixed, or None. The proposal keeps those indices.
    """
    planes, directions = indices_of(packings, pairing, given_planes)
    reference_keys: dict[str, Any] = {"planes": list(planes), "directions": list(directions)}
    if isinstance(pairing.merit, CoincidenceFit) and pairing.merit.points > 1:
        reference_keys["sigma"] = [pairing.merit.points, pairing.merit.points]
    job = base.with_keys(reference=reference_keys)
    try:
        result = solve_stated(job)
        network = result.best
    except InputError as error:
        return f"{' || '.join(planes)} with {' || '.join(directions)} is likely too, but is left out. {error}"

    names, near_name_note = namer.of(pairing)
    # These are given once for the whole list, and not with each proposal.
    reading_notes = crystal_notes((base.minus, base.plus))
    return Proposal(
        planes=planes,
        directions=directions,
        names=names,
        score=round(pairing.score, SCORE_DECIMALS),
        reason=f"{reason_of(packings, pairing, planes)} {near_name_note}".strip(),
        network=network,
        other_terraces=tuple(indices_of(packings, other, given_planes) for other in pairing.others),
        warnings=tuple(warning for warning in result.warnings if warning not in reading_notes),
        command_parts=solve_command(job),
        _reference_keys=reference_keys,
        _crystals_job=base,
    )


def _is_centrosymmetric(crystal: Crystal) -> bool:
    """Whether the point group holds the inversion, which is the only operation with a trace of -3."""
    traces = np.trace(crystal.rotations, axis1=1, axis2=2)
    return bool(np.isclose(traces, -3).any())


def _polarity_warnings(crystals: Sequence[Crystal]) -> list[str]:
    return [
        f"{crystal.name} has no centre of symmetry. Geometry cannot tell a plane of it from the opposite one, so "
        "check the polarity before you build."
        for crystal in crystals
        if not _is_centrosymmetric(crystal)
    ]


def suggest(
    minus: JobLike,
    plus: "StructureLike | None" = None,
    /,
    *,
    plane: Indices | None = None,
    plus_plane: Indices | None = None,
    count: int = DEFAULT_COUNT,
    **keys: Any,
) -> Suggestions:
    """Find the likeliest orientation relationships of two crystals, each on its best terrace and with its network.

    The ranking knows geometry and no chemistry. One crystal alone, or twice, gives its twins and low-Sigma boundaries.

    Args:
        minus: The lower crystal: a file, a bundled name, a pymatgen structure or ASE atoms. Or a job, for its crystals.
        plus: The upper crystal.
        plane: The terrace's plane (hkl) in minus, as for a substrate. By default the dense planes are searched.
        plus_plane: The same in plus.
        count: How many relationships to list, up to 50.
        **keys: Job keys of the crystals, such as ``plus={"a": 3.9}`` in angstrom.

    Returns:
        ``Suggestions``. Each of its ``proposals`` has a ``network``, and a ``job`` to solve.

    >>> suggest("Fe-bcc", "MgO", count=1).proposals
    (<Proposal Bain, Baker-Nutting, (001) || (001), [100] || [110]>,)
    """
    if not is_number_within(count, 1, MAX_COUNT, whole=True):
        raise InputError(f"count is {count!r}. Give a whole number from 1 to {MAX_COUNT}.")
    _check_keys(keys)
    base, warnings = _crystals_alone(crystals_job(minus, plus, keys))
    crystals = (base.minus, base.plus)
    given_planes = [_given_plane(plane, base.minus), _given_plane(plus_plane, base.plus)]
    packings = [Packing.from_crystal(crystal) for crystal in crystals]
    namer = RelationshipNames(packings)

    proposals = []
    for pairing in islice(_pairings(packings, given_planes), count + MAX_UNSOLVED):
        outcome = _solve_pairing(base, packings, namer, pairing, given_planes)
        if isinstance(outcome, Proposal):
            proposals.append(outcome)
        else:
            warnings.append(outcome)
        if len(proposals) == count:
            break

    # The two sides of a grain boundary give the same warnings, which are kept once.
    distinct_warnings = dict.fromkeys([*crystal_notes(crystals), *warnings, *_polarity_warnings(crystals)])
    return Suggestions(job=base, proposals=tuple(proposals), warnings=tuple(distinct_warnings))
