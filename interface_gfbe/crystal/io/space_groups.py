"""The operations of a space group, from a list of them, a symbol or a number, by gemmi's tables.

An "entry" is a ``gemmi.SpaceGroup``, one setting in those tables. Its ``hm`` is the Hermann-Mauguin symbol, ``ext`` is
the origin choice (1 or 2) or the axes (H or R), and ``qualifier`` is a code for other choices of axes, such as b2.
"""

import contextlib
import functools
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import gemmi
import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.crystal.crystal_systems import MONOCLINIC
from interface_gfbe.crystal.io.cif_block import CifValue
from interface_gfbe.crystal.sites import DeclaredGroup
from interface_gfbe.errors import InputError

# The most operations: those of the largest space group, in a cell that is doubled along each axis.
MAX_OPERATIONS = 1536
# Operators whose products have a larger entry in their matrices are taken to generate no finite group.
MAX_MATRIX_ENTRY = 10

# From this group on, older symbols have 3 for -3, as in Fm3m.
FIRST_CUBIC_WITH_BAR = 200

# gemmi holds the entries of an operation as integers over this.
_DENOMINATOR = gemmi.Op.DEN
# The endings of a symbol that choose its origin or axes, and the ``ext`` that each means.
_ENDINGS = {"1": "1", "s": "1", "2": "2", "z": "2", "h": "H", "r": "R", "hr": "H", "rs": "R"}
# Since 1992 a double glide plane is written e. gemmi's tables have the older symbols.
_MODERN_SYMBOLS = {"Abm2": "Aem2", "Aba2": "Aea2", "Cmca": "Cmce", "Cmma": "Cmme", "Ccca": "Ccce"}
_SUBSCRIPT_DIGITS = str.maketrans("₁₂₃₄₅", "12345")
# Patterns in a lower-case symbol and their replacements, in the order in which they are applied.
_SYMBOL_REWRITES = (
    # An overbar in Unicode or LaTeX.
    (r"([1-6])[\u0304\u0305]|\\bar\{?([1-6])\}?", r"-\1\2"),
    # The group's number before the symbol or after a comma, and a remark such as "(origin at centre)".
    (r"^[0-9]{1,3}[ :,]+(?=[a-z].)|, *[0-9]{2,3}$|[({] *origin *(?:at|@).*", ""),
    # The number as "No. 227", "#227" or "(227)".
    (r"\(?\s*(?:no\.?|#)\s*[0-9]+\s*\)?|\([0-9]{2,3}\)\s*$", ""),
    # "origin choice 2" or "O2" becomes ":2".
    (r"[:,]?\s*\(?\s*(?:origin(?: choice)?|o)\s*([12])\s*\)?\s*$", r":\1"),
    # "hexagonal axes" becomes ":h", and "rhombohedral axes" becomes ":r".
    (r"[:,]?\s*\(?\s*(h|r)(?:exagonal|hombohedral)(?: axes)?\s*\)?\s*$", r":\1"),
)
# Full symbols, without spaces, from which every axis that is normal to a plane is dropped in the short one.
_FULL_ORTHORHOMBIC = r".(21?/[a-z]){3}"
_FULL_CUBIC = r".(21?|4[12]?)/[a-z]-?3(2/[a-z])?"
_FULL_TRIGONAL = r".-31?2/[a-z]1?"


@dataclass(frozen=True, eq=False)
class Setting:
    """A space group on particular axes and with a particular origin.

    Attributes:
        rotations: (k, 3, 3) integers. An operation takes the fractional column x to ``rotation @ x + translation``.
        translations: (k, 3) in [0, 1).
        number: The group's number in the International Tables, if it is known.
        name: Its symbol there, with spaces and any choice of origin or axes, such as "F d -3 m:2". It is None for a
            setting that is not in gemmi's tables.
    """

    rotations: Array
    translations: Array
    number: int | None = None
    name: str | None = None

    @property
    def order(self) -> int:
        """The number of operations, modulo translations of the cell."""
        return len(self.rotations)

    @property
    def operations(self) -> set[tuple[float, ...]]:
        """The operations in a form that can be compared."""
        return set(map(tuple, np.hstack([self.rotations.reshape(-1, 9), self.translations]).tolist()))

    @property
    def symbol(self) -> str:
        """The name without its choice of origin or axes, such as "F d -3 m". It is empty if there is no name."""
        return (self.name or "").partition(":")[0]

    @property
    def choice(self) -> str | None:
        """The name's choice of origin or axes, which is "1", "2", "H" or "R". It is None if the group has none."""
        return (self.name or "").partition(":")[2] or None

    def declared(self) -> DeclaredGroup:
        """Return what the symmetry search needs to know of this group."""
        is_pure_translation = np.all(self.rotations == np.eye(3), axis=(1, 2))
        return DeclaredGroup(
            number=self.number,
            symbol=_short_symbol(self.symbol) if self.name else None,
            order=self.order,
            lattice_points=int(np.count_nonzero(is_pure_translation)),
        )


