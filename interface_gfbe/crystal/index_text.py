"""Miller indices as people type or paste them, turned into numbers. No crystal is needed here.

Text is first brought to ASCII, but for overbars. Then it is split into a prefactor, brackets and the indices between
them. Whatever could be read in two ways is refused.
"""

import math
import numbers
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.errors import InputError

# The largest size of an index, with the prefactor applied.
MAX_INDEX = 1_000_000
# Indices that are all smaller than this are zero.
MIN_INDEX = 1e-12
# The longest text that is read as indices.
MAX_CHARACTERS = 200
# The longest text that a message quotes in full.
MAX_QUOTED_CHARACTERS = 60

Indices = str | Sequence[float] | Array

PLANE_BRACKETS = "({"
_CLOSING_BRACKET = {"[": "]", "(": ")", "<": ">", "{": "}"}
_EXAMPLES = "Write three or four numbers, as in 1-10, [1 -1 0], (1 1 -2 0) or 1/2[110]."

# Overbars that combine with the character before them.
_BARS = "\u0304\u0305"
# An overbar that is a character of its own, which PDF readers put before or after its digit.
_LOOSE_BAR = "\u00af"
# Stands in for a loose bar during Unicode normalisation (NFKC), which would make it a combining one.
_LOOSE_BAR_STAND_IN = "\ue000"
_TO_ASCII = str.maketrans(
    dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014\u2015\ufe63\uff0d\u02d7", "-")  # minus signs and dashes
    | dict.fromkeys("\u27e8\u2329\u3008\u2039", "<")
    | dict.fromkeys("\u27e9\u232a\u3009\u203a", ">")
    | dict.fromkeys("\u2044\u2215", "/")
    | dict.fromkeys("\u00b7\u22c5\u00d7", "*")  # dots and the cross of multiplication
    | dict.fromkeys("\u200b\u200c\u200d\u2060\ufeff$\"'\u2018\u2019\u201c\u201d", "")  # invisibles, $ and quotes
    | dict.fromkeys("\u00af\u203e\u02c9", _LOOSE_BAR_STAND_IN)
    | {";": ","}
)
_ONE_CHARACTER_FRACTION = "[-\u2212]?[\u00bc-\u00be\u2150-\u215e]"
_LATEX_FRACTION = r"\\[dt]?frac\s*\{([^{}]*)\}\s*\{([^{}]*)\}"
_LATEX_BAR = r"\\(?:bar|overline)\s*(?:\{\s*([0-9]+)\s*\}|([0-9]))"
_LATEX_SPACE = r"\\[, !]|~"
_LATEX_BRACKETS = {r"\langle": "<", r"\rangle": ">", r"\left": "", r"\right": "", r"\{": "{", r"\}": "}"}

_UNSIGNED = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_NUMBER_OR_FRACTION = re.compile(rf"(?P<numerator>[-+]?{_UNSIGNED})(?:/(?P<denominator>{_UNSIGNED}))?")
# The groups are: what comes before, the last opening bracket, the indices, the closing bracket, and what comes after.
_BRACKETED = re.compile(r"(.*)([\[(<{])([^\[\]()<>{}]*)([\])>}])([^\[\]()<>{}]*)")
# A lattice parameter in a prefactor, such as the a of a/2 or a_0. It may be absent, and has no effect.
_PARAMETER = r"(?:\*?[abc](?:_?0)?\*?)?"
_PREFACTOR = re.compile(
    rf"(?P<sign>[-+]?)(?P<numerator>{_UNSIGNED})?{_PARAMETER}(?:/(?P<denominator>{_UNSIGNED}))?{_PARAMETER}\*?"
)
_TRAILING_DIVISOR = re.compile(rf"(?:/ ?(?P<divisor>{_UNSIGNED}))?")
# The mark of pseudo-cubic indices, as in 001pc, (001)_pc or [100]_{pc}.
_PSEUDO_CUBIC_SUBSCRIPT = re.compile(r" ?_?(?:pc|\{pc\})$", re.IGNORECASE)
# The name of a phase, as in (111)fcc. Other subscripts, such as R, may mean other axes.
_PHASE_SUBSCRIPT = re.compile(r"(?<=[\])>}]) ?_?(?:(\{)?(?:[α-ω]′*|fcc|bcc|bct|hcp)(?(1)\}))$")
# A hexagonal plane with a dot for its third index, as (10.2) for (10-12), without spaces and with them.
_DIGIT = rf"(-?[0-9][{_BARS}]?)"
_DOTTED_PLANES = (rf"{_DIGIT}{_DIGIT}[.*]{_DIGIT}", rf"{_DIGIT} {_DIGIT} [.*] {_DIGIT}")
# Text that has a digit, and only the characters of numbers and their separators.
_INDEX_CHARACTERS = f"[-+0-9eE./, {_BARS}{_LOOSE_BAR}]*[0-9][-+./, {_BARS}{_LOOSE_BAR}]*"
# An integer with a bar over each digit, or with a loose bar before or after it.
_BARRED_INTEGER = f"(?:[0-9][{_BARS}])+|{_LOOSE_BAR}[0-9]+|[0-9]+{_LOOSE_BAR}"


