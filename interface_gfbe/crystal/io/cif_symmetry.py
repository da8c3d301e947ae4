"""The space group that a CIF block states, by operators, symbols or number, and whether these agree."""

import re
from dataclasses import replace

from interface_gfbe.crystal.crystal_systems import LAST_SPACE_GROUP, MONOCLINIC, ORTHORHOMBIC
from interface_gfbe.crystal.io import space_groups
from interface_gfbe.crystal.io.cif_block import CifBlock, CifValue
from interface_gfbe.crystal.io.space_groups import Setting
from interface_gfbe.errors import InputError

# Only this many characters of a symbol are read.
MAX_SYMBOL_CHARACTERS = 80

_OPERATOR_TAGS = ("_space_group_symop_operation_xyz", "_symmetry_equiv_pos_as_xyz")
_HALL_TAGS = ("_space_group_name_hall", "_symmetry_space_group_name_hall")
SYMBOL_TAGS = (
    "_space_group_name_h-m_alt",
    "_symmetry_space_group_name_h-m",
    "_space_group_name_h-m",
    "_space_group_name_h-m_full",
    "_space_group_name_h-m_ref",
    "_symmetry_space_group_name_h_m",
    "_space_group_name_h_m_alt",
    "_space_group",
)
_NUMBER_TAGS = ("_space_group_it_number", "_symmetry_int_tables_number")
_MAGNETIC_OPERATOR_TAGS = ("_space_group_symop_magn_operation_xyz", "_space_group_symop_magn_centering_xyz")


def candidate_settings(block: CifBlock) -> tuple[list[Setting], list[str]]:
    """Return the settings that are worth trying, the likeliest first, and notes for the user.

    A list of operators comes before any name of the group. A file that gives neither is taken to be in P 1.
    """
    named, notes = _named_settings(block)
    magnetic_operators = _magnetic_operators(block)
    operators = block.column(*_OPERATOR_TAGS) or magnetic_operators
    if operators:
        listed, missing_count = space_groups.from_operators(operators)
        notes = []
        if missing_count and not magnetic_operators:
            notes.append(
                f"The list of symmetry operators is incomplete. The {missing_count} that it implies were added."
            )
        # A list that is only part of the named group may have been cut short, or be a stand-in for it.
        supergroups = [setting for setting in named if listed.operations < setting.operations]
        if listed.number is None and named and named[0].order == listed.order:
            listed = replace(listed, number=named[0].number)
        return [*supergroups, listed], notes
    if named:
        return named, notes

    naming_tags = (*SYMBOL_TAGS, *_HALL_TAGS, *_NUMBER_TAGS)
    block.column(*naming_tags)  # raises if the group is given twice, with different values
    stated = block.text(*naming_tags)
    if stated:
        raise InputError(
            f"The space group {stated[:40]!r} is not known, and no operators are listed. Write its symbol "
            "like 'P 63/m m c' or 'F d -3 m :2', or list the operators."
        )
    note = (
        "The file gives no space group and no operators, so its atoms were taken to be all those of the "
        "cell. If they are not, add the space group; if they are, state 'P 1'."
    )
    return [space_groups.IDENTITY], [note]


def _symbol(block: CifBlock, *tags: str) -> str:
    return block.text(*tags)[:MAX_SYMBOL_CHARACTERS]


def _magnetic_operators(block: CifBlock) -> list[CifValue]:
    """Return the block's magnetic operators without their last part, the sign of time reversal, which moves no atom."""
    operators = []
    for tag in _MAGNETIC_OPERATOR_TAGS:
        for value in block.column(tag):
            operators.append(CifValue(value.text.rpartition(",")[0], value.line))
    return operators


def _prefer_choice(settings: list[Setting], choice: str) -> list[Setting]:
    """Return the settings with this choice of origin or axes, or all of them if none has it."""
    return [setting for setting in settings if setting.choice == choice] or settings