def _short_symbol(symbol: str) -> str:
    """Return a symbol the way that spglib writes it: P2_1/n for P 1 21/n 1."""
    lattice, *parts = symbol.split()
    if parts[0::2] == ["1", "1"]:
        parts = [parts[1]]
    with_screw_axes = [re.sub(r"^([2346])([1-5])", r"\1_\2", part) for part in parts]
    short = lattice + "".join(with_screw_axes)
    return _MODERN_SYMBOLS.get(short, short)


def _setting_of_operations(operations: Iterable[Any], entry: Any = None) -> Setting:
    """Return the setting with these ``gemmi.Op`` operations, and with the number and name of their entry, if any."""
    operations = list(operations)
    return Setting(
        rotations=np.array([operation.rot for operation in operations]) // _DENOMINATOR,
        translations=np.array([operation.tran for operation in operations]) % _DENOMINATOR / _DENOMINATOR,
        number=entry.number if entry else None,
        name=entry.xhm() if entry else None,
    )


def _settings_of_entries(entries: Iterable[Any]) -> list[Setting]:
    return [_setting_of_operations(entry.operations(), entry) for entry in entries]


def _entries_of_group(number: int) -> list[Any]:
    return [entry for entry in gemmi.spacegroup_table() if entry.number == number]


IDENTITY = _setting_of_operations([gemmi.Op("x,y,z")])


def from_operators(values: Sequence[CifValue]) -> tuple[Setting, int]:
    """Return the group that a list of operators generates, and how many of its operations the list lacks.

    gemmi's add_missing_elements is not used. It misses a centring that the list only implies, as z,x,y and
    x+1/2,y+1/2,z do.
    """
    if len(values) > MAX_OPERATIONS:
        raise InputError(f"It lists over {MAX_OPERATIONS} symmetry operators, the limit. Give the unit cell.")
    listed = list(dict.fromkeys([gemmi.Op("x,y,z"), *map(_read_operator, values)]))
    group = _generated_group(listed)
    if group is None:
        raise InputError(
            f"Line {values[0].line}: the symmetry operators from here on do not form a space "
            "group. Correct them, or delete them and give the space group's symbol."
        )
    entry = gemmi.find_spacegroup_by_ops(gemmi.GroupOps(group))
    return _setting_of_operations(group, entry), len(group) - len(listed)


def _read_operator(value: CifValue) -> Any:
    """Return the ``gemmi.Op`` of a text such as '-y, x-y, z+1/2'. Its matrix must be a unimodular one of integers."""
    text = re.sub(r"\s", "", value.text.strip("'\"").lower())
    text = text.replace("+-", "-")  # gemmi refuses x+-1/2
    # It also refuses thirds and sixths with two decimals, as in x+.33.
    text = re.sub(r"(?<=\.[1368])[37]\b", lambda digit: "333" if digit[0] == "3" else "667", text)
    if re.fullmatch(r"[-+*/,.0-9xyz]{5,80}", text):
        with contextlib.suppress(RuntimeError, ValueError):
            operation = gemmi.Op(text)
            is_whole = all(entry % _DENOMINATOR == 0 for row in operation.rot for entry in row)
            if is_whole and abs(operation.det_rot()) == _DENOMINATOR**3:
                return operation.wrap()
    raise InputError(
        f"Line {value.line}: cannot read the symmetry operator {value.text[:40]!r}. Write it like '-y, x-y, z+1/2'."
    )


def _generated_group(operations: list[Any]) -> list[Any] | None:
    """Return all products of these operations modulo the cell, or None if they grow beyond any space group."""
    group = {gemmi.Op("x,y,z"): None}  # a dict, as a set that keeps its order
    generators = []
    for operation in operations:
        if operation in group:
            continue
        generators.append(operation)
        unmultiplied = list(group)
        while unmultiplied:
            member = unmultiplied.pop()
            for generator in generators:
                product = (member * generator).wrap()
                if product not in group:
                    group[product] = None
                    unmultiplied.append(product)
            largest_entry = max(abs(entry) for row in member.rot for entry in row)
            if len(group) > MAX_OPERATIONS or largest_entry > MAX_MATRIX_ENTRY * _DENOMINATOR:
                return None
    return list(group)


def from_hall(symbol: str) -> Setting | None:
    """Return the setting of a Hall symbol, or None if the text is not one."""
    try:
        operations = gemmi.symops_from_hall(symbol.replace("_", " ").replace(";", " "))
    except (RuntimeError, ValueError, IndexError):
        return None
    return _setting_of_operations(operations, gemmi.find_spacegroup_by_ops(operations))


