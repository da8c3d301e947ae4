"""The operations of a space group, from a list of them, a symbol or a number."""

import contextlib
import functools
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import gemmi
import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.crystal.io.cif_syntax import Value
from interface_gfbe.crystal.sites import DeclaredGroup
from interface_gfbe.errors import InputError

MAX_OPERATIONS = 1536  # the largest space group, in a cell doubled along each axis

_DEN = gemmi.Op.DEN  # operations are integers over this
_SUFFIXES = {"1": "1", "s": "1", "2": "2", "z": "2", "h": "H", "r": "R", "hr": "H", "rs": "R"}


@dataclass(frozen=True, eq=False)
class Setting:
    """A space group on particular axes and origin: x goes to rotation @ x + translation."""

    rotations: Array
    translations: Array
    number: int | None = None
    name: str | None = None  # as in the International Tables, with spaces: "F d -3 m:2"

    @property
    def operations(self) -> set[tuple[float, ...]]:
        """The operations in a form that can be compared."""
        return set(map(tuple, np.hstack([self.rotations.reshape(-1, 9), self.translations]).tolist()))

    def declared(self) -> DeclaredGroup:
        """What the symmetry search needs to know of this group."""
        points = int(np.all(self.rotations == np.eye(3), axis=(1, 2)).sum())
        return DeclaredGroup(self.number, self.name and _short_symbol(self.name), len(self.rotations), points)


def _short_symbol(name: str) -> str:
    """P 1 21/n 1 as P2_1/n, the way spglib writes symbols."""
    lattice, *parts = name.split(":")[0].split()
    if parts[0::2] == ["1", "1"]:
        parts = [parts[1]]
    symbol = lattice + "".join(re.sub(r"^([2346])([1-5])", r"\1_\2", part) for part in parts)
    modern = {"Abm2": "Aem2", "Aba2": "Aea2", "Cmca": "Cmce", "Cmma": "Cmme", "Ccca": "Ccce"}
    return modern.get(symbol, symbol)


def _setting(operations: Iterable[Any], entry: Any = None) -> Setting:
    operations = list(operations)
    return Setting(
        np.array([operation.rot for operation in operations]) // _DEN,
        np.array([operation.tran for operation in operations]) % _DEN / _DEN,
        entry and entry.number,
        entry and entry.xhm(),
    )


IDENTITY = _setting([gemmi.Op("x,y,z")])


def _operation(value: Value) -> Any:
    text = re.sub(r"\s", "", value.text.strip("'\"").lower()).replace("+-", "-")  # gemmi refuses x+-1/2
    text = re.sub(r"(?<=\.[1368])[37]\b", lambda digit: "333" if digit[0] == "3" else "667", text)  # and x+.33
    with contextlib.suppress(RuntimeError, ValueError):
        operation = gemmi.Op(text if re.fullmatch(r"[-+*/,.0-9xyz]{5,80}", text) else "")
        if abs(operation.det_rot()) == _DEN**3 and not any(x % _DEN for row in operation.rot for x in row):
            return operation.wrap()
    raise InputError(
        f"Line {value.line}: cannot read the symmetry operator {value.text[:40]!r}. Write it like '-y, x-y, z+1/2'."
    )


def from_operators(values: Sequence[Value]) -> tuple[Setting, int]:
    """The group that a list of operators generates, and how many of its operations the list lacks.

    gemmi's add_missing_elements misses a centring that the list only implies, as z,x,y and x+1/2,y+1/2,z do.
    """
    if len(values) > MAX_OPERATIONS:
        raise InputError(f"It lists over {MAX_OPERATIONS} symmetry operators, the limit. Give the unit cell.")
    listed = dict.fromkeys([gemmi.Op("x,y,z"), *map(_operation, values)])
    group, generators = {gemmi.Op("x,y,z"): None}, []
    for operation in (operation for operation in listed if operation not in group):
        generators.append(operation)
        waiting = list(group)
        while waiting:
            member = waiting.pop()
            new = [product for other in generators if (product := (member * other).wrap()) not in group]
            group |= dict.fromkeys(new)
            waiting += new
            if len(group) > MAX_OPERATIONS or any(abs(x) > 10 * _DEN for row in member.rot for x in row):
                raise InputError(
                    f"Line {values[0].line}: the symmetry operators from here on do not form a space "
                    "group. Correct them, or delete them and give the space group's symbol."
                )
    return _setting(group, gemmi.find_spacegroup_by_ops(gemmi.GroupOps(list(group)))), len(group) - len(listed)


def from_hall(symbol: str) -> Setting | None:
    """The group of a Hall symbol, if it is one."""
    try:
        operations = gemmi.symops_from_hall(symbol.replace("_", " ").replace(";", " "))
    except (RuntimeError, ValueError, IndexError):
        return None
    return _setting(operations, gemmi.find_spacegroup_by_ops(operations))


