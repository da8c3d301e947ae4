"""A result in a few plain sentences: what lines there are, how far apart, and how sure that is."""

from collections.abc import Callable, Sequence

import numpy as np

from interface_gfbe.job.job import settings_of
from interface_gfbe.network.pattern import Family, Pattern
from interface_gfbe.reference.modes import ZERO_LENGTH
from interface_gfbe.results.result import Result
from interface_gfbe.solver.facets import misfit_per_cell
from interface_gfbe.solver.networks import LineArray, Network
from interface_gfbe.solver.validity import range_warnings

# Degrees. A line this near to its Burgers vector is a screw, and one this near to square with it an edge.
PURE_CHARACTER = 10.0
# A rival within this share of the first network's measure cannot be told from it.
CLOSE_RIVAL = 0.1
# A network is a rival only if over this share of its line length is in other modes.
OTHER_LINES = 0.2
_SHAPES = {
    "parallel": "parallel",
    "grid": "a grid of",
    "honeycomb": "a honeycomb of",
    "triangular": "a triangular net of",
}


def character_word(array: LineArray) -> str:
    """One of "screw", "edge", "mixed" and "step"."""
    if array.character is None:
        return "step"
    return "screw" if array.character < PURE_CHARACTER else "edge" if array.character > 90 - PURE_CHARACTER else "mixed"


def character_text(array: LineArray) -> str:
    """For a table: with the degrees between the line and its Burgers vector, unless the word says all."""
    exact = array.character is None or round(array.character, 1) in (0, 90)
    return character_word(array) + ("" if exact else f", {array.character:.1f}")


def _noun(array: LineArray) -> str:
    if array.character is None:
        return "steps"
    return "disconnections (dislocations with a step)" if abs(array.step_height) > ZERO_LENGTH else "dislocations"


def _lengths(values: Sequence[float]) -> str:
    """One, two, or the range of more."""
    texts = list(dict.fromkeys(f"{value:.{int(value < 1000)}f}" for value in sorted(values)))
    return (f"{texts[0]} to {texts[-1]}" if len(texts) > 2 else " and ".join(texts)) + " angstrom"


def _kind(noun: str, families: list[Family], spaced: bool) -> str:
    words = {character_word(family.array) for family in families} - {"step"}
    text = f"{words.pop()} {noun}" if len(words) == 1 else noun
    return f"{text}, {_lengths([family.array.spacing for family in families])} apart" if spaced else text


def _lines(pattern: Pattern) -> str:
    kinds: dict[str, list[Family]] = {}
    for family in pattern.families:
        kinds.setdefault(_noun(family.array), []).append(family)
    named = [_kind(noun, own, pattern.topology not in ("parallel", "honeycomb")) for noun, own in kinds.items()]
    text = f"{_SHAPES.get(pattern.topology, 'a net of')} {('; ' if ',' in ''.join(named) else ' ').join(named[:-1])}"
    text = f"{text}{';' * (',' in text)} and {named[-1]}" if len(named) > 1 else text + named[0]
    if pattern.topology == "parallel":
        return f"{text}, one every {_lengths([pattern.families[0].seen_spacing or 0])}"
    if pattern.topology == "honeycomb" and pattern.cell is not None:
        return f"{text} that repeats every {_lengths(np.linalg.norm(pattern.cell, axis=1).tolist())}"
    return text


def _place(network: Network) -> str:
    nearest = network.describe_plane()["plane_minus_nearest"]
    off = f"{nearest['angle']:.1f} degrees from " * (round(nearest["angle"], 1) > 0)
    return f"{'A plane ' + off if off else 'The plane '}{nearest['indices']} of {network.reference.minus.crystal.name}"


def _ranked_by(result: Result) -> tuple[str, Callable[[Network], float | None]] | None:
    """The name of what ordered the networks, and its value; None where a criterion did."""
    settings = settings_of(result.job)
    if settings.energy.ranks:
        return "energy", lambda network: network.total_energy
    if result.best.misfit_cost is not None:
        return "misfit", misfit_per_cell
    named = result.solution_set is not None and (
        "own" in result.solution_set.optima or settings.natural.criterion != "min-rotation"
    )
    return None if named else ("cost", lambda network: network.cost)


def _differs(other: Network, best: Network) -> bool:
    """Whether much of the other's line length is in modes that the best does without."""
    gaps = np.minimum(*(np.abs(other.vectors[:, None] - sign * best.vectors).max(axis=2) for sign in (1, -1)))
    densities = np.linalg.norm(other.eta, axis=1)
    return bool(densities[gaps.min(axis=1) > ZERO_LENGTH].sum() > OTHER_LINES * densities.sum())


def _certainty(result: Result) -> str:
    settings, ranking = settings_of(result.job), _ranked_by(result)
    if range_warnings(result.best):
        return "That is outside the range of the theory, so separate lines may not be seen."
    if (model := result.best.energy_model) and model.model and settings.energy.rank_by != "cost":
        return f"With {model.source} its energy is {model.energy:.3g} J/m^2, the lowest of the networks tried."
    if settings.modes.use:
        return "These are the modes that you gave, and geometry sets their spacings."
    if ranking is None:
        return "It is the best of the networks tried, by the criterion that you gave."
    (name, measure), habit = ranking, bool(result.facets)
    others = result.facets[1:] if habit else [other for other in result.networks[1:] if _differs(other, result.best)]
    rivals = [value for other in others if (value := measure(other))]
    if not rivals or not (own := measure(result.best)):
        return f"Geometry sets the spacings, but the kind of line is chosen by {name}, which is a rough guide."
    gap, rival = min(rivals) / own - 1, "plane" if habit else "choice of lines"
    if gap < CLOSE_RIVAL:
        return f"This is a close call: another {rival} is within {max(100 * abs(gap), 0.1):.2g}% in {name}."
    return f"That is likely, not certain: the next {rival} is {100 * gap:.0f}% higher in {name}, a rough guide."


def headline(result: Result) -> str:
    """For a result with a network."""
    best = result.best
    if not best.arrays:
        return f"{_place(best)} needs no lines: the crystals fit on it as they are."
    sentences = [f"{_place(best)} holds {_lines(result.pattern())}."]
    if best.energy_model and (relaxed := best.energy_model.slip):
        if relaxed.fault_share:
            sentences.append(f"The lines split into partials, with {relaxed.fault_share:.0%} of the area faulted.")
    elif (split := result.split()) is not None and split.fault_share:
        limit = split.critical_fault_energy
        if split.width is not None:
            sentences.append(
                f"At your fault energy the lines split into partials, up to {_lengths([split.width])} wide."
            )
        elif limit is None or limit > 0:
            low = "low" if limit is None else f"below {limit:.3g} J/m^2"
            sentences.append(f"The lines split into partials if the fault energy is {low}.")
    return " ".join([*sentences, _certainty(result) + " See the warnings." * bool(result.warnings)])