def from_symbol(symbol: str) -> list[Setting]:
    """Return every setting that a Hermann-Mauguin symbol may mean, the usual one first. There may be none."""
    name, suffix = _split_symbol(symbol)
    # An ending may also stand with no colon before it, as in Fd-3m2 or R-3mH.
    readings = [(name, suffix)]
    if not suffix:
        readings += [(name[:-length], name[-length:]) for length in (1, 2) if name[-length:] in _ENDINGS]

    for stem, ending in readings:
        # Old files of the ICSD put a bar after its digit: FM3-M.
        for spelling in (stem, _short_form(stem), re.sub("([1346])-", r"-\1", stem)):
            entries = _entries_of_spelling(spelling)
            if not entries:
                continue
            chosen = [entry for entry in entries if _has_ending(entry, ending)]
            if chosen:
                return _settings_of_entries(chosen)
            coded = from_code(entries[0].number, suffix)
            if coded:
                return coded
            # A digit with no colon before it is an origin only where the group has that origin.
            if suffix or not ending.isdigit():
                return _settings_of_entries(entries)
    return []


def _squeezed(symbol: str) -> str:
    """Return a symbol in lower case, without spaces, brackets and the markup of HTML or LaTeX."""
    return re.sub(r"</?sub>|[\s_(){}$~*\\]", "", symbol.lower())


def _split_symbol(symbol: str) -> tuple[str, str]:
    """Return the squeezed parts of a symbol before and after its colon: "fd-3m" and "2" for "F d -3 m (origin 2)"."""
    text = symbol.lower().replace("\u00af", "-")
    for pattern, replacement in _SYMBOL_REWRITES:
        text = re.sub(pattern, replacement, text)
    name, _, suffix = _squeezed(text.translate(_SUBSCRIPT_DIGITS)).partition(":")
    return re.sub(r"^(.)1-$", r"\1-1", name), suffix  # P1- is P-1


def _short_form(symbol: str) -> str:
    """Return a squeezed full symbol without its axes that are normal to planes: fm-3m for f4/m-32/m."""
    if re.fullmatch(f"{_FULL_ORTHORHOMBIC}|{_FULL_CUBIC}|{_FULL_TRIGONAL}", symbol):
        return re.sub(r"(21?|4[12]?)/", "", symbol)
    # The main axis of a tetragonal or hexagonal group stays.
    main_axis, slash, rest = symbol.partition("/")
    return main_axis + slash + re.sub("21?/", "", rest)


@functools.cache
def _entries_by_spelling() -> dict[str, list[Any]]:
    """Return the entries under each squeezed spelling of their symbol.

    gemmi's own look-up gives only one entry, and none for P21/b.
    """
    table: dict[str, list[Any]] = {}
    for entry in gemmi.spacegroup_table():
        lattice, *parts = entry.hm.split()
        spellings = {entry.hm}
        if entry.number in MONOCLINIC:
            spellings.add(lattice + "".join(part for part in parts if part != "1"))
        if entry.number >= FIRST_CUBIC_WITH_BAR:
            spellings.add(entry.hm.replace("-3", "3"))
        if entry.ext == "H":
            spellings.add("H" + entry.hm[1:])
        for spelling in spellings:
            table.setdefault(_squeezed(spelling), []).append(entry)
    return table


def _entries_of_spelling(spelling: str) -> list[Any]:
    """Return the entries that have a squeezed symbol."""
    # For a symbol with the double glide plane e, gemmi's look-up gives the older symbol of the same setting.
    if re.fullmatch("[abc](?=.*e)[2abcem]{3}", spelling):
        older = gemmi.find_spacegroup_by_name(spelling)
        if older:
            spelling = _squeezed(older.hm)
    return _entries_by_spelling().get(spelling, [])


def _has_ending(entry: Any, ending: str) -> bool:
    return ending != "" and (entry.ext == _ENDINGS.get(ending) or entry.qualifier == ending)


def from_code(number: int, code: str) -> list[Setting]:
    """Return the settings of a group with a code for its axes, such as b2, cab or 2cab, as MAUD puts after a symbol."""
    coded = [entry for entry in _entries_of_group(number) if entry.qualifier]
    return _settings_of_entries(entry for entry in coded if code in (entry.qualifier, entry.ext + entry.qualifier))


def other_origin(setting: Setting) -> list[Setting]:
    """Return the same group and axes at the other origin of the International Tables, or nothing if it has only one."""
    if setting.choice == "1":
        return from_symbol(f"{setting.symbol}:2")
    if setting.choice == "2":
        return from_symbol(f"{setting.symbol}:1")
    return []


def from_number(number: int) -> list[Setting]:
    """Return the standard setting of a space group, with each of its origins, axes and unique axes."""
    entries = _entries_of_group(number)
    other_unique_axes = ("a", "c", "a1", "c1")
    return _settings_of_entries(
        entry for entry in entries if entry.hm == entries[0].hm or entry.qualifier in other_unique_axes
    )
