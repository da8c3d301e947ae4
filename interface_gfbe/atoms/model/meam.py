"""Which entries of a MEAM library a parameter file is for.

A MEAM potential has two files. The library holds entries, each with a label, and may have several for one element. The
parameter file refers to entries by number, and does not have to say which labels those numbers mean.
"""

import re
from collections.abc import Sequence
from itertools import groupby

from interface_gfbe.errors import InputError

HEAVIEST_ELEMENT = 118
# A library with more entries than this is a general one. A smaller one is taken to be made for its parameter file.
MAX_DEDICATED_ENTRIES = 10

# An entry begins with its label, its lattice, its coordination and its atomic number.
_ENTRY = re.compile(r"^\s*'?([A-Za-z]\w*)'?\s+'?[a-z]\w\w\w?'?\s+[\d.]+\s+(\d+)", re.MULTILINE)


def library_entries(text: str) -> dict[str, str]:
    """Return the element of each entry, by its label. It is empty if the text is no MEAM library.

    A label that is an element's symbol is trusted before the entry's atomic number.
    """
    import gemmi

    element_of = {}
    for label, atomic_number in _ENTRY.findall(text):
        if gemmi.Element(label[:2]).name == label:
            element_of[label] = label
        else:
            element_of[label] = gemmi.Element(min(int(atomic_number), HEAVIEST_ELEMENT)).name
    return element_of


def _entries_needed(parameters: str) -> int:
    """Return the highest entry number that a parameter file uses, as in ``Ec(1,2)``."""
    indices = re.findall(r"\(([\d,\s]+)\)", re.sub("#.*", "", parameters))
    return max(map(int, re.findall(r"\d+", " ".join(indices))), default=1)


def _entries_in_comment(parameters: str, element_of: dict[str, str], needed: int) -> list[str]:
    """Return the labels that a comment lists, as in "use with AlS SiS", if it lists enough different ones."""
    for comment in re.findall("#(.*)", parameters):
        if not re.search(r"(?i)\b(use|pair_coeff|library)", comment):
            continue
        words = re.findall(r"[\w.]+", comment)
        runs = [list(run) for is_label, run in groupby(words, lambda word: word in element_of) if is_label]
        if runs and len(set(runs[0])) == len(runs[0]) >= needed:
            return runs[0]
    return []


def chosen_entries(
    element_of: dict[str, str], parameters: str, parameter_name: str, species: Sequence[str]
) -> tuple[list[str], list[str]]:
    """Return the labels in the order in which the parameter file numbers them, and notes on what was assumed.

    They come from the first of these that applies: a comment in the file, the whole of a small library, the file's
    name as a label, and the file's name as a formula.

    Args:
        element_of: The library's entries.
        parameters: The text of the parameter file, or "" if there is none.
        parameter_name: Its name, or "".
        species: The cell's elements.
    """
    needed = _entries_needed(parameters)
    commented = _entries_in_comment(parameters, element_of, needed)
    if commented:
        return commented, []
    if parameter_name and len(element_of) <= MAX_DEDICATED_ENTRIES:
        return list(element_of), []
    stem = parameter_name.split(".")[0]
    if stem in element_of and stem != element_of[stem]:
        return [stem], []

    symbols = re.findall("[A-Z][a-z]?", stem) if parameter_name else species
    labels_of = {symbol: [label for label in element_of if element_of[label] == symbol] for symbol in symbols}
    chosen = [symbol if symbol in labels else labels[0] for symbol, labels in labels_of.items() if labels]
    remedy = (
        f"give the lines pair_style meam and pair_coeff * * LIBRARY ENTRIES {parameter_name or 'NULL'} ENTRIES as the "
        "potential"
    )
    if parameter_name and len(chosen) < needed:
        raise InputError(
            f"Cannot tell which {needed} entries of the MEAM library {parameter_name} is for. To name them, {remedy}."
        )
    notes = []
    for label in chosen:
        element = element_of[label]
        if element in species and len(labels_of[element]) > 1:
            notes.append(
                f"The MEAM library has the entries {', '.join(labels_of[element])} for {element}, and {label} was "
                f"taken. For another, {remedy}."
            )
    return chosen, notes