@dataclass(frozen=True)
class WrittenIndices:
    """Indices as they were written.

    Attributes:
        numbers: The indices, without the prefactor.
        factor: The prefactor, such as the 1/2 of 1/2[110].
        bracket: The opening bracket. It is empty for none, and for a list with commas, where it means nothing.
        run_together: Whether the indices had no separators, and so were read as one digit each.
        digits: The text read one digit at a time, if it has only digits, minus signs and spaces.
        pseudo_cubic: Whether they were marked as those of the pseudo-cube, and not of the crystal's cell.
    """

    numbers: tuple[float, ...]
    factor: float = 1.0
    bracket: str = ""
    run_together: bool = False
    digits: tuple[int, ...] = ()
    pseudo_cubic: bool = False


def quoted(value: Any) -> str:
    """Return the user's indices as a message shows them."""
    try:
        text = repr(value.tolist() if isinstance(value, np.ndarray) else value)
    except ValueError:  # an integer of thousands of digits
        return "given"
    if len(text) <= MAX_QUOTED_CHARACTERS:
        return text
    return text[: MAX_QUOTED_CHARACTERS - len("...")] + "..."


def split_indices(value: Indices) -> tuple[float, ...]:
    """Return the three or four numbers, with any prefactor applied.

    >>> split_indices("a/2[1-10]")
    (0.5, -0.5, 0.0)
    """
    written = read_indices(value)
    if written.pseudo_cubic:
        raise InputError(f"The pseudo-cubic indices {quoted(value)} cannot be used here. Give those of the cell.")
    return tuple(written.factor * number + 0.0 for number in written.numbers)


def read_indices(value: Indices) -> WrittenIndices:
    """Read text or a list of numbers as indices, and check their syntax, count and size."""
    if isinstance(value, str):
        written = _from_text(value)
    elif isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim == 1):
        written = _from_sequence(value)
    elif isinstance(value, int) and 100 <= value <= 9999:
        written = _from_text(str(value))  # terrace = 111, typed without quotes
    else:
        raise InputError(f"The indices {quoted(value)} must be text in quotes, or a list. {_EXAMPLES}")

    if len(written.numbers) not in (3, 4):
        raise InputError(f"{quoted(value)} has the wrong number of indices ({len(written.numbers)}). {_EXAMPLES}")
    scaled = [written.factor * number for number in written.numbers]
    if not all(map(math.isfinite, scaled)):
        raise InputError(f"The indices {quoted(value)} are not all finite numbers. {_EXAMPLES}")
    if max(map(abs, scaled)) > MAX_INDEX:
        raise InputError(f"The indices {quoted(value)} pass the limit of {MAX_INDEX}. Use smaller ones.")
    return written


def _from_sequence(value: Any) -> WrittenIndices:
    """Read a list whose items are numbers, or the text of one index each."""
    indices = []
    for item in value:
        number = None
        if isinstance(item, str) and len(item) <= MAX_CHARACTERS:
            number = _single_index(_normalised(item))
        elif isinstance(item, numbers.Real) and not isinstance(item, bool):
            # Huge integers are cut down, since they overflow a float. They are refused later all the same.
            is_huge = MAX_INDEX < abs(item) < math.inf  # type: ignore[operator]
            number = 2.0 * MAX_INDEX if is_huge else float(item)
        if number is None:
            raise InputError(f"The indices {quoted(value)} are not all numbers. {_EXAMPLES}")
        indices.append(number)
    return WrittenIndices(tuple(indices))


def _from_text(value: str) -> WrittenIndices:
    """Read text such as "1-10", "a/2[1 1 0]" or "(111)fcc"."""
    shown = quoted(value)
    if len(value) > MAX_CHARACTERS:
        raise InputError(f"The indices {shown} are over {MAX_CHARACTERS} characters long. {_EXAMPLES}")
    text, pseudo_cubic_marks = _PSEUDO_CUBIC_SUBSCRIPT.subn("", _normalised(value))
    text = _PHASE_SUBSCRIPT.sub("", text)
    factor = 1.0
    bracket = ""
    bracketed = _BRACKETED.fullmatch(text)
    if bracketed:
        before, bracket, text, closing, after = bracketed.groups()
        if closing != _CLOSING_BRACKET[bracket]:
            raise InputError(f"The brackets of {shown} do not match. {_EXAMPLES}")
        if bracket in PLANE_BRACKETS:
            text = _without_hexagonal_dot(text)
        factor = _outer_factor(before, after, shown)

    indices, run_together = _inner_indices(text, shown)
    digits = re.findall("-?[0-9]", text) if re.fullmatch("[-0-9 ]+", text) else []
    return WrittenIndices(
        numbers=indices,
        factor=factor,
        bracket="" if "," in text else bracket,
        run_together=run_together,
        digits=tuple(map(int, digits)),
        pseudo_cubic=pseudo_cubic_marks > 0,
    )


