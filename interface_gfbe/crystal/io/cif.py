"""A CIF to the sites of its cell: the block, the cell, and the setting of the space group.

A file often leaves its setting open, as the symbol F d -3 m does its origin. Then the cell is filled under each
candidate, and the one that the rest of the file supports best is taken.
"""

import difflib
from dataclasses import dataclass, replace

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.crystal import crystal_systems
from interface_gfbe.crystal.cell import (
    cell_from_parameters,
    check_cell,
    format_numbers,
    metric_misfit,
    parameters_of,
    site_distances,
    symmetrised,
)
from interface_gfbe.crystal.checks import check_packing
from interface_gfbe.crystal.io import space_groups
from interface_gfbe.crystal.io.cif_atoms import AtomList, has_atoms, read_atoms
from interface_gfbe.crystal.io.cif_block import CifBlock
from interface_gfbe.crystal.io.cif_checks import content_warnings, has_wrong_multiplicities, volume_warnings
from interface_gfbe.crystal.io.cif_symmetry import (
    SYMBOL_TAGS,
    candidate_settings,
    contradiction_warnings,
    stated_number,
)
from interface_gfbe.crystal.io.cif_syntax import read_blocks
from interface_gfbe.crystal.io.space_groups import Setting
from interface_gfbe.crystal.orbits import fill_cell
from interface_gfbe.crystal.sites import DeclaredGroup, Sites
from interface_gfbe.crystal.space_group_search import SYMPREC, TIGHT_SYMPREC
from interface_gfbe.errors import InputError

# Settings are compared by their least bond ratio: the distance between two atoms over the sum of their covalent radii.
# A bond ratio of at least this says nothing against a setting.
UNCROWDED_BOND_RATIO = 0.95
# A difference in bond ratio that decides between two settings.
DECISIVE_BOND_DIFFERENCE = 0.05
# A difference in bond ratio that casts doubt on an origin that the file states.
SUSPICIOUS_BOND_DIFFERENCE = 0.1
# Bond ratios that agree to this many decimals are equal.
BOND_RATIO_DECIMALS = 3
# Angstrom. Two settings give the same crystal if the distances between their sites agree up to about this.
COMPARISON_CUTOFF = 5.0
# The most blocks that a message lists, and the most characters of each thing that it says of them.
MAX_BLOCKS_SHOWN = 30
MAX_SHOWN_CHARACTERS = 40

_LENGTH_A = "_cell_length_a"
_CELL_TAGS = (
    _LENGTH_A,
    "_cell_length_b",
    "_cell_length_c",
    "_cell_angle_alpha",
    "_cell_angle_beta",
    "_cell_angle_gamma",
)
_NAME_TAGS = ("_chemical_name_mineral", "_pd_phase_name", "_chemical_name_common", "_chemical_formula_sum")
_MODULATION_TAGS = ("_space_group_ssg", "_cell_wave_vector")
_HOW_TO_PICK = "--block (in a job, minus.block or plus.block)"


@dataclass(frozen=True)
class _SettingTrial:
    """The sites under one setting, and the evidence against it.

    Attributes:
        setting: The setting.
        sites: The cell, made symmetric and filled under it.
        objections: The number of things that are implausible, or that the file contradicts.
        bond_ratio: The least bond ratio.
    """

    setting: Setting
    sites: Sites
    objections: int
    bond_ratio: float

    @property
    def crowding(self) -> float:
        """How far the bond ratio falls short of ``UNCROWDED_BOND_RATIO``."""
        return max(0.0, round(UNCROWDED_BOND_RATIO - self.bond_ratio, BOND_RATIO_DECIMALS))


