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
from interface_gfbe.atoms.model.meam import HEAVIEST_ELEMENT, library_entries
from interface_gfbe.errors import InputError

# Limits of size, all far above what a real potential has.
MAX_POTENTIAL_BYTES = 500_000_000
MAX_COMMANDS = 10_000
MAX_TYPE = 99
MAX_WORD_LENGTH = 4096
MAX_CHARGE = 100
# Only this much of a file's beginning is searched for commands, since a table may be very long.
HEAD_CHARACTERS = 100_000
# A mass within this many atomic mass units of an element's names that element.
MASS_TOLERANCE = 0.1

# These commands go to LAMMPS once their words have been checked.
_PASSED_ON = ("pair_style", "pair_coeff", "pair_modify", "kspace_style", "kspace_modify", "dielectric")
# The cell's own script settles these, and none of them changes an energy.
_DROPPED = ("atom_style", "neighbor", "neigh_modify")
# Styles and keywords that are refused, with the reason.
_REFUSED = {
    **dict.fromkeys(("python", "mliappy", "unified"), "runs Python code"),
    **dict.fromkeys(("file", "out_file"), "writes a file"),
    **dict.fromkeys(("reaxff", "reax"), "works in real units, not in metal units"),
}

_COMMAND = re.compile(
    rf"^[ \t]*({'|'.join(_PASSED_ON + _DROPPED)}|variable|labelmap|mass|set|fix|units)[ \t]+\S", re.MULTILINE
)
_TOKEN = re.compile(r'"(?P<double>[^"]*)"|\'(?P<single>[^\']*)\'|(?P<comment>#.*)|(?P<bare>[^\s#]+)')
_VARIABLE = re.compile(r"\$\{(\w+)\}|\$(\w)")
# A keyword holds nothing that LAMMPS expands, and is no path that leads out of the working folder.
_KEYWORD = re.compile(r"(?!/|.*\.\.)[\w*+./-]+", re.ASCII)
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
# A type's number, or a range of them such as 2*4 or *.
_TYPE_RANGE = re.compile(r"[1-9]\d?|([1-9]\d?)?\*([1-9]\d?)?", re.ASCII)
_NEEDS_CHARGES = re.compile(r"\b(coul|comb3?|qeq|kspace_style)\b")
# What a word processor or a web page puts in place of a space, a minus and quotes.
_TYPOGRAPHY = {0xA0: " ", 0x2212: "-", 0x201C: '"', 0x201D: '"', 0x2018: "'", 0x2019: "'"}


@dataclass(frozen=True)
class CheckedCommands:
    """The commands of a potential, written anew from their words, with atom types as the potential numbers them.

    Attributes:
        lines: The commands, without those that set charges.
        files: The files that the lines read, by the names that the lines use.
        elements: The element of each type, or "" where nothing tells.
        charges: The charge of each type that was given one, by its number.
    """

    lines: tuple[str, ...]
    files: dict[str, Path]
    elements: tuple[str, ...]
    charges: dict[int, float]

    @property
    def style(self) -> str:
        line = next(line for line in self.lines if line.startswith("pair_style"))
        return line.removeprefix("pair_style ")

    @property
    def is_charged(self) -> bool:
        return bool(self.charges or _NEEDS_CHARGES.search("\n".join(self.lines)))

    @property
    def charge_commands(self) -> list[str]:
        return [f"set type {number} charge {charge!r}" for number, charge in self.charges.items()]

    @property
    def text(self) -> str:
        """Text that ``read_commands`` turns into the same potential."""
        labels = " ".join(f"{number} {element}" for number, element in enumerate(self.elements, 1) if element)
        return "\n".join([f"labelmap atom {labels}", *self.charge_commands, *self.lines, ""])


def is_command(text: str) -> bool:
    """Whether any line begins as a command that defines a potential does."""
    return _COMMAND.search(text[:HEAD_CHARACTERS]) is not None


