"""A potential given as LAMMPS commands.

The user's text is taken apart into words, and only commands that define a potential are put together again. Variables
are filled in here and files get names of our own, so LAMMPS sees nothing that it could expand, run or write to.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import takewhile
from pathlib import Path

from interface_gfbe._files import read_text
from interface_gfbe.atoms.model.meam import library_entries
from interface_gfbe.errors import InputError

MAX_POTENTIAL_BYTES = 500_000_000
MAX_COMMANDS, MAX_TYPES = 10_000, 100
# Atomic mass units: a mass this near to an element's names that element.
SAME_MASS = 0.1

_PASSED = "pair_style", "pair_coeff", "pair_modify", "kspace_style", "kspace_modify", "dielectric"
# The cell's own script settles these, and none of them changes an energy.
_DROPPED = "atom_style", "neighbor", "neigh_modify"
_COMMAND = re.compile(
    rf"^[ \t]*({'|'.join(_PASSED + _DROPPED)}|variable|labelmap|mass|set|fix|units)[ \t]+\S", re.MULTILINE
)
_WORD = re.compile(r'"([^"]*)"|\'([^\']*)\'|(#.*)|([^\s#]+)')
_PLAIN = re.compile(r"(?!/|.*\.\.)[\w*+./-]+", re.ASCII)
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_REFUSED = {
    **dict.fromkeys(("python", "mliappy", "unified"), "runs Python code"),
    **dict.fromkeys(("file", "out_file"), "writes a file"),
    **dict.fromkeys(("reaxff", "reax"), "works in real units, not in metal units"),
}
_CHARGED = re.compile(r"\b(coul|comb3?|qeq|kspace_style)\b")


@dataclass(frozen=True)
class Commands:
    """Checked ``lines`` for atom types of their own.

    Attributes:
        files: What the lines read, by the names that they use.
        elements: Of each type; "" where nothing tells.
        charges: Of the types that were given one, by their number.
    """

    lines: tuple[str, ...]
    files: dict[str, Path]
    elements: tuple[str, ...]
    charges: dict[int, float]

    @property
    def style(self) -> str:
        return next(line for line in self.lines if line.startswith("pair_style")).partition(" ")[2]

    @property
    def is_charged(self) -> bool:
        return bool(self.charges or _CHARGED.search("\n".join(self.lines)))

    @property
    def settings(self) -> list[str]:
        return [f"set type {i} charge {charge!r}" for i, charge in self.charges.items()]

    @property
    def text(self) -> str:
        """What ``read_commands`` turns into the same potential."""
        labels = " ".join(f"{i} {name}" for i, name in enumerate(self.elements, 1) if name)
        return "\n".join([f"labelmap atom {labels}", *self.settings, *self.lines, ""])


def is_command(text: str) -> bool:
    """Whether any line begins as a command that defines a potential does."""
    return _COMMAND.search(text[:100_000]) is not None


@cache
def _masses() -> dict[str, float]:
    import gemmi

    return {gemmi.Element(number).name: gemmi.Element(number).weight for number in range(1, 119)}


def _statements(text: str) -> Iterator[tuple[str, list[str]]]:
    """Each command as it was written, and its words with the variables filled in."""
    values: dict[str, str] = {}
    text = text.translate({0xA0: " ", 0x2212: "-", 0x201C: '"', 0x201D: '"', 0x2018: "'", 0x2019: "'"})
    for line in re.sub(r"&[ \t]*\n", " ", text).split("\n"):
        words = [found[found.lastindex or 0] for found in _WORD.finditer(line) if found.lastindex != 3]
        filled = [re.sub(r"\$\{(\w+)\}|\$(\w)", lambda m: values.get(m[1] or m[2], m[0]), word) for word in words]
        if max(map(len, filled), default=0) > 4096:
            raise InputError(f"The potential's line {line.strip()[:80]!r} has a word too long for a number or a path.")
        if filled[:1] == ["variable"] and len(filled) == 4 and filled[2] in ("index", "string"):
            values[filled[1]] = values.get(filled[1], filled[3]) if filled[2] == "index" else filled[3]
        elif filled[:1] == ["variable"] and len(filled) == 4 and filled[2] == "equal" and _NUMBER.fullmatch(filled[3]):
            values[filled[1]] = filled[3]
        elif filled:
            yield " ".join(line.split())[:80], filled


class _Reader:
    """Takes one command after another, and keeps what they tell of the types."""

    def __init__(self, find: Callable[[str], Path | None]) -> None:
        self.find = find
        self.commands: list[list[str]] = []
        self.files: dict[Path, str] = {}
        self.elements: dict[int, str] = {}
        self.weighed: dict[int, float] = {}
        self.charges: list[tuple[str, float]] = []
        self.count = 0

    def _name(self, number: int, element: str) -> None:
        self.count = max(self.count, number)
        if element != "NULL" and self.elements.setdefault(number, element) != element:
            raise InputError(f"type {number} is both {self.elements[number]} and {element}")

    def _type(self, word: str) -> str:
        if word not in _masses() and not re.fullmatch(r"[1-9]\d?|([1-9]\d?)?\*([1-9]\d?)?", word, re.ASCII):
            raise InputError(f"{word[:20]} is neither an element nor a type from 1 to {MAX_TYPES - 1}")
        self.count = max([self.count, *map(int, re.findall(r"\d+", word))])
        return word

    def _word(self, word: str) -> str:
        if reason := _REFUSED.get(word.partition("/")[0]) if "." not in word else None:
            raise InputError(f"{word} {reason}")
        if _NUMBER.fullmatch(word) or word in _masses():
            return word
        if "$" in word:
            raise InputError("only variables that hold one number or one word are filled in. Write the value itself")
        if path := self.find(word):
            return self.files.setdefault(path, f"potential{len(self.files) + 1}{_ending(path)}")
        if "." in word or not _PLAIN.fullmatch(word):
            raise InputError(f"{word[:80]} is not a number, a keyword or a file that exists")
        return word

    def _listed(self, words: list[str]) -> list[str]:
        """The element of each type, or NULL, with which the pair_coeff of a many-body style ends."""
        paths = {name: path for path, name in self.files.items()}
        files = [i for i, word in enumerate(words) if word in paths]
        style = next((own[1] for own in self.commands if own[0] == "pair_style"), "")
        if files and re.fullmatch(r"meam(/c|/ms)?(/kk)?", "".join(words[3:4]) if "hybrid" in style else style):
            # The library and its entries come first, then the parameter file or NULL, then the entry of each type.
            entries = library_entries(read_text(paths[words[files[0]]], "potential", MAX_POTENTIAL_BYTES))
            last = files[1] if files[1:] else [*words, "NULL"].index("NULL")
            return [entries.get(word, "NULL") for word in words[last + 1 :]]
        listed = list(takewhile(lambda word: word == "NULL" or word in _masses(), words[:2:-1]))[::-1]
        # The section of a table may have an element's name.
        return [] if "table" in (style, *words[3:4]) else listed

    def take(self, words: list[str]) -> None:
        match words:
            case ["pair_coeff", first, second, *rest]:
                self.commands.append(["pair_coeff", self._type(first), self._type(second), *map(self._word, rest)])
                for number, element in enumerate(self._listed(self.commands[-1]) if first == second == "*" else (), 1):
                    self._name(number, element)
            case ["kspace_modify", *rest] if "slab" in rest:
                # It would be wrong for the perfect crystals, and the cell's own script settles its faces.
                del rest[rest.index("slab") : rest.index("slab") + 2]
                self.commands += [["kspace_modify", *map(self._word, rest)]] * bool(rest)
            case [command, first, *rest] if command in _PASSED:
                self.commands.append([command, *map(self._word, [first, *rest])])
            case ["fix", _, "all", style, *rest] if style.startswith("qeq/"):
                self.commands.append(["fix", "charges", "all", *map(self._word, [style, *rest])])
            case ["set", "type", kind, "charge", value] if _NUMBER.fullmatch(value) and abs(float(value)) < 100:
                self.charges.append((self._type(kind), float(value)))
            case ["labelmap", "atom", *rest] if rest and len(rest) % 2 == 0:
                for kind, label in zip(rest[::2], rest[1::2], strict=True):
                    if not self._type(kind).isdigit() or label not in _masses():
                        raise InputError("each type's number must be followed by an element")
                    self._name(int(kind), label)
            case ["mass", kind, value] if _NUMBER.fullmatch(value):
                if self._type(kind).isdigit():
                    self.weighed[int(kind)] = float(value)
            case ["units", units]:
                if units != "metal":
                    raise InputError("a potential must be in metal units")
            case [command, *_] if command not in _DROPPED:
                raise InputError(
                    f"it is not one that defines a potential. Keep only {', '.join(_PASSED)}, labelmap atom, mass, "
                    "set type T charge Q, fix ID all qeq/..., and variables that hold one number or word"
                )

    def typed(self, species: Sequence[str]) -> dict[int, str]:
        """The element of each type that has one."""
        elements = dict(self.elements)
        for number, mass in self.weighed.items():
            near = [name for name in (*species, *_masses()) if abs(_masses().get(name, 0) - mass) < SAME_MASS]
            if near and number not in elements:
                elements[number] = near[0]
        kinds = [word for own in self.commands if own[0] == "pair_coeff" for word in own[1:3]]
        kinds += [kind for kind, _ in self.charges]
        for name in dict.fromkeys(kind for kind in kinds if kind in _masses() and kind not in elements.values()):
            elements[max(self.count, *elements, 0) + 1] = name
        if not elements and (not self.count or self.count == len(species) == 1):
            return dict(enumerate(species, 1))
        if set(species) - set(elements.values()) and set(range(1, self.count + 1)) - set(elements):
            example = " ".join(f"{i} {name}" for i, name in enumerate(species, 1))
            raise InputError(
                "The potential's lines number their atom types, but do not tell the element of each. Write elements in "
                f"place of the numbers, or add a line such as: labelmap atom {example}"
            )
        return elements


def _ending(path: Path) -> str:
    """Some styles tell a file's format by its ending."""
    return path.suffix if re.fullmatch(r"\.\w{1,20}", path.suffix, re.ASCII) else ".txt"


