"""The text in pictures. It is plain Unicode until it is drawn, and nothing a user typed is read as markup."""

import re
from itertools import accumulate

from interface_gfbe.job.job import Job
from interface_gfbe.reference.modes import ZERO_LENGTH
from interface_gfbe.solver.networks import Network

# The longest that a crystal's name may be, in widths of an ordinary small letter.
MAX_NAME_WIDTH = 20
# The combining overline. It follows each digit of a negative index.
OVERBAR = "\u0305"

_COMBINING_MACRON = "\u0304"
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


def subscript(number: int) -> str:
    return str(number).translate(_SUBSCRIPTS)


def with_true_minus(text: str) -> str:
    """Return numbers with the typographic minus sign in place of the hyphen."""
    return text.replace("-", "−")


def with_overbars(indices: str) -> str:
    """Return integer indices with an overbar for each minus sign, and others with a true minus and three digits.

    >>> with_overbars("1/2[1-10]") == "1/2[11\\u03050]", with_overbars("(0.51234 -0.25 0)")
    (True, '(0.512 −0.25 0)')
    """
    if "." in indices:
        return with_true_minus(re.sub(r"\d+\.\d+", lambda match: f"{float(match[0]):.3g}", indices))
    if " " in indices:
        # Spaces separate the indices, so each may have several digits.
        return re.sub(r"-(\d+)", lambda match: "".join(digit + OVERBAR for digit in match[1]), indices)
    return re.sub(r"-(\d)", r"\1" + OVERBAR, indices)


def as_mathtext(text: str) -> str:
    """Return matplotlib's mathtext in which each overbar stands clear of its digit. The font's own would touch it."""

    def overlined(match: re.Match[str]) -> str:
        digits = match[0].replace(OVERBAR, "")
        return r"$\mathdefault{\overline{" + digits + "}}$"

    without_markup = text.replace("$", r"\$")
    return re.sub(rf"(?:\d{OVERBAR})+", overlined, without_markup)


def length_text(length: float) -> str:
    """Return a length in angstrom with its unit: to three digits, or as an integer from a thousand to a million."""
    if abs(length) < ZERO_LENGTH:
        return "0 Å"
    is_shown_whole = 1000 <= abs(length) + 0.5 < 1e6
    digits = f"{length:.0f}" if is_shown_whole else f"{length:#.3g}".rstrip(".")
    return f"{with_true_minus(digits)} Å"


def printable_line(text: str) -> str:
    """Return text on one line, without what a font or an SVG file cannot hold, or could pass for an index's overbar."""
    text = text.replace(OVERBAR, _COMBINING_MACRON)
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    return " ".join(text.split())


def _letter_width(letter: str) -> float:
    """Return a rough width, in units of an ordinary small letter."""
    if letter in "MWmw@%" or not letter.isascii():
        return 1.7
    return 1.2 if letter.isupper() else 1.0


def _shortened(name: str) -> str:
    """Return a name within ``MAX_NAME_WIDTH``, with an ellipsis if it had to be cut."""
    running_widths = accumulate(map(_letter_width, name))
    fitting = len([width for width in running_widths if width <= MAX_NAME_WIDTH])
    return name if fitting == len(name) else name[: fitting - 1] + "…"


def crystal_names(job: Job) -> tuple[str, str]:
    """Return the short names of minus and plus, each with its sign."""
    minus = _shortened(printable_line(job.minus.name))
    plus = _shortened(printable_line(job.plus.name))
    return f"{minus} (−)", f"{plus} (+)"


def interface_name(job: Job) -> str:
    """Return the names of both crystals for a title, as in "Au (−) / Pd (+)"."""
    return " / ".join(crystal_names(job))


def array_label(network: Network, index: int, *, overbars: bool = True) -> str:
    """Return an array's number in the tables, its Burgers vector in minus, its step and its spacing."""
    array = network.arrays[index]
    indices = network.reference.minus.label(array.burgers)
    if overbars:
        indices = with_overbars(indices)
    mode = "pure step" if array.character is None else f"b = {indices}"
    return f"{index + 1}: {mode}, h = {length_text(array.step_height)}, d = {length_text(array.spacing)}"
