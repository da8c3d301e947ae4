"""What a user types about a file of atoms: which frames to take, the types' elements, and the periodic edges."""

import operator
import re
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from interface_gfbe.crystal.io.elements import element
from interface_gfbe.errors import InputError

_FRAMES_USAGE = "Give numbers from 0 and ranges, as in 0,5,9 or 0:100:10. The last frame is -1."


@dataclass(frozen=True)
class FrameChoice:
    """Some frames of a trajectory, by Python's indices and slices. They are always taken in the file's order."""

    parts: tuple[int | slice, ...]

    @classmethod
    def of(cls, given: Any) -> "FrameChoice":
        """Return the choice of a number, a slice, a sequence of numbers, or text such as "0:100:10,-1". None is all."""
        parts: list[int | slice]
        try:
            if given is None or isinstance(given, slice):
                parts = [given or slice(None)]
            elif isinstance(given, str):
                parts = [_part_of(word) for word in given.replace(",", " ").split()]
            else:
                parts = [operator.index(number) for number in (given if np.ndim(given) else [given])]
            steps = [part.indices(1)[2] for part in parts if isinstance(part, slice)]
        except (ValueError, TypeError):
            raise InputError(f"{str(given)[:60]!r} names no frames. {_FRAMES_USAGE}") from None
        if not parts or min(steps, default=1) < 0:
            raise InputError(f"{given!r} names no frames in the order of the file. {_FRAMES_USAGE}")
        return cls(tuple(parts))

    @property
    def _ends(self) -> list[int | None]:
        """The numbers in the parts. The stop of an open range is None."""
        ends: list[int | None] = []
        for part in self.parts:
            ends += [part.start or 0, part.stop] if isinstance(part, slice) else [part]
        return ends

    @property
    def frames_needed(self) -> int | None:
        """How many frames at most must be counted to settle the choice. None if all must be."""
        if any(end is None or end < 0 for end in self._ends):
            return None
        return 1 + max(end or 0 for end in self._ends)

    def among(self, count: int | None) -> "ChosenFrames":
        """Return the chosen ones among so many frames. The count is None if it cannot be known beforehand."""
        if count is None and any(end is not None and end < 0 for end in self._ends):
            raise InputError("These frames can be gone through only once, so none can be counted from the end.")
        everything = range(sys.maxsize if count is None else count)
        ranges = []
        for part in self.parts:
            if isinstance(part, int) and not -len(everything) <= part < len(everything):
                raise InputError(f"There is no frame {part}. The whole frames are numbered 0 to {len(everything) - 1}.")
            ranges.append(everything[part if isinstance(part, slice) else slice(part, part + 1 or None)])
        if not any(ranges):
            raise InputError(f"No frame was chosen. The whole frames are numbered 0 to {len(everything) - 1}.")
        total = None if count is None else len(set().union(*ranges))
        return ChosenFrames(tuple(filter(None, ranges)), total)


@dataclass(frozen=True)
class ChosenFrames:
    """The numbers of some frames, as ranges, and their ``total`` if the trajectory's length is known."""

    ranges: tuple[range, ...]
    total: int | None

    def __contains__(self, number: object) -> bool:
        return any(number in numbers for numbers in self.ranges)

    @property
    def last(self) -> int:
        return max(numbers[-1] for numbers in self.ranges)


def _part_of(word: str) -> int | slice:
    if ":" not in word:
        return int(word)
    return slice(*(int(end) if end else None for end in word.split(":")))


def elements_by_type(given: str | Sequence[str] | Mapping[Any, str] | None) -> dict[str, str]:
    """Return {"1": "Cu", "2": "Ni"} for "Cu,Ni", "1=Cu 2=Ni", a sequence of symbols or a mapping from numbers."""
    if given is None:
        return {}
    usage = "Name the element of each type in order, as in Cu,Ni, or by number, as in 1=Cu,3=Ni."
    if isinstance(given, Mapping):
        words = [f"{number}={symbol}" for number, symbol in given.items()]
    elif isinstance(given, str):
        words = re.sub(r"\s*=\s*", "=", given).replace(",", " ").split()
    else:
        words = [str(symbol) for symbol in np.atleast_1d(given)]
    if not words:
        raise InputError(f"No element was named. {usage}")

    elements = {}
    for place, word in enumerate(words, 1):
        number, _, name = word.rpartition("=")
        symbol = element(name)
        if symbol is None or not re.fullmatch("[0-9]{0,9}", number):
            raise InputError(f"{word[:30]!r} is no element. {usage}")
        number = str(int(number or place))
        if number in elements:
            raise InputError(f"Type {number} is named twice. {usage}")
        elements[number] = symbol
    return elements


def periodic_choice(given: Any) -> tuple[bool, bool, bool] | None:
    """Return whether each edge repeats, from "xy", "ab", "none", LAMMPS's "p p f", or one or three booleans."""
    if given is None:
        return None
    flags = []
    if isinstance(given, str):
        letters = re.sub(r"[\s,]", "", given.lower())
        if letters == "none":
            flags = [False] * 3
        elif re.fullmatch("[pfsm]{3}", letters):
            flags = [letter == "p" for letter in letters]
        elif re.fullmatch("[xyz]{1,3}|[abc]{1,3}", letters):
            flags = [axis in letters or edge in letters for axis, edge in zip("xyz", "abc", strict=True)]
    elif isinstance(given, bool):
        flags = [given] * 3
    elif isinstance(given, Sequence | np.ndarray) and all(flag in (0, 1) for flag in given):
        flags = [bool(flag) for flag in given]
    if len(flags) != 3:
        raise InputError(f"{str(given)[:30]!r} names no edges. Give those that repeat, as in xy or xyz, or none.")
    return flags[0], flags[1], flags[2]
