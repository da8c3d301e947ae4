"""A CIF to the sites of its cell: the block, the cell, and the setting of the space group."""

import difflib
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.crystal.cell import (
    cell_from_parameters,
    check_cell,
    close_pairs,
    metric_misfit,
    parameters_of,
    spell,
    symmetrised,
)
from interface_gfbe.crystal.checks import check_packing
from interface_gfbe.crystal.io import cif_atoms, space_groups
from interface_gfbe.crystal.io.cif_symmetry import SYMBOL, contradictions, settings_of, stated_number
from interface_gfbe.crystal.io.cif_syntax import Block, read_blocks
from interface_gfbe.crystal.io.space_groups import Setting
from interface_gfbe.crystal.orbits import ListedAtom, fill_cell
from interface_gfbe.crystal.sites import DeclaredGroup, Sites
from interface_gfbe.crystal.space_group_search import SYMPREC, TIGHT_SYMPREC
from interface_gfbe.errors import InputError

# Of the most crowded contact, as a share of a usual bond, when settings are compared:
COMFORTABLE = 0.95  # no shorter than this says nothing against a setting
DECISIVE = 0.05  # a difference that settles the matter
ROOMIER = 0.1  # a difference that casts doubt on an origin that the file states
BLOCKS_SHOWN = 30

_CELL = (*(f"_cell_length_{x}" for x in "abc"), *(f"_cell_angle_{x}" for x in ("alpha", "beta", "gamma")))
_NAMES = ("_chemical_name_mineral", "_pd_phase_name", "_chemical_name_common", "_chemical_formula_sum")
_HOW_TO_PICK = "--block (in a job, minus.block or plus.block)"


def _listing(blocks: list[Block]) -> str:
    lines = []
    for number, block in enumerate(blocks[:BLOCKS_SHOWN], 1):
        edge = block.text(_CELL[0])
        facts = (block.name or "(no name)", block.text(*_NAMES), block.text(*SYMBOL), edge and f"a = {edge}")
        lines.append(f"\n  {number}: " + ", ".join(" ".join(fact.split())[:40] for fact in facts if fact))
    return "".join(lines) + (f"\n  and {len(blocks) - BLOCKS_SHOWN} more" if len(blocks) > BLOCKS_SHOWN else "")


def _pick(every: list[Block], wanted: str | int | None) -> Block:
    """Blocks without a structure, such as those of a publication or a powder pattern, are not counted."""
    with_cell = [block for block in every if _CELL[0] in block.columns]
    blocks = list(filter(cif_atoms.has_atoms, every)) or with_cell
    if not blocks:
        raise InputError(
            "It has no cell (_cell_length_a) and no atoms. The file may be cut short, or hold no structure."
        )
    if wanted is None:
        if len(blocks) == 1:
            return blocks[0]
        raise InputError(
            f"It holds {len(blocks)} structures. Pick one by number or name with {_HOW_TO_PICK}:{_listing(blocks)}"
        )
    name = str(wanted).strip().casefold()
    numbered = [block for number, block in enumerate(blocks, 1) if str(number) == name]
    named = [block for block in blocks if block.name.casefold() in (name, name.removeprefix("data_"))]
    named = named or [block for block in blocks if name in (block.text(tag).casefold() for tag in _NAMES)]
    if numbered and len(named) == 1 and named[0] is not numbered[0]:
        raise InputError(
            f"Block {name} could be a number or a name. Give data_{name} or data_{numbered[0].name} to "
            f"{_HOW_TO_PICK}:{_listing(blocks)}"
        )
    if numbered or len(named) == 1:
        return (numbered or named)[0]
    near = difflib.get_close_matches(name, [block.name for block in blocks], n=1)
    cause = f"{len(named)} of its structures are named {wanted}." if named else f"It has no structure {wanted!r}."
    hint = f" Did you mean {near[0]}?" if near and not named else ""
    raise InputError(f"{cause}{hint} Pick one by number with {_HOW_TO_PICK}:{_listing(blocks)}")


def _parameters(block: Block, settings: list[Setting]) -> list[float]:
    """The six cell parameters. Those that the space group fixes may be left out."""
    columns = [block.column(tag) for tag in _CELL]
    given = [values[0].number(tag) if values else None for tag, values in zip(_CELL, columns, strict=True)]
    a, b, c, alpha, beta, gamma = given
    number = settings[0].number or 0
    implied: list[float | None] = [None] * 6
    if 146 <= number <= 167 and any(str(s.name).endswith(":R") for s in settings) and alpha not in (None, 90):
        implied = [None, a, a, None, alpha, alpha]
    elif number >= 75:
        implied = [None, a, a if number >= 195 else None, 90, 90, 120 if 143 <= number <= 194 else 90]
    elif number >= 16 or (number >= 3 and {alpha, beta, gamma} - {None, 90}):
        implied[3:] = [90, 90, 90]
    parameters = []
    for tag, value, default in zip(_CELL, given, implied, strict=True):
        if value is None and default is None:
            raise InputError(f"It has no {tag}. The file may be cut short; otherwise add that value.")
        parameters.append(float(value if value is not None else default or 0))
    return parameters


@dataclass(frozen=True)
class _Reading:
    """The sites under one setting, and the evidence against it."""

    setting: Setting
    sites: Sites
    objections: int
    crowding: float


def _read_as(
    setting: Setting, block: Block, cell: Array, atoms: list[ListedAtom], multiplicities: list[int]
) -> _Reading:
    cell = symmetrised(cell, setting.rotations)
    filled = fill_cell(atoms, cell, setting.rotations, setting.translations)
    crowding, implausible = check_packing(cell, filled.positions, filled.occupancies)
    warnings = [*filled.notes, *cif_atoms.disagreements(block, cell, filled)]
    objections = len(warnings) + len(implausible) + cif_atoms.wrong_multiplicities(filled, multiplicities)
    if filled.has_duplicates and len(setting.rotations) == 1:
        warnings.append("Some atoms are listed twice. Each was counted once.")
    sites = Sites(cell, filled.positions, filled.occupancies, setting.declared(), tuple(warnings))
    return _Reading(setting, sites, objections, crowding)