def read_cif(text: str, wanted: str | int | None = None) -> Sites:
    """Return the sites of a CIF's structure.

    Args:
        text: The content of the file.
        wanted: Which of several structures, by name or by number from 1.
    """
    blocks = read_blocks(text)
    block = _pick_block(blocks, wanted)
    settings, notes = candidate_settings(block)
    if wanted is None:
        notes += _skipped_block_warnings(blocks, block)

    parameters = _cell_parameters(block, settings)
    cell = cell_from_parameters(parameters)
    check_cell(cell)
    settings = _settings_that_fit(settings, cell, parameters)
    listed = read_atoms(block, cell)
    notes += listed.notes

    best = _best_setting(settings, block, cell, listed)
    notes += contradiction_warnings(block, best.setting)
    notes += _origin_warnings(best, block, cell, listed)
    if metric_misfit(cell, best.setting.rotations) > TIGHT_SYMPREC:
        notes.append(
            f"The file's cell ({format_numbers(parameters)}) lacks the symmetry of its space group, and was made "
            f"{format_numbers(parameters_of(best.sites.cell))}. If the distortion is meant, state a lower space group."
        )
    if any(tag.startswith(_MODULATION_TAGS) for tag in block.columns):
        notes.append("The structure is modulated. Only its average structure was read.")
    notes += volume_warnings(block, cell)

    sites = replace(best.sites, notes=(*notes, *best.sites.notes))
    # If the atoms are all listed, the symmetry search can check the group that is named.
    named_group = stated_number(block) if best.setting.order == 1 else None
    if named_group is not None:
        return replace(sites, declared=DeclaredGroup(number=named_group, symbol=None, order=1, lattice_points=1))
    return sites


def _pick_block(blocks: list[CifBlock], wanted: str | int | None) -> CifBlock:
    """Return the structure that is wanted, or the only one.

    Blocks without a structure, such as those of a publication or a powder pattern, are not counted.
    """
    structures = [block for block in blocks if has_atoms(block)]
    if not structures:
        structures = [block for block in blocks if _LENGTH_A in block.columns]
    if not structures:
        raise InputError(
            "It has no cell (_cell_length_a) and no atoms. The file may be cut short, or hold no structure."
        )
    if wanted is not None:
        return _find_structure(structures, wanted)
    if len(structures) > 1:
        raise InputError(
            f"It holds {len(structures)} structures. Pick one by number or name with "
            f"{_HOW_TO_PICK}:{_block_listing(structures)}"
        )
    return structures[0]


def _find_structure(structures: list[CifBlock], wanted: str | int) -> CifBlock:
    """Return the structure with this number from 1, or else this name of its block, phase or formula."""
    key = str(wanted).strip().casefold()
    by_number = {str(number): block for number, block in enumerate(structures, 1)}.get(key)
    by_name = [block for block in structures if block.name.casefold() in (key, key.removeprefix("data_"))]
    if not by_name:
        by_name = [block for block in structures if any(block.text(tag).casefold() == key for tag in _NAME_TAGS)]

    if by_number is not None:
        if len(by_name) == 1 and by_name[0] is not by_number:
            raise InputError(
                f"Block {key} could be a number or a name. Give data_{key} or data_{by_number.name} to "
                f"{_HOW_TO_PICK}:{_block_listing(structures)}"
            )
        return by_number
    if len(by_name) == 1:
        return by_name[0]

    if by_name:
        cause = f"{len(by_name)} of its structures are named {wanted}."
    else:
        cause = f"It has no structure {wanted!r}."
        similar = difflib.get_close_matches(key, [block.name for block in structures], n=1)
        if similar:
            cause += f" Did you mean {similar[0]}?"
    raise InputError(f"{cause} Pick one by number with {_HOW_TO_PICK}:{_block_listing(structures)}")


def _block_listing(blocks: list[CifBlock]) -> str:
    """Return a numbered line for each block, to follow a message."""
    lines = []
    for number, block in enumerate(blocks[:MAX_BLOCKS_SHOWN], 1):
        facts = [block.name or "(no name)", block.text(*_NAME_TAGS), block.text(*SYMBOL_TAGS)]
        if block.text(_LENGTH_A):
            facts.append(f"a = {block.text(_LENGTH_A)}")
        shown = [" ".join(fact.split())[:MAX_SHOWN_CHARACTERS] for fact in facts if fact]
        lines.append(f"{number}: {', '.join(shown)}")
    if len(blocks) > MAX_BLOCKS_SHOWN:
        lines.append(f"and {len(blocks) - MAX_BLOCKS_SHOWN} more")
    return "".join(f"\n  {line}" for line in lines)