@cache
def _element_masses() -> dict[str, float]:
    import gemmi

    elements = [gemmi.Element(number) for number in range(1, HEAVIEST_ELEMENT + 1)]
    return {element.name: element.weight for element in elements}


def _is_element(word: str) -> bool:
    return word in _element_masses()


def _statements(text: str) -> Iterator[tuple[str, list[str]]]:
    """Yield each command's beginning as it was written, for messages, and its words with the variables filled in.

    Definitions of variables that hold one number or one word are used up here.
    """
    variables: dict[str, str] = {}

    def value_of(reference: re.Match[str]) -> str:
        return variables.get(reference[1] or reference[2], reference[0])

    # A line that ends with & goes on in the next.
    joined = re.sub(r"&[ \t]*\n", " ", text.translate(_TYPOGRAPHY))
    for line in joined.split("\n"):
        tokens = [token[token.lastgroup or 0] for token in _TOKEN.finditer(line) if token.lastgroup != "comment"]
        words = [_VARIABLE.sub(value_of, token) for token in tokens]
        if any(len(word) > MAX_WORD_LENGTH for word in words):
            raise InputError(f"The potential's line {line.strip()[:80]!r} has a word too long for a number or a path.")
        match words:
            case []:
                pass
            case ["variable", name, "index", value]:
                # As in LAMMPS, a variable of this style keeps its first value.
                variables.setdefault(name, value)
            case ["variable", name, "string", value]:
                variables[name] = value
            case ["variable", name, "equal", value] if _NUMBER.fullmatch(value):
                variables[name] = value
            case _:
                yield " ".join(line.split())[:80], words


def _safe_suffix(path: Path) -> str:
    """Return the ending for our copy of a file. Some styles tell a file's format by its ending."""
    return path.suffix if re.fullmatch(r"\.\w{1,20}", path.suffix, re.ASCII) else ".txt"