def _normalised(text: str) -> str:
    """Return ASCII for what word processors, PDF readers and LaTeX produce. Overbars are left."""
    text = re.sub(_ONE_CHARACTER_FRACTION, r" \g<0> ", text)
    text = unicodedata.normalize("NFKC", text.translate(_TO_ASCII))
    text = text.translate(_TO_ASCII).replace(_LOOSE_BAR_STAND_IN, _LOOSE_BAR)

    text = re.sub(_LATEX_FRACTION, r"\1/\2", text)
    text = re.sub(_LATEX_BAR, _with_combining_bars, text)
    for command, meaning in _LATEX_BRACKETS.items():
        text = text.replace(command, meaning)
    text = re.sub(_LATEX_SPACE, " ", text)
    return " ".join(text.split())


def _with_combining_bars(latex_bar: re.Match[str]) -> str:
    digits = latex_bar[1] or latex_bar[2]
    return "".join(digit + _BARS[0] for digit in digits)


def _without_hexagonal_dot(text: str) -> str:
    """Return "1 0 2" for "10.2", and any other text as it is."""
    for pattern in _DOTTED_PLANES:
        dotted = re.fullmatch(pattern, text.strip())
        if dotted:
            return " ".join(dotted.groups())
    return text


def _quotient(numerator: float, denominator: float) -> float:
    """Return the quotient, or NaN for a division by zero, which ``read_indices`` then refuses."""
    return numerator / denominator if denominator else math.nan


def _outer_factor(before: str, after: str, shown: str) -> float:
    """Return the factor that stands before the brackets, as in a/2[110], or after them, as in [110]/2.

    Args:
        before: The text before the opening bracket.
        after: The text after the closing bracket.
        shown: The whole text, for a message.
    """
    separated_digits = re.search(r"[0-9.][ ()]+[0-9.]", before)  # "1 1/2" is not 11/2
    prefactor = _PREFACTOR.fullmatch(re.sub(r"[ ()]", "", before))
    trailing = _TRAILING_DIVISOR.fullmatch(after.strip())
    if separated_digits or prefactor is None or trailing is None:
        raise InputError(
            f"Cannot read what stands outside the brackets of {shown}. Only a factor may, as in "
            "1/2[110], a/2[110] or [110]/2."
        )
    numerator = float(prefactor["sign"] + (prefactor["numerator"] or "1"))
    denominator = float(prefactor["denominator"] or 1) * float(trailing["divisor"] or 1)
    return _quotient(numerator, denominator)


def _inner_indices(text: str, shown: str) -> tuple[tuple[float, ...], bool]:
    """Return the numbers between the brackets, and whether they were run together.

    Args:
        text: The normalised text between the brackets.
        shown: The whole text, for a message.
    """
    if re.search("nan|inf", text, re.IGNORECASE):
        raise InputError(f"The indices {shown} are not all finite numbers. {_EXAMPLES}")
    if not re.fullmatch(_INDEX_CHARACTERS, text):
        raise InputError(f"Cannot read the indices {shown}. {_EXAMPLES}")

    # A sign that stands by itself belongs to the number after it.
    text = re.sub(r"(?:^|(?<=[ ,]))([-+]) ", r"\1", text.strip())
    words = text.split()
    if "," in text:
        words = [word.strip() for word in text.removesuffix(",").split(",")]

    run_together = len(words) == 1
    if run_together:
        words = re.findall(f"[0-9][{_BARS}]|[-+]?[0-9]", text)
        # Zero has no sign: the dashes of 1-1-0 may be separators, and a bar over 0 may belong to a 10.
        signed_zero = re.search(f"-0|0[{_BARS}]", text)
        if "".join(words) != text or len(words) > 4 or signed_zero:
            raise _ambiguous(shown)

    indices = [_single_index(word) for word in words]
    partly_run_together = len(words) == 2 and len(re.findall("[0-9]", text)) > 2
    if None in indices or partly_run_together:
        raise _ambiguous(shown)
    return tuple(index for index in indices if index is not None), run_together


def _ambiguous(shown: str) -> InputError:
    return InputError(
        f"The indices {shown} are ambiguous. Put spaces between all of them, with a minus sign before each "
        "negative one, as in [1 -1 10]."
    )


def _single_index(word: str) -> float | None:
    """Return the value of an index that stands by itself, or None if the word is not one index.

    Since it stands by itself, a bar anywhere in it can only be its sign.
    """
    without_bars = re.sub(f"[{_BARS}{_LOOSE_BAR}]", "", word)
    if without_bars != word:
        return -float(without_bars) if re.fullmatch(_BARRED_INTEGER, word) else None
    # A leading zero marks indices run together, as in "01 -1 0".
    if re.match(r"[-+]?0[0-9]", word):
        return None
    number = _NUMBER_OR_FRACTION.fullmatch(word)
    if number is None:
        return None
    return _quotient(float(number["numerator"]), float(number["denominator"] or 1))