def _squeezed(symbol: str) -> str:
    return re.sub(r"</?sub>|[\s_(){}$~*\\]", "", symbol.lower())


@functools.cache
def _table() -> dict[str, list[Any]]:
    """Settings under each spelling of their symbol. gemmi's own look-up gives only one, and none for P21/b."""
    table: dict[str, list[Any]] = {}
    for entry in gemmi.spacegroup_table():
        lattice, *parts = entry.hm.split()
        spellings = {entry.hm}
        if 3 <= entry.number <= 15:
            spellings.add(lattice + "".join(part for part in parts if part != "1"))
        if entry.number >= 200:
            spellings.add(entry.hm.replace("-3", "3"))
        if entry.ext == "H":
            spellings.add("H" + entry.hm[1:])
        for spelling in spellings:
            table.setdefault(_squeezed(spelling), []).append(entry)
    return table


def _without_axes(symbol: str) -> str:
    """The short form of a full symbol, which drops axes that are normal to planes: F 4/m -3 2/m is Fm-3m."""
    if re.fullmatch(r".(21?/[a-z]){3}|.(21?|4[12]?)/[a-z]-?3(2/[a-z])?|.-31?2/[a-z]1?", symbol):
        return re.sub(r"(21?|4[12]?)/", "", symbol)
    # The main axis of a tetragonal or hexagonal group stays.
    head, slash, tail = symbol.partition("/")
    return head + slash + re.sub("21?/", "", tail)


def from_symbol(symbol: str) -> list[Setting]:
    """Every setting that a Hermann-Mauguin symbol may mean, the usual one first."""
    text = re.sub(r"([1-6])[\u0304\u0305]|\\bar\{?([1-6])\}?", r"-\1\2", symbol.lower().replace("\u00af", "-"))
    text = re.sub(r"^[0-9]{1,3}[ :,]+(?=[a-z].)|, *[0-9]{2,3}$|[({] *origin *(?:at|@).*", "", text)
    text = re.sub(r"\(?\s*(?:no\.?|#)\s*[0-9]+\s*\)?|\([0-9]{2,3}\)\s*$", "", text)
    text = re.sub(r"[:,]?\s*\(?\s*(?:origin(?: choice)?|o)\s*([12])\s*\)?\s*$", r":\1", text)
    text = re.sub(r"[:,]?\s*\(?\s*(h|r)(?:exagonal|hombohedral)(?: axes)?\s*\)?\s*$", r":\1", text)
    text, _, suffix = _squeezed(text.translate(str.maketrans("₁₂₃₄₅", "12345"))).partition(":")
    text = re.sub(r"^(.)1-$", r"\1-1", text)
    splits = [(text, suffix)] + [(text[:-n], text[-n:]) for n in (1, 2) if not suffix and text[-n:] in _SUFFIXES]
    for name, ending in splits:
        # Old files of the ICSD put a bar after its digit: FM3-M.
        for spelling in (name, _without_axes(name), re.sub("([1346])-", r"-\1", name)):
            # Since 1992 a double glide plane is written e. gemmi knows the older symbol of the same setting.
            older = re.fullmatch("[abc](?=.*e)[2abcem]{3}", spelling) and gemmi.find_spacegroup_by_name(spelling)
            entries = _table().get(_squeezed(older.hm) if older else spelling, [])
            chosen = [e for e in entries if e.ext == _SUFFIXES.get(ending) or e.qualifier == ending != ""]
            if entries and not chosen and (coded := from_code(entries[0].number, suffix)):
                return coded
            # A digit with no colon before it is an origin only where the group has that origin.
            if chosen or (entries and (suffix or not ending.isdigit())):
                return [_setting(entry.operations(), entry) for entry in chosen or entries]
    return []


def from_code(number: int, code: str) -> list[Setting]:
    """The settings of a group with a code for its axes, such as b2, cab or 2cab, as MAUD puts after a symbol."""
    entries = [e for e in gemmi.spacegroup_table() if e.number == number and e.qualifier]
    return [_setting(e.operations(), e) for e in entries if code in (e.qualifier, e.ext + e.qualifier)]


def other_origin(setting: Setting) -> list[Setting]:
    """The same group and axes at the other origin of the International Tables, if it has two."""
    symbol, _, origin = str(setting.name).partition(":")
    return from_symbol(f"{symbol}:{3 - int(origin)}") if origin in ("1", "2") else []


def from_number(number: int) -> list[Setting]:
    """The standard setting of a space group, with each of its origins, axes and unique axes."""
    entries, axes = [e for e in gemmi.spacegroup_table() if e.number == number], ("a", "c", "a1", "c1")
    return [_setting(e.operations(), e) for e in entries if e.hm == entries[0].hm or e.qualifier in axes]
