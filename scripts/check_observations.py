"""The first answer beside the structure that is reported for an interface, as the table of docs/observations.md.

The reported structures are in observations.toml.
"""

import tomllib
from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from _structures import crystal

from interface_gfbe import solve
from interface_gfbe._arrays import Array

# A table of observations.toml, or a part of a result's ``as_dict``.
Entry = dict[str, Any]
# A set of lines as observations.toml has it. Any of these keys may be missing: the sizes "b" and "h" and the spacing
# "d" in angstrom, the "character" in degrees, the "count" of such sets, and the tolerance "within" of the spacing.
LineSet = dict[str, float]

OBSERVATIONS = Path(__file__).with_name("observations.toml")

# The fraction by which |b| and |h| may miss.
SIZE_TOLERANCE = 0.05
# The fraction by which a spacing may miss, unless its case says otherwise.
SPACING_TOLERANCE = 0.1
# Each length may miss by this many angstrom more, so that a reported zero can be met.
LENGTH_SLACK = 0.02
# The degrees by which a line's character may miss.
CHARACTER_TOLERANCE = 10
# The degrees by which a plane may miss, unless its case says otherwise.
PLANE_TOLERANCE = 5
# The fraction of the line length that a family which was not reported may have, by its case's key "others". Where
# lines may join, a short family counts as their junction.
UNREPORTED_FRACTION = {"any": 1, "junctions": 0.1}

# A length below this many angstrom is zero, and is not printed.
ZERO_LENGTH = 1e-6
# Two families are alike if their vectors and steps agree to this many decimals.
ALIKE_DECIMALS = 4
CHARACTER_NAMES = {0: "screw", 90: "edge"}


class Comparison(NamedTuple):
    """The texts of what is ``reported`` and what is ``predicted``, and whether the report ``is_met``."""

    reported: str
    predicted: str
    is_met: bool


def describe_set(lines: LineSet) -> str:
    """Return text such as "b 2.52, d 99, edge", with three significant digits."""
    parts = []
    for key in ("b", "h", "d"):
        if lines.get(key, 0) > ZERO_LENGTH:
            # Going through a float keeps a large number from being written with an exponent.
            rounded = float(f"{lines[key]:.3g}")
            parts.append(f"{key} {rounded:g}")
    character = lines.get("character")
    if character is not None and round(character) in CHARACTER_NAMES:
        parts.append(CHARACTER_NAMES[round(character)])
    return ", ".join(parts)


def describe_sets(line_sets: list[LineSet]) -> str:
    """Return the text of several sets of lines. Those that read alike are counted, as in "2 of b 2.52"."""
    counts: Counter[str] = Counter()
    for lines in line_sets:
        counts[describe_set(lines)] += lines.get("count", 1)
    return "; ".join(f"{count} of {text}" if count > 1 else text for text, count in counts.items())


def sizes_of(mode: Entry) -> LineSet:
    return {"b": float(np.linalg.norm(mode["b"])), "h": abs(mode["h"])}


def _without_sign(vector: list[float]) -> tuple[float, ...]:
    """Return a key that a vector shares with its opposite alone: the entries of its outer product with itself."""
    return tuple(np.outer(vector, vector).round(ALIKE_DECIMALS).ravel())


def visible_sets(families: list[Entry]) -> list[LineSet]:
    """Return the families as a micrograph shows them: parallel ones that differ only in signs are one set."""
    groups: dict[tuple, list[Entry]] = {}
    for family in families:
        key = (_without_sign(family["b"]), _without_sign(family["line"]), round(abs(family["h"]), ALIKE_DECIMALS))
        groups.setdefault(key, []).append(family)
    line_sets = []
    for group in groups.values():
        density = sum(1 / family["spacing"] for family in group)
        line_sets.append(sizes_of(group[0]) | {"d": 1 / density, "character": group[0]["character"]})
    return line_sets