def _skipped_block_warnings(blocks: list[CifBlock], used: CifBlock) -> list[str]:
    """Warn if another block has the cell of another phase, but no atoms."""
    for block in blocks:
        # Springer Materials repeats its one phase in blocks whose names start with sm_.
        if _LENGTH_A not in block.columns or block.name.startswith("sm_"):
            continue
        if block.number(_LENGTH_A) not in (None, used.number(_LENGTH_A)):
            return [f"Block {block.name[:MAX_SHOWN_CHARACTERS]} has another cell but no atoms, and was passed over."]
    return []


def _cell_parameters(block: CifBlock, settings: list[Setting]) -> list[float]:
    """Return a, b, c, alpha, beta and gamma. Those that the space group fixes may be left out of the block."""
    columns = [block.column(tag) for tag in _CELL_TAGS]
    given = [column[0].number(tag) if column else None for tag, column in zip(_CELL_TAGS, columns, strict=True)]
    parameters = []
    for tag, stated, implied in zip(_CELL_TAGS, given, _implied_parameters(given, settings), strict=True):
        value = implied if stated is None else stated
        if value is None:
            raise InputError(f"It has no {tag}. The file may be cut short; otherwise add that value.")
        parameters.append(float(value))
    return parameters


def _implied_parameters(given: list[float | None], settings: list[Setting]) -> list[float | None]:
    """Return the six cell parameters as far as the space group and the given ones fix them, and None for the rest."""
    a, _, _, alpha, beta, gamma = given
    group = settings[0].number or 0
    allows_rhombohedral_axes = any(setting.choice == "R" for setting in settings)
    if group in crystal_systems.RHOMBOHEDRAL_RANGE and allows_rhombohedral_axes and alpha not in (None, 90):
        return [None, a, a, None, alpha, alpha]
    if group in crystal_systems.CUBIC:
        return [None, a, a, 90, 90, 90]
    if group in crystal_systems.TRIGONAL_OR_HEXAGONAL:
        return [None, a, None, 90, 90, 120]
    if group in crystal_systems.TETRAGONAL:
        return [None, a, None, 90, 90, 90]
    # The other angles of a monoclinic cell are known only once its oblique angle is.
    has_oblique_angle = any(angle not in (None, 90) for angle in (alpha, beta, gamma))
    if group in crystal_systems.ORTHORHOMBIC or (group in crystal_systems.MONOCLINIC and has_oblique_angle):
        return [None, None, None, 90, 90, 90]
    return [None] * 6


def _settings_that_fit(settings: list[Setting], cell: Array, parameters: list[float]) -> list[Setting]:
    """Return the settings whose symmetry the cell has, or refuse the cell, with its parameters, if there is none."""
    fitting = [setting for setting in settings if metric_misfit(cell, setting.rotations) <= SYMPREC]
    if not fitting:
        raise InputError(
            f"Its cell ({format_numbers(parameters)}) does not have the symmetry of its space group "
            f"{settings[0].name or 'operators'}. Correct the cell, or the space group and its operators."
        )
    group = fitting[0].number
    if group in crystal_systems.MONOCLINIC and all(setting.number == group for setting in fitting):
        # With right angles any axis could be the unique one, and a short symbol then means b. The others have " 1 1".
        return [setting for setting in fitting if " 1 1" not in setting.symbol] or fitting
    return fitting