def _numbers(kind: str, count: int) -> range:
    low, star, high = kind.partition("*")
    return range(int(low or 1), int(high or count if star else low) + 1)


def read_commands(text: str, species: Sequence[str], find: Callable[[str], Path | None]) -> Commands:
    """``find`` gives the file that a word names, if it names one."""
    reader = _Reader(find)
    for count, (line, words) in enumerate(_statements(text)):
        try:
            if count == MAX_COMMANDS:
                raise InputError(f"a potential has at most {MAX_COMMANDS:,} commands")
            reader.take(words)
        except InputError as error:
            raise InputError(f"Cannot use the potential's line {line!r}: {error}.") from None
    heads = [words[0] for words in reader.commands]
    if heads.count("pair_style") != 1 or "pair_coeff" not in heads[heads.index("pair_style") :]:
        raise InputError(
            "A potential given as LAMMPS commands needs one pair_style line, and then its pair_coeff lines."
        )
    elements = reader.typed(species)
    if twice := [name for name in species if list(elements.values()).count(name) > 1]:
        raise InputError(f"The potential has several atom types for {twice[0]}. Give it one type for each element.")
    count, numbers = max(reader.count, *elements), {name: str(i) for i, name in elements.items()}
    for words in (words for words in reader.commands if words[0] == "pair_coeff"):
        pair = [numbers.get(word, word) for word in words[1:3]]
        if "*" in pair and pair != words[1:3]:
            # LAMMPS takes only I <= J from a range, so an element with * would miss the types numbered below it.
            raise InputError(f"Write out the pairs of {' '.join(words[:3])}: LAMMPS would set only some of them.")
        words[1:3] = sorted(pair, key=int) if "".join(pair).isdigit() else pair
    charges = {i: charge for kind, charge in reader.charges for i in _numbers(numbers.get(kind, kind), count)}
    lines = tuple(" ".join(words) for words in reader.commands)
    files = {name: path for path, name in reader.files.items()}
    return Commands(lines, files, tuple(elements.get(i, "") for i in range(1, count + 1)), charges)
