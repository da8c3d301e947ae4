"""From two crystals alone to their likeliest interfaces, each solved."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from numbers import Integral
from typing import Any

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.crystal.crystal import Crystal
from interface_gfbe.crystal.index_text import Indices
from interface_gfbe.crystal.indices import format_plane, parse_plane
from interface_gfbe.crystal.packing import Packing
from interface_gfbe.errors import InputError
from interface_gfbe.job.job import SIDES, Job, JobLike, StructureLike, crystal_notes
from interface_gfbe.job.keys import full_key
from interface_gfbe.lattice.rational import coprime_integers
from interface_gfbe.reference.alignment import lattice_plane
from interface_gfbe.reference.own_boundaries import SAME_LATTICE, lattice_difference, own_boundaries
from interface_gfbe.reference.proposal_labels import Names, indices_of, reason_of
from interface_gfbe.reference.proposals import Coincident, Pairing, likely_pairings
from interface_gfbe.results.suggestions import Proposal, Suggestions, solve_command
from interface_gfbe.workflow.search import crystals_job
from interface_gfbe.workflow.solve import solve_stated

DEFAULT_COUNT, MAX_COUNT = 5, 50
# Of a plane that is given, in the crystal's own cell.
MAX_PLANE_INDEX = 30
# Pairings that may fail to give a network before the list is cut short.
MAX_UNSOLVED = 5

_CRYSTAL_KEYS = ("structure", "block", "symprec", "a", "b", "c")


def _crystals_alone(given: Job) -> tuple[Job, list[str]]:
    """The job without what does not describe its crystals, and a warning if there was any."""
    others = [name for name, table in given.keys.items() if name not in SIDES and table]
    others += [f"{side}.{key}" for side in SIDES for key in given.keys[side] if key not in _CRYSTAL_KEYS]
    notes = [f"Only the crystals of this job are used, and not its {', '.join(others)}."] * bool(others)
    return given.with_keys(**dict.fromkeys(others)), notes


def _check_keys(keys: Mapping[str, Any]) -> None:
    for name, value in keys.items():
        for key in (
            [f"{name}.{own}" for own in value] if name in SIDES and isinstance(value, Mapping) else [full_key(name)]
        ):
            side, _, own = key.partition(".")
            if side not in SIDES or own not in _CRYSTAL_KEYS:
                raise InputError(
                    f"{key}: A suggestion takes only keys of the crystals, such as plus.a. Fix a substrate's plane "
                    "with plane (--plane), and give other keys when you solve a proposal."
                )


def _given_plane(value: Indices | None, crystal: Crystal) -> Array | None:
    if value is None:
        return None
    hkl = parse_plane(value, crystal)
    whole = coprime_integers(hkl, MAX_PLANE_INDEX)
    if whole is None:
        raise InputError(
            f"{format_plane(hkl, crystal)} of {crystal.name} is no lattice plane with indices up to {MAX_PLANE_INDEX}. "
            "For a miscut substrate, give the low-index plane of its terraces."
        )
    return whole


def _pairings(packings: Sequence[Packing], fixed: Sequence[Array | None]) -> Iterator[Pairing]:
    difference = lattice_difference(packings[0].crystal, packings[1].crystal)
    if difference is None:
        return likely_pairings(packings, fixed)
    areas = [packing.face(plane).area for packing, plane in zip(packings, fixed, strict=True) if plane is not None]
    # Unlike planes of one crystal meet as those of two crystals do.
    if areas and max(areas) / min(areas) - 1 > 2 * SAME_LATTICE:
        return likely_pairings(packings, fixed)
    return own_boundaries(packings, fixed, difference)


def _proposal(
    base: Job, packings: Sequence[Packing], names: Names, pairing: Pairing, wanted: Sequence[Array | None]
) -> Proposal | str:
    """The pairing with its network, or else a warning."""
    planes, directions = indices_of(packings, pairing, wanted)
    keys: dict[str, Any] = {"planes": list(planes), "directions": list(directions)}
    if isinstance(pairing.merit, Coincident) and pairing.merit.points > 1:
        keys["sigma"] = [pairing.merit.points] * 2
    job = base.with_keys(reference=keys)
    try:
        result = solve_stated(job)
        network = result.best
    except InputError as error:
        return f"{' || '.join(planes)} with {' || '.join(directions)} is likely too, but is left out. {error}"
    own, near = names.of(pairing)
    notes = crystal_notes((base.minus, base.plus))
    return Proposal(
        planes=planes,
        directions=directions,
        names=own,
        score=round(pairing.score, 9),
        reason=f"{reason_of(packings, pairing, planes)} {near}".strip(),
        network=network,
        other_terraces=tuple(indices_of(packings, other, wanted) for other in pairing.others),
        warnings=tuple(warning for warning in result.warnings if warning not in notes),
        command_parts=solve_command(job),
        _keys=keys,
        _base=base,
    )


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
    """The likeliest orientation relationships of two crystals, each on its best terrace and with its network.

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
    if not isinstance(count, Integral) or isinstance(count, bool) or not 1 <= count <= MAX_COUNT:
        raise InputError(f"count is {count!r}. Give a whole number from 1 to {MAX_COUNT}.")
    _check_keys(keys)
    base, warnings = _crystals_alone(crystals_job(minus, plus, keys))
    crystals = base.minus, base.plus
    wanted = list(map(_given_plane, (plane, plus_plane), crystals))
    fixed = [
        None if hkl is None else lattice_plane(hkl, crystal) for hkl, crystal in zip(wanted, crystals, strict=True)
    ]
    packings = list(map(Packing.from_crystal, crystals))
    names, proposals = Names(packings), []
    for pairing in islice(_pairings(packings, fixed), count + MAX_UNSOLVED):
        found = _proposal(base, packings, names, pairing, wanted)
        if isinstance(found, str):
            warnings.append(found)
            continue
        proposals.append(found)
        if len(proposals) == count:
            break
    warnings += [
        f"{crystal.name} has no centre of symmetry. Geometry cannot tell a plane of it from the opposite one, so "
        "check the polarity before you build."
        for crystal in crystals
        if not np.isclose(np.trace(crystal.rotations, axis1=1, axis2=2), -3).any()
    ]
    return Suggestions(base, tuple(proposals), tuple(dict.fromkeys([*crystal_notes(crystals), *warnings])))