class _CommandChecker:
    """Takes one command after another, and keeps the checked words and what they tell of the atom types.

    Attributes:
        commands: The words of each command that goes to LAMMPS.
        copy_names: The name of our copy of each file that they read.
        charges: Each charge that was set, with the word that names its types.
        type_count: The highest type number so far.
    """

    def __init__(self, find_file: Callable[[str], Path | None]) -> None:
        self._find_file = find_file
        self._named_elements: dict[int, str] = {}
        self._masses: dict[int, float] = {}
        self.commands: list[list[str]] = []
        self.copy_names: dict[Path, str] = {}
        self.charges: list[tuple[str, float]] = []
        self.type_count = 0

    def take(self, words: list[str]) -> None:
        """Check one command and keep what it says, or raise ``InputError`` with the reason."""
        match words:
            case ["pair_coeff", first, second, *rest]:
                command = ["pair_coeff", self._checked_type(first), self._checked_type(second), *self._checked(rest)]
                self.commands.append(command)
                if first == second == "*":
                    for number, element in enumerate(self._trailing_elements(command), 1):
                        self._name_type(number, element)
            case ["kspace_modify", *rest] if "slab" in rest:
                # A slab correction would be wrong for the perfect crystals. The cell's own script settles its faces.
                place = rest.index("slab")
                others = rest[:place] + rest[place + 2 :]
                if others:
                    self.commands.append(["kspace_modify", *self._checked(others)])
            case [name, first, *rest] if name in _PASSED_ON:
                self.commands.append([name, *self._checked([first, *rest])])
            case ["fix", _, "all", style, *rest] if style.startswith("qeq/"):
                self.commands.append(["fix", "charges", "all", *self._checked([style, *rest])])
            case ["set", "type", types, "charge", value] if _NUMBER.fullmatch(value) and abs(float(value)) < MAX_CHARGE:
                self.charges.append((self._checked_type(types), float(value)))
            case ["labelmap", "atom", *rest] if rest and len(rest) % 2 == 0:
                for number_text, label in zip(rest[::2], rest[1::2], strict=True):
                    if not self._checked_type(number_text).isdigit() or not _is_element(label):
                        raise InputError("each type's number must be followed by an element")
                    self._name_type(int(number_text), label)
            case ["mass", types, value] if _NUMBER.fullmatch(value):
                if self._checked_type(types).isdigit():
                    self._masses[int(types)] = float(value)
            case ["units", units]:
                if units != "metal":
                    raise InputError("a potential must be in metal units")
            case [name, *_] if name not in _DROPPED:
                raise InputError(
                    f"it is not one that defines a potential. Keep only {', '.join(_PASSED_ON)}, labelmap atom, mass, "
                    "set type T charge Q, fix ID all qeq/..., and variables that hold one number or word"
                )

    def _name_type(self, number: int, element: str) -> None:
        """Note the element of a type. LAMMPS writes NULL for a type that has none in this style."""
        self.type_count = max(self.type_count, number)
        if element != "NULL" and self._named_elements.setdefault(number, element) != element:
            raise InputError(f"type {number} is both {self._named_elements[number]} and {element}")

    def _checked_type(self, word: str) -> str:
        """Return a word that names atom types: an element, a number or a range of numbers."""
        if not _is_element(word) and not _TYPE_RANGE.fullmatch(word):
            raise InputError(f"{word[:20]} is neither an element nor a type from 1 to {MAX_TYPE}")
        self.type_count = max([self.type_count, *map(int, re.findall(r"\d+", word))])
        return word

    def _checked(self, words: Sequence[str]) -> list[str]:
        return [self._checked_word(word) for word in words]

    def _checked_word(self, word: str) -> str:
        """Return a number, an element or a keyword as it is, and a file as the name of our copy."""
        style_family = word.partition("/")[0]
        if "." not in word and style_family in _REFUSED:
            raise InputError(f"{word} {_REFUSED[style_family]}")
        if _NUMBER.fullmatch(word) or _is_element(word):
            return word
        if "$" in word:
            raise InputError("only variables that hold one number or one word are filled in. Write the value itself")
        path = self._find_file(word)
        if path:
            return self.copy_names.setdefault(path, f"potential{len(self.copy_names) + 1}{_safe_suffix(path)}")
        if "." in word or not _KEYWORD.fullmatch(word):
            raise InputError(f"{word[:80]} is not a number, a keyword or a file that exists")
        return word

    def _trailing_elements(self, words: list[str]) -> list[str]:
        """Return the element of each type, or NULL, with which ``pair_coeff * *`` of a many-body style ends."""
        arguments = words[3:]
        style = next((command[1] for command in self.commands if command[0] == "pair_style"), "")
        # Under a hybrid style, the first argument names the style that this line is for.
        first_argument = arguments[0] if arguments else ""
        line_style = first_argument if "hybrid" in style else style
        path_of = {name: path for path, name in self.copy_names.items()}
        file_places = [place for place, word in enumerate(arguments) if word in path_of]
        if file_places and re.fullmatch(r"meam(/c|/ms)?(/kk)?", line_style):
            # The library and its entries come first, then the parameter file or NULL, then the entry of each type.
            library = path_of[arguments[file_places[0]]]
            element_of = library_entries(read_text(library, "potential", MAX_POTENTIAL_BYTES))
            parameter_place = file_places[1] if len(file_places) > 1 else [*arguments, "NULL"].index("NULL")
            return [element_of.get(label, "NULL") for label in arguments[parameter_place + 1 :]]
        if "table" in (style, first_argument):
            # The section of a table may have an element's name.
            return []
        from_the_end = takewhile(lambda word: word == "NULL" or _is_element(word), reversed(arguments))
        return list(from_the_end)[::-1]

    def elements_of_types(self, species: Sequence[str]) -> dict[int, str]:
        """Return the element of each type that has one. Nothing is guessed from the order of several types."""
        elements = dict(self._named_elements)

        # A mass names an element. The cell's own elements are tried first.
        masses = _element_masses()
        for number, mass in self._masses.items():
            matching = [name for name in (*species, *masses) if abs(masses.get(name, 0) - mass) < MASS_TOLERANCE]
            if matching and number not in elements:
                elements[number] = matching[0]

        # An element that stands in place of a number gets the next free one.
        type_words = [word for command in self.commands if command[0] == "pair_coeff" for word in command[1:3]]
        type_words += [word for word, _ in self.charges]
        for word in type_words:
            if _is_element(word) and word not in elements.values():
                elements[max(self.type_count, *elements, 0) + 1] = word

        order_cannot_matter = self.type_count == 0 or self.type_count == len(species) == 1
        if not elements and order_cannot_matter:
            return dict(enumerate(species, 1))
        species_without_type = set(species) - set(elements.values())
        types_without_element = set(range(1, self.type_count + 1)) - set(elements)
        if species_without_type and types_without_element:
            example = " ".join(f"{number} {name}" for number, name in enumerate(species, 1))
            raise InputError(
                "The potential's lines number their atom types, but do not tell the element of each. Write elements in "
                f"place of the numbers, or add a line such as: labelmap atom {example}"
            )
        return elements