def _same_atoms(first: Sites, second: Sites) -> bool:
    """Whether two readings have the same number of each kind of site, and the same distances between sites."""
    if sorted(map(str, first.occupancies)) != sorted(map(str, second.occupancies)):
        return False
    one, two = (np.sort(close_pairs(sites.cell, sites.positions, 5.0)[2]) for sites in (first, second))
    count = min(len(one), len(two)) * 9 // 10  # the farthest may fall either side of the cutoff
    return bool(np.allclose(one[:count], two[:count], atol=SYMPREC))


def _best(readings: list[_Reading], tried: int) -> _Reading:
    """The reading that the rest of the file supports. A toss-up between different crystals is refused."""

    def doubt(reading: _Reading) -> tuple[int, float]:
        return reading.objections, max(0.0, round(COMFORTABLE - reading.crowding, 3))

    best, *others = sorted(readings, key=doubt)
    others = [other for other in others if not _same_atoms(best.sites, other.sites)]
    for other in others:
        if other.objections == best.objections and doubt(other)[1] < doubt(best)[1] + DECISIVE:
            names = [reading.setting.name or "P 1" for reading in (best, other)]
            raise InputError(
                f"Its space group could be '{names[0]}' ({len(best.sites.positions)} sites in the cell) or "
                f"'{names[1]}' ({len(other.sites.positions)} sites), and nothing else in the file decides. "
                "Give one of these as its only symbol, or list all the symmetry operators."
            )
    if not others and tried == len(readings):
        return best
    note = (
        f"The file leaves the setting of its space group open. '{best.setting.name}' was taken, since it "
        "fits the formula and the distances between atoms best."
    )
    return replace(best, sites=replace(best.sites, notes=(note, *best.sites.notes)))


def _doubt_of_origin(used: _Reading, read_as: Callable[[Setting], _Reading]) -> list[str]:
    """A warning if the coordinates suit the group's other origin: silicon at 0 0 0 of F d -3 m:2 has 16 atoms."""
    for setting in space_groups.other_origin(used.setting) if used.crowding < COMFORTABLE else []:
        try:
            other = read_as(setting)
        except InputError:
            continue
        if not other.objections and other.crowding > used.crowding + ROOMIER:
            return [
                f"The coordinates suit '{setting.name}' ({len(other.sites.positions)} sites in the cell) better than "
                f"the file's '{used.setting.name}' ({len(used.sites.positions)} sites), which was used. Check the "
                "origin choice."
            ]
    return []


def _passed_over(every: list[Block], block: Block) -> list[str]:
    """A warning if another phase has no atoms. Springer Materials repeats its one phase in blocks named sm_."""
    cells = [b for b in every if _CELL[0] in b.columns and not b.name.startswith("sm_")]
    others = [b.name[:40] for b in cells if b.number(_CELL[0]) not in (None, block.number(_CELL[0]))]
    return [f"Block {others[0]} has another cell but no atoms, and was passed over."] if others else []


def read_cif(text: str, wanted: str | int | None = None) -> Sites:
    """The structure of a CIF. ``wanted`` picks one of several, by name or by number from 1."""
    every = read_blocks(text)
    block = _pick(every, wanted)
    settings, notes = settings_of(block)
    if wanted is None:
        notes += _passed_over(every, block)
    parameters = _parameters(block, settings)
    cell = cell_from_parameters(parameters)
    check_cell(cell)
    fitting = [setting for setting in settings if metric_misfit(cell, setting.rotations) <= SYMPREC]
    if not fitting:
        raise InputError(
            f"Its cell ({spell(parameters)}) does not have the symmetry of its space group "
            f"{settings[0].name or 'operators'}. Correct the cell, or the space group and its operators."
        )
    if (fitting[0].number or 0) in range(3, 16) and len({setting.number for setting in fitting}) == 1:
        # With right angles any axis could be the unique one, and a short symbol then means b.
        fitting = [s for s in fitting if " 1 1" not in str(s.name)] or fitting
    atoms, multiplicities, left_out = cif_atoms.read_atoms(block, cell)
    notes += left_out
    readings, refusals = [], []
    for setting in fitting:
        try:
            readings.append(_read_as(setting, block, cell, atoms, multiplicities))
        except InputError as error:
            refusals.append(error)
    if not readings:
        raise refusals[0]
    best = _best(readings, len(fitting))
    sites = best.sites
    notes += contradictions(block, best.setting)
    notes += _doubt_of_origin(best, lambda setting: _read_as(setting, block, cell, atoms, multiplicities))
    if metric_misfit(cell, best.setting.rotations) > TIGHT_SYMPREC:
        notes.append(
            f"The file's cell ({spell(parameters)}) lacks the symmetry of its space group, and was made "
            f"{spell(parameters_of(sites.cell))}. If the distortion is meant, state a lower space group."
        )
    if len(best.setting.rotations) == 1 and (number := stated_number(block)):
        # The atoms are all listed, so the symmetry search can check the group that is named.
        sites = replace(sites, declared=DeclaredGroup(number, None, 1, 1))
    if any(tag.startswith(("_space_group_ssg", "_cell_wave_vector")) for tag in block.columns):
        notes.append("The structure is modulated. Only its average structure was read.")
    return replace(sites, notes=(*notes, *cif_atoms.stale_volume(block, cell), *sites.notes))
