"""Which entries of a MEAM library a parameter file is for. The file numbers them, and does not have to name them."""

import re
from collections.abc import Sequence
from itertools import groupby

from interface_gfbe.errors import InputError

# A library with more entries than this is a general one, not made for one parameter file.
OWN_LIBRARY = 10

_ENTRY = re.compile(r"^\s*'?([A-Za-z]\w*)'?\s+'?[a-z]\w\w\w?'?\s+[\d.]+\s+(\d+)", re.MULTILINE)


def library_entries(text: str) -> dict[str, str]:
    """The element of each entry: its label if that is a symbol, and otherwise that of its atomic number."""
    import gemmi

    found = [(label, gemmi.Element(label[:2]).name, min(int(number), 118)) for label, number in _ENTRY.findall(text)]
    return {label: label if label == name else gemmi.Element(number).name for label, name, number in found}


def _listed(parameters: str, entries: dict[str, str], count: int) -> list[str]:
    """The entries that a comment lists, as in "use with AlS SiS", if it lists enough of them."""
    for comment in re.findall("#(.*)", parameters):
        if re.search(r"(?i)\b(use|pair_coeff|library)", comment):
            runs = [list(run) for known, run in groupby(re.findall(r"[\w.]+", comment), entries.__contains__) if known]
            if runs and len(set(runs[0])) == len(runs[0]) >= count:
                return runs[0]
    return []


def chosen_entries(
    entries: dict[str, str], parameters: str, name: str, species: Sequence[str]
) -> tuple[list[str], list[str]]:
    """The entries in the order of the parameter file of this text and name, if any; and notes on what was assumed."""
    indices = " ".join(re.findall(r"\(([\d,\s]+)\)", re.sub("#.*", "", parameters)))
    count, stem = max(map(int, re.findall(r"\d+", indices)), default=1), name.split(".")[0]
    if listed := _listed(parameters, entries, count):
        return listed, []
    if name and len(entries) <= OWN_LIBRARY:
        return list(entries), []
    if stem in entries and stem != entries[stem]:
        return [stem], []
    symbols = re.findall("[A-Z][a-z]?", stem) if name else species
    rivals = {symbol: [label for label, element in entries.items() if element == symbol] for symbol in symbols}
    chosen = [symbol if symbol in labels else labels[0] for symbol, labels in rivals.items() if labels]
    remedy = (
        f"give the lines pair_style meam and pair_coeff * * LIBRARY ENTRIES {name or 'NULL'} ENTRIES as the potential"
    )
    if name and len(chosen) < count:
        raise InputError(
            f"Cannot tell which {count} entries of the MEAM library {name} is for. To name them, {remedy}."
        )
    return chosen, [
        f"The MEAM library has the entries {', '.join(rivals[entries[label]])} for {entries[label]}, and {label} was "
        f"taken. For another, {remedy}."
        for label in chosen
        if entries[label] in species and len(rivals[entries[label]]) > 1
    ]
