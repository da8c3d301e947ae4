"""Whether what a map calls a phase allows it to be a certain bundled structure, and not a compound with a like cell."""

import re

from interface_gfbe.crystal.crystal import Crystal
from interface_gfbe.measured.maps.scan import MapPhase

# Endings of the names of compounds, as in aluminide, nitride and titanate.
_COMPOUND_WORD = re.compile(r"[a-z]{2,}(ide|(?<!pl)(?<!substr)(?<!precipit)ate)s?|nitrid|carbid|oxid", re.IGNORECASE)
_FORMULA = re.compile(r"([A-Z][a-z]?[\d.]*)+")
_OTHER_SPELLINGS = {"aluminum": "Al", "sulphur": "S"}


def _elements_named(text: str) -> set[str]:
    """Return the elements that the words of a text name: in full, or in a formula such as Ni3Al."""
    from ase.data import atomic_names, chemical_symbols

    by_name = {name.lower(): symbol for name, symbol in zip(atomic_names, chemical_symbols, strict=True)}
    by_name |= _OTHER_SPELLINGS
    elements = set()
    for word in re.findall(r"[^\W_]+", text):
        symbols = re.findall(r"[A-Z][a-z]?", word)
        if word.lower() in by_name:
            elements.add(by_name[word.lower()])
        # Capitals alone are taken for an abbreviation, such as BCC, and not for boron and carbon.
        elif _FORMULA.fullmatch(word) and not word.isupper() and set(symbols) <= set(chemical_symbols):
            elements.update(symbols)
    return elements


def names_a_compound_of(phase: MapPhase, crystal: Crystal) -> bool:
    """Return whether the phase's name or formula says that it holds more than the crystal does.

    "Iron Aluminide" has the cell of bcc iron to within 2%, but not its lattice vectors.
    """
    in_crystal = {element for site in crystal.occupancies for element in site}
    if len(in_crystal) == 1 and any(map(_COMPOUND_WORD.fullmatch, re.findall(r"[^\W\d_]+", phase.name))):
        return True
    # A formula without the crystal's elements is a placeholder, and says nothing.
    return any(
        _elements_named(text) > in_crystal for text in (phase.name, phase.formula, phase.formula.replace(" ", ""))
    )