def matches(reported: LineSet, predicted: LineSet) -> bool:
    """Whether the predicted lines have all that is reported, within the tolerances."""
    tolerances = {"b": SIZE_TOLERANCE, "h": SIZE_TOLERANCE, "d": reported.get("within", SPACING_TOLERANCE)}
    for key, tolerance in tolerances.items():
        if key in reported and abs(predicted[key] - reported[key]) > tolerance * reported[key] + LENGTH_SLACK:
            return False
    if "character" not in reported:
        return True
    return abs(predicted["character"] - reported["character"]) < CHARACTER_TOLERANCE


def _standard_normal(indices: list[float]) -> Array:
    """Return the unit normal of a plane of a cubic crystal, moved by symmetry into the standard triangle."""
    return np.sort(np.abs(indices)) / np.linalg.norm(indices)


def compare_plane(case: Entry, network: Entry) -> Comparison:
    """Compare a reported habit plane with the network's."""
    cosine = _standard_normal(case["plane"]) @ _standard_normal(network["plane_minus"])
    angle = float(np.degrees(np.arccos(min(cosine, 1))))
    indices = " ".join(f"{index:g}" for index in case["plane"])
    return Comparison(f"({indices})", f"{angle:.1f}° away", is_met=angle <= case.get("within", PLANE_TOLERANCE))


def compare_gliding(case: Entry, gliding_modes: list[Entry]) -> Comparison:
    """Compare a reported gliding disconnection with the predicted ones. It is met if it is the first or the second."""
    reported = "Gliding: " + describe_sets([case["gliding"]])
    for mode, suffix in zip(gliding_modes, ("", ", second"), strict=False):
        if matches(case["gliding"], sizes_of(mode)):
            return Comparison(reported, describe_set(sizes_of(mode)) + suffix, is_met=True)
    return Comparison(reported, describe_set(sizes_of(gliding_modes[0])), is_met=False)


def compare_lines(case: Entry, network: Entry) -> Comparison:
    """Compare reported lines with the network's. Each must occur as often as reported, with few others beside them."""
    is_split = case.get("split", False)
    pattern = network["split"] if is_split else network["pattern"]
    predicted = visible_sets(pattern["families"])

    is_met = True
    for reported in case["lines"]:
        matching = [lines for lines in predicted if matches(reported, lines)]
        if len(matching) != reported.get("count", 1):
            is_met = False

    total_density = sum(1 / lines["d"] for lines in predicted)
    allowed_density = UNREPORTED_FRACTION.get(case.get("others"), 0) * total_density
    for lines in predicted:
        is_reported = any(matches(reported, lines) for reported in case["lines"])
        if not is_reported and 1 / lines["d"] > allowed_density:
            is_met = False

    prefix = "Partials: " if is_split else ""
    return Comparison(prefix + describe_sets(case["lines"]), describe_sets(predicted), is_met)


def compare(case: Entry, result: Entry) -> Comparison:
    """Compare the best network of a case's result with whatever the case reports."""
    best_network = result["networks"][0]
    if "plane" in case:
        return compare_plane(case, best_network)
    if "gliding" in case:
        return compare_gliding(case, result["gliding"])
    return compare_lines(case, best_network)


def main() -> None:
    """Print the table, and how many of its cases are met at each confidence."""
    cases = tomllib.loads(OBSERVATIONS.read_text("utf-8"))
    print("| Interface | Evidence | Reported | Predicted | Met | Confidence |\n|---|---|---|---|---|---|")
    stated: Counter[str] = Counter()
    met: Counter[str] = Counter()
    for name, case in cases.items():
        result = solve(*map(crystal, case["crystals"]), **case["job"]).as_dict()
        reported, predicted, is_met = compare(case, result)
        # The confidence is that of the first network, and says nothing of the gliding modes.
        confidence = "-" if "gliding" in case else result["confidence"]
        stated[confidence] += 1
        met[confidence] += is_met
        verdict = "Yes" if is_met else "**No**"
        print(f"| {name} | {case['evidence']} | {reported} | {predicted} | {verdict} | {confidence} |", flush=True)
    print(f"\n{met.total()} of {len(cases)}")
    for level in ("high", "medium", "low"):
        print(f"{level}: {met[level]} of {stated[level]}")


if __name__ == "__main__":
    main()
