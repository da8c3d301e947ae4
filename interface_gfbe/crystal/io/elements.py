"""Chemical elements from the labels and formulas of structure files."""

import re
from collections.abc import Collection

import gemmi

from interface_gfbe.crystal.sites import Occupancy

# The highest atomic number that is read. Later elements form no crystals, and their symbols clash with labels such
# as NH4.
HEAVIEST_ELEMENT = 103
# Only this many characters of an atom's type are read as a mixture.
MAX_TYPE_CHARACTERS = 200

# How the labels of water and hydroxyl start in mineral files, and the element that each means.
_WATER_LABELS = {"wat": "O", "ow": "O", "oh": "O", "hw": "H"}
# Labels that start like this are not vanadium, silicon, astatine or deuterium.
_NOT_ATOMS = ("vac", "site", "atom", "dum")
# A symbol or a bracket of a formula, and the amount after it.
_FORMULA_TERM = re.compile(r"([A-Z][a-z]?|[(\[]|[)\]])([0-9]*\.?[0-9]*)")
_HTML_SUBSCRIPT = r"<(su[bp])>.{0,8}?</\1>"
# A mixed site as Ti0.7Nb0.3.
_FRACTIONAL_FORMULA = r"(?:[A-Z][a-z]?0?\.[0-9]+ ?){2,}"
# One term of a mixed site as 0.7Ti + 0.3Nb.
_MIXTURE_TERM = r"\s*(?P<fraction>[01]?\.[0-9]+)\s*(?P<label>[A-Za-z]+)[0-9]?\s*"


def element(symbol: str) -> str | None:
    """Return the element with this symbol in any letter case, or None if there is none. Deuterium is hydrogen."""
    if not re.fullmatch("[A-Za-z]{1,2}", symbol):
        return None
    entry = gemmi.Element(symbol)
    if entry.name != symbol.capitalize() or not 0 < entry.atomic_number <= HEAVIEST_ELEMENT:
        return None
    return gemmi.Element(entry.atomic_number).name


def mixture_of_type(symbol: str) -> Occupancy:
    """Return the fractions of the elements in the type of a mixed site, or nothing for any other type.

    The type may be '0.7Ti + 0.3Nb', as the Pauling File writes it, or 'Ti0.7Nb0.3'.
    """
    symbol = re.sub(_HTML_SUBSCRIPT, "", symbol[:MAX_TYPE_CHARACTERS])
    if re.fullmatch(_FRACTIONAL_FORMULA, symbol):
        return read_formula(symbol)
    formula = []
    for text in symbol.split("+"):
        term = re.fullmatch(_MIXTURE_TERM, text)
        if term is None:
            return {}
        name = element_of_label(term["label"])
        if name is None:
            return {}
        formula.append(name + term["fraction"])
    return read_formula(" ".join(formula))


def names_several(text: str) -> bool:
    """Return whether a label or type such as Fe/Ni or (Ti,Nb) lists several elements."""
    names = {element(part.strip("()0123456789 ")) for part in re.split("[,/]", text)}
    return len(names) > 1 and None not in names


def _leading_letters(text: str) -> str:
    return re.split("[^A-Za-z]", text, maxsplit=1)[0]


def element_of_type(symbol: str) -> str | None:
    """Return the element of a type such as ZR4+, Fe+2, 57Fe, Fe_pv or Oval, or None if it cannot be told."""
    return element_of_label(symbol.lstrip("0123456789"))


def element_of_label(label: str, expected: Collection[str] = (), *, mixed_case: bool = False) -> str | None:
    """Return the element of a site label such as Al1, CuA, Wat2 or OH3, or None if it cannot be told.

    Args:
        label: The label. Its first two letters, or its first alone, may be the symbol.
        expected: The elements of the file's formula. They decide whether CA1 is calcium or carbon, and failing that
            it is calcium.
        mixed_case: Whether the file writes other symbols as Fe and not as FE. Then OS1 and HO2 are oxygen and hydrogen.
    """
    letters = _leading_letters(label)
    lower_case = letters.lower()
    for start, name in _WATER_LABELS.items():
        if lower_case.startswith(start):
            return name
    if lower_case == "va" or lower_case.startswith(_NOT_ATOMS):
        return None

    candidates = [name for name in (element(letters[:2]), element(letters[:1])) if name]
    if not candidates:
        return None
    is_exact_symbol = letters.istitle() and element(letters) is not None
    if is_exact_symbol:
        # It stands unless the formula has only a light element of its first letter, as with Os1 and Ho2 in a hydrate.
        first_letter = letters[0]
        if candidates[0] not in expected and first_letter in expected and first_letter in "OHCN":
            return first_letter
        return candidates[0]

    if mixed_case and letters[1:2].isupper() and letters[0] in "OH":
        candidates.reverse()
    return next((name for name in candidates if name in expected), candidates[0])


def read_formula(text: str) -> Occupancy:
    """Return the amount of each element, or nothing if the text is not a formula.

    >>> read_formula("(Mg1.8 Fe.2) Si O4"), read_formula("Ca (O H)2"), read_formula("my sample")
    ({'Mg': 1.8, 'Fe': 0.2, 'Si': 1.0, 'O': 4.0}, {'Ca': 1.0, 'O': 2.0, 'H': 2.0}, {})
    """
    if text.isupper() and re.search("[A-Z]{2}", text):
        return {}  # CU may be copper, or carbon and uranium
    terms = _FORMULA_TERM.findall(text)
    if "".join(symbol + number for symbol, number in terms) != re.sub(r"\s", "", text):
        return {}

    # The amounts so far in the whole formula, and then in each bracket that is still open.
    groups: list[Occupancy] = [{}]
    for symbol, number in terms:
        if symbol in "([":
            groups.append({})
            continue
        if number == ".":
            return {}
        name = element(symbol)
        if name is not None:
            contents = {name: 1.0}
        elif symbol in ")]" and len(groups) > 1:
            contents = groups.pop()
        else:
            return {}
        for member, amount in contents.items():
            groups[-1][member] = groups[-1].get(member, 0.0) + amount * float(number or 1)
    if len(groups) > 1:
        return {}
    return {name: amount for name, amount in groups[0].items() if amount > 0}