def _type_numbers(word: str, type_count: int) -> range:
    """Return the types that a number, or a range such as 2*4, 2* or *, stands for."""
    low, star, high = word.partition("*")
    if not star:
        return range(int(low), int(low) + 1)
    return range(int(low or 1), int(high or type_count) + 1)


def _with_numbered_types(words: list[str], number_of: dict[str, str]) -> list[str]:
    """Return a pair_coeff command with numbers in place of elements, and the lower number first."""
    pair = [number_of.get(word, word) for word in words[1:3]]
    if "*" in pair and pair != words[1:3]:
        # LAMMPS takes only I <= J from a range, so an element with * would miss the types numbered below it.
        raise InputError(f"Write out the pairs of {' '.join(words[:3])}: LAMMPS would set only some of them.")
    if all(word.isdigit() for word in pair):
        pair.sort(key=int)
    return [words[0], *pair, *words[3:]]


def read_commands(text: str, species: Sequence[str], find_file: Callable[[str], Path | None]) -> CheckedCommands:
    """Check the commands of a potential, and return them written anew.

    Args:
        text: The user's LAMMPS commands.
        species: The cell's elements.
        find_file: Gives the file that a word names, or None if it names none.
    """
    checker = _CommandChecker(find_file)
    for count, (line, words) in enumerate(_statements(text)):
        try:
            if count == MAX_COMMANDS:
                raise InputError(f"a potential has at most {MAX_COMMANDS:,} commands")
            checker.take(words)
        except InputError as error:
            raise InputError(f"Cannot use the potential's line {line!r}: {error}.") from None
    names = [words[0] for words in checker.commands]
    if names.count("pair_style") != 1 or "pair_coeff" not in names[names.index("pair_style") :]:
        raise InputError(
            "A potential given as LAMMPS commands needs one pair_style line, and then its pair_coeff lines."
        )

    elements = checker.elements_of_types(species)
    for element in species:
        if list(elements.values()).count(element) > 1:
            raise InputError(f"The potential has several atom types for {element}. Give it one type for each element.")
    type_count = max(checker.type_count, *elements)
    number_of = {element: str(number) for number, element in elements.items()}

    lines = []
    for words in checker.commands:
        numbered = _with_numbered_types(words, number_of) if words[0] == "pair_coeff" else words
        lines.append(" ".join(numbered))
    charges = {}
    for word, charge in checker.charges:
        for number in _type_numbers(number_of.get(word, word), type_count):
            charges[number] = charge
    return CheckedCommands(
        lines=tuple(lines),
        files={name: path for path, name in checker.copy_names.items()},
        elements=tuple(elements.get(number, "") for number in range(1, type_count + 1)),
        charges=charges,
    )
