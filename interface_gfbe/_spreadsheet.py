"""Text that stays text in a spreadsheet."""

# The characters that can start a formula, with their full-width forms, which some spreadsheets take for the plain ones.
_FORMULA_STARTS = tuple("=+-@\t\r\n\uff1d\uff0b\uff0d\uff20")


def inert(text: str) -> str:
    """Return the text, led by an apostrophe if a spreadsheet would run it as a formula.

    >>> inert("=1+1"), inert("1/2[110]")
    ("'=1+1", '1/2[110]')
    """
    if text.startswith(_FORMULA_STARTS):
        return "'" + text
    return text