def _named_settings(block: CifBlock) -> tuple[list[Setting], list[str]]:
    """Return the settings that the Hall symbol allows, or else the Hermann-Mauguin symbol, or else the number."""
    symbol = _symbol(block, *SYMBOL_TAGS)
    code = block.text("_space_group_it_coordinate_system_code").upper()
    by_symbol = _prefer_choice(space_groups.from_symbol(symbol), code)

    hall_symbol = _symbol(block, *_HALL_TAGS)
    by_hall = space_groups.from_hall(hall_symbol) if hall_symbol else None
    if by_hall is not None:
        # A symbol that was edited by hand often leaves the Hall symbol behind. Both are then tried.
        if by_hall.number is None or any(setting.operations == by_hall.operations for setting in by_symbol):
            return [by_hall], []
        return [by_hall, *by_symbol], []
    if not by_symbol:
        return _settings_by_number(block, symbol, code)
    if by_symbol[0].symbol.startswith("R"):
        # The cell shows whether its axes are hexagonal or rhombohedral, whatever the symbol says.
        return space_groups.from_number(by_symbol[0].number or 0), []
    return by_symbol, []


def _settings_by_number(block: CifBlock, symbol: str, code: str) -> tuple[list[Setting], list[str]]:
    """Return the settings that the group's number allows, and a note if the standard setting is only a guess.

    Args:
        block: The block.
        symbol: Its symbol, which could not be read as one. It may be a number, as in 227 or 227:2.
        code: Its code for the origin or the axes, in upper case.
    """
    number = block.number(*_NUMBER_TAGS)
    if re.fullmatch("[0-9]{1,3}(:.{1,5})?", symbol):
        digits, _, code = symbol.upper().partition(":")
        number = float(digits)
    if number is None or not 1 <= number < LAST_SPACE_GROUP + 1:
        return [], []
    group = int(number)
    coded = space_groups.from_code(group, code.lower())
    if coded:
        return coded, []

    settings = _prefer_choice(space_groups.from_number(group), code)
    has_other_axes = group in MONOCLINIC or group in ORTHORHOMBIC
    symbol_was_unknown = symbol != "" and not symbol[0].isdigit()
    if not has_other_axes and not symbol_was_unknown:
        return settings, []
    note = (
        "Only the space group's number could be used, so its standard setting "
        f"{settings[0].declared().symbol} was assumed. Give the symbol or the operators if the file "
        "uses another."
    )
    return settings, [note]


def stated_number(block: CifBlock) -> int | None:
    """Return the number of the first group other than P 1 that the block names, if it names one."""
    numbers: list[float | None] = []
    for tag in SYMBOL_TAGS:
        numbers += [setting.number for setting in space_groups.from_symbol(_symbol(block, tag))]
    numbers.append(block.number(*_NUMBER_TAGS))
    for number in numbers:
        if number and 1 < number <= LAST_SPACE_GROUP:
            return int(number)
    return None


def _contradicts(symbol: str, used: Setting) -> bool:
    """Return whether a symbol names a group, other than P 1, that is not the one used or is on other axes."""
    named = [setting for setting in space_groups.from_symbol(symbol) if setting.number != 1]
    if not named or any(setting.operations == used.operations for setting in named):
        return False
    if all(setting.number != used.number for setting in named):
        return True
    # Programs give a monoclinic group its standard symbol in any setting.
    if used.name is None or (used.number or 0) < ORTHORHOMBIC.start:
        return False
    return all(setting.symbol != used.symbol for setting in named)


def contradiction_warnings(block: CifBlock, used: Setting) -> list[str]:
    """Warn if the block also names another group than the one used, as an edit by hand leaves it."""
    if used.number is None or used.order == 1:
        return []
    symbols = [_symbol(block, tag) for tag in SYMBOL_TAGS]
    others = [symbol for symbol in symbols if symbol and _contradicts(symbol, used)]
    number = block.number(*_NUMBER_TAGS)
    if number and 1 < number <= LAST_SPACE_GROUP and number != used.number:
        others.append(f"number {number:g}")
    if not others:
        return []
    if len(block.column(*_OPERATOR_TAGS)) == used.order:
        remedy = "The operators were used; delete them if the name is meant."
    else:
        remedy = "Delete the one that is not meant."
    return [
        f"The file names space group {others[0]}, but also gives {used.name or used.number}, which was taken. {remedy}"
    ]
