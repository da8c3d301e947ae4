"""Which column of an .ang file holds the phase. Programs differ, and some write the phase's name.

MTEX's reader knows the same layouts: the phase right after the confidence, after the fit, or after two more columns.
"""

import re
from collections import Counter
from collections.abc import Mapping

from interface_gfbe.errors import InputError
from interface_gfbe.measured.maps.scan import UNINDEXED, MapPhase
from interface_gfbe.measured.maps.text_rows import MapText, number_in_word

# Counted from 0: where OIM writes the phase.
USUAL_PHASE_COLUMN = 7
# A column is of one kind if this fraction of the sampled rows agree. The rest may be damaged.
AGREEING_ROWS = 0.9
# What stands for the name of the phase at a point that was not indexed, in lower case.
_UNINDEXED_WORDS = ("notindexed", "not_indexed", "not indexed", "unindexed", "zero solution", "none")


def find_phase_column(text: MapText, phases: Mapping[int, MapPhase]) -> tuple[MapText, int | None]:
    """Return the text with the names of phases turned to their numbers, and the phase's column if there is one."""
    numbers = _numbers_by_name(phases)
    longest_first = sorted(numbers, key=len, reverse=True)
    any_name = re.compile(rf"(?<!\S)\"?({'|'.join(map(re.escape, longest_first))})\"?(?!\S)", re.IGNORECASE)
    matches = filter(None, map(any_name.search, text.sample))
    named_columns = Counter(len(match.string[: match.start()].split()) for match in matches)
    if named_columns.total() >= AGREEING_ROWS * len(text.sample):
        text = text.with_lines(lambda line: any_name.sub(lambda match: str(numbers.get(match[1].lower(), "?")), line))
        return text, named_columns.most_common(1)[0][0]

    rows = [cells for cells in map(str.split, text.sample) if len(cells) == text.width]
    listed = {UNINDEXED, 0, *phases}
    for column in range(USUAL_PHASE_COLUMN, text.width):
        values = [number_in_word(cells[column]) for cells in rows]
        if column == USUAL_PHASE_COLUMN:
            # A phase that the header does not list is still a phase here, and is counted as such later. A fit has
            # decimals, even where it is whole.
            fitting = [cells[column].lstrip("-").isdecimal() for cells in rows]
            later_columns_are_whole = any(cell.isdecimal() for cell in rows[0][column + 1 :])
            if not later_columns_are_whole or len(phases) == 1:
                fitting = [is_whole or value in listed for is_whole, value in zip(fitting, values, strict=True)]
        else:
            fitting = [value in listed for value in values]
        if sum(fitting) >= AGREEING_ROWS * len(rows):
            return text, column
    if text.width > USUAL_PHASE_COLUMN and len(phases) > 1:
        raise InputError(
            f"No column of {text.path} holds the numbers or the names of the phases in its header. Export it again."
        )
    return text, None


def _numbers_by_name(phases: Mapping[int, MapPhase]) -> dict[str, int]:
    """Return each phase's number by its name and its formula, in lower case. A name of two phases is left out."""
    owners: dict[str, set[int]] = {word: {UNINDEXED} for word in _UNINDEXED_WORDS}
    for number, phase in phases.items():
        for name in (phase.name, phase.name.replace(" ", ""), phase.name.replace(" ", "_"), phase.formula):
            if name and number_in_word(name) is None:
                owners.setdefault(name.lower(), set()).add(number)
    return {name: min(numbers) for name, numbers in owners.items() if len(numbers) == 1}