def _try_setting(setting: Setting, block: CifBlock, cell: Array, listed: AtomList) -> _SettingTrial:
    """Fill the block's cell with its listed atoms under one setting, and count what speaks against the result.

    Raises:
        InputError: If the result cannot be a crystal.
    """
    cell = symmetrised(cell, setting.rotations)
    filled = fill_cell(listed.atoms, cell, setting.rotations, setting.translations)
    # The warnings on packing only count here. They reach the user when the chosen sites are checked.
    bond_ratio, packing_warnings = check_packing(cell, filled.positions, filled.occupancies)
    notes = [*filled.notes, *content_warnings(block, cell, filled)]
    objections = len(notes) + len(packing_warnings)
    if has_wrong_multiplicities(filled, listed.multiplicities):
        objections += 1
    if filled.has_duplicates and setting.order == 1:
        notes.append("Some atoms are listed twice. Each was counted once.")
    sites = Sites(cell, filled.positions, filled.occupancies, declared=setting.declared(), notes=tuple(notes))
    return _SettingTrial(setting, sites, objections, bond_ratio)


def _best_setting(settings: list[Setting], block: CifBlock, cell: Array, listed: AtomList) -> _SettingTrial:
    """Return the trial of the setting with the fewest objections, and then with the least crowding.

    Raises:
        InputError: If no setting gives a crystal, or if it is a toss-up between different crystals.
    """
    trials = []
    refusals = []
    for setting in settings:
        try:
            trials.append(_try_setting(setting, block, cell, listed))
        except InputError as error:
            refusals.append(error)
    if not trials:
        raise refusals[0]

    best, *others = sorted(trials, key=lambda trial: (trial.objections, trial.crowding))
    rivals = [trial for trial in others if not _same_crystal(best.sites, trial.sites)]
    for rival in rivals:
        if rival.objections == best.objections and rival.crowding < best.crowding + DECISIVE_BOND_DIFFERENCE:
            raise InputError(
                f"Its space group could be '{best.setting.name or 'P 1'}' ({len(best.sites.positions)} sites in the "
                f"cell) or '{rival.setting.name or 'P 1'}' ({len(rival.sites.positions)} sites), and nothing else in "
                "the file decides. Give one of these as its only symbol, or list all the symmetry operators."
            )
    if not rivals and not refusals:
        return best
    note = (
        f"The file leaves the setting of its space group open. '{best.setting.name}' was taken, since it "
        "fits the formula and the distances between atoms best."
    )
    return replace(best, sites=replace(best.sites, notes=(note, *best.sites.notes)))


def _sorted_distances(sites: Sites) -> Array:
    return np.sort(site_distances(sites.cell, sites.positions, COMPARISON_CUTOFF).distances)


def _same_crystal(first: Sites, second: Sites) -> bool:
    """Return whether two cells have the same number of each kind of site, and the same distances between sites."""
    if sorted(map(str, first.occupancies)) != sorted(map(str, second.occupancies)):
        return False
    first_distances = _sorted_distances(first)
    second_distances = _sorted_distances(second)
    # The last tenth is left out, since the farthest may fall on either side of the cutoff.
    count = min(len(first_distances), len(second_distances)) * 9 // 10
    return bool(np.allclose(first_distances[:count], second_distances[:count], atol=SYMPREC))


def _origin_warnings(used: _SettingTrial, block: CifBlock, cell: Array, listed: AtomList) -> list[str]:
    """Warn if the coordinates suit the group's other origin better. Silicon at 0 0 0 of F d -3 m:2 has 16 atoms."""
    if used.bond_ratio >= UNCROWDED_BOND_RATIO:
        return []
    for setting in space_groups.other_origin(used.setting):
        try:
            other = _try_setting(setting, block, cell, listed)
        except InputError:
            continue
        if other.objections == 0 and other.bond_ratio > used.bond_ratio + SUSPICIOUS_BOND_DIFFERENCE:
            return [
                f"The coordinates suit '{setting.name}' ({len(other.sites.positions)} sites in the cell) better than "
                f"the file's '{used.setting.name}' ({len(used.sites.positions)} sites), which was used. Check the "
                "origin choice."
            ]
    return []
