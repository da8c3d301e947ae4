"""A result in a few plain sentences: what lines there are, how far apart, and how sure that is."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from interface_gfbe.job.job import settings_of
from interface_gfbe.network.pattern import Family, Pattern
from interface_gfbe.reference.modes import ZERO_LENGTH
from interface_gfbe.results.result import Result
from interface_gfbe.solver.facets import misfit_per_cell
from interface_gfbe.solver.networks import LineArray, Network
from interface_gfbe.solver.validity import range_warnings

# In degrees. A line this near to its Burgers vector is called a screw, and one this near to perpendicular an edge.
PURE_CHARACTER_TOLERANCE = 10.0
# A rival whose cost, misfit or energy is within this fraction of the best network's cannot be told from it.
CLOSE_CALL_FRACTION = 0.1
# A network is a rival only if more than this fraction of its line length is in modes that the best one lacks.
RIVAL_LINE_FRACTION = 0.2

# The words that introduce the lines of each topology.
_TOPOLOGY_PHRASES = {
    "parallel": "parallel",
    "grid": "a grid of",
    "honeycomb": "a honeycomb of",
    "triangular": "a triangular net of",
}


class _RankingMeasure(NamedTuple):
    """The quantity by which networks were ordered: its name in a sentence, and its value for a network."""

    name: str
    value_of: Callable[[Network], float | None]


def headline(result: Result) -> str:
    """Return a paragraph that describes the best network of a result, which must have one."""
    best = result.best
    if not best.arrays:
        return f"{_plane_phrase(best)} needs no lines: the crystals fit on it as they are."
    sentences = [f"{_plane_phrase(best)} holds {_pattern_phrase(result.pattern())}."]
    splitting = _splitting_sentence(result)
    if splitting is not None:
        sentences.append(splitting)
    sentences.append(_certainty_sentence(result))
    if result.warnings:
        sentences.append("See the warnings.")
    return " ".join(sentences)


def character_word(array: LineArray) -> str:
    """Return "screw", "edge" or "mixed", or "step" for lines without a Burgers vector."""
    if array.character is None:
        return "step"
    if array.character < PURE_CHARACTER_TOLERANCE:
        return "screw"
    if array.character > 90 - PURE_CHARACTER_TOLERANCE:
        return "edge"
    return "mixed"


def character_text(array: LineArray) -> str:
    """Return the word for a line's character, with the degrees between line and Burgers vector unless 0 or 90."""
    word = character_word(array)
    if array.character is None or round(array.character, 1) in (0, 90):
        return word
    return f"{word}, {array.character:.1f}"


def _line_noun(array: LineArray) -> str:
    """Return what the lines of an array are called, in the plural."""
    if array.character is None:
        return "steps"
    if abs(array.step_height) > ZERO_LENGTH:
        return "disconnections (dislocations with a step)"
    return "dislocations"


def _lengths_phrase(lengths: Sequence[float]) -> str:
    """Return one or two distinct lengths in angstrom, or the range of more."""
    texts = [f"{length:.1f}" if length < 1000 else f"{length:.0f}" for length in sorted(lengths)]
    distinct = list(dict.fromkeys(texts))
    if len(distinct) > 2:
        return f"{distinct[0]} to {distinct[-1]} angstrom"
    return " and ".join(distinct) + " angstrom"


def _families_phrase(noun: str, families: list[Family], *, with_spacings: bool) -> str:
    """Return a phrase such as "edge dislocations, 59.6 angstrom apart". It has a character only if all share it."""
    characters = {character_word(family.array) for family in families} - {"step"}
    phrase = f"{characters.pop()} {noun}" if len(characters) == 1 else noun
    if with_spacings:
        spacings = [family.array.spacing for family in families]
        phrase += f", {_lengths_phrase(spacings)} apart"
    return phrase


def _listed(phrases: Sequence[str]) -> str:
    """Return phrases as a list in a sentence. Semicolons separate them if they hold commas."""
    *leading, last = phrases
    if not leading:
        return last
    if "," in "".join(phrases):
        return f"{'; '.join(leading)}; and {last}"
    return f"{' '.join(leading)} and {last}"


def _pattern_phrase(pattern: Pattern) -> str:
    """Return a phrase such as "a grid of edge dislocations, 59.6 angstrom apart"."""
    families_by_noun: dict[str, list[Family]] = {}
    for family in pattern.families:
        families_by_noun.setdefault(_line_noun(family.array), []).append(family)
    # Parallel lines and honeycombs are described by the period that one sees, in place of each family's spacing.
    with_spacings = pattern.topology not in ("parallel", "honeycomb")
    kinds = [
        _families_phrase(noun, families, with_spacings=with_spacings) for noun, families in families_by_noun.items()
    ]
    phrase = f"{_TOPOLOGY_PHRASES.get(pattern.topology, 'a net of')} {_listed(kinds)}"

    if pattern.topology == "parallel":
        seen_spacing = pattern.families[0].seen_spacing or 0
        return f"{phrase}, one every {_lengths_phrase([seen_spacing])}"
    if pattern.topology == "honeycomb" and pattern.cell is not None:
        periods = np.linalg.norm(pattern.cell, axis=1).tolist()
        return f"{phrase} that repeats every {_lengths_phrase(periods)}"
    return phrase


def _plane_phrase(network: Network) -> str:
    """Return the subject of the first sentence: the interface, named by the nearest low-index plane of minus."""
    nearest = network.describe_plane()["plane_minus_nearest"]
    plane = f"{nearest['indices']} of {network.reference.minus.crystal.name}"
    if round(nearest["angle"], 1) > 0:
        return f"A plane {nearest['angle']:.1f} degrees from {plane}"
    return f"The plane {plane}"


def _splitting_sentence(result: Result) -> str | None:
    """Return a sentence on the splitting of the lines into partials, or None if they stay whole."""
    energy_model = result.best.energy_model
    relaxed_lines = energy_model.slip if energy_model else None
    if relaxed_lines:
        if not relaxed_lines.fault_share:
            return None
        return f"The lines split into partials, with {relaxed_lines.fault_share:.0%} of the area faulted."

    split = result.split()
    if split is None or not split.fault_share:
        return None
    if split.width is not None:
        return f"At your fault energy the lines split into partials, up to {_lengths_phrase([split.width])} wide."
    if split.critical_fault_energy is None:
        return "The lines split into partials if the fault energy is low."
    if split.critical_fault_energy > 0:
        return f"The lines split into partials if the fault energy is below {split.critical_fault_energy:.3g} J/m^2."
    return None


def _ranking_measure(result: Result) -> _RankingMeasure | None:
    """Return the quantity that ordered the networks, or None if a criterion of the user's did."""
    settings = settings_of(result.job)
    if settings.energy.ranks_by_energy:
        return _RankingMeasure("energy", lambda network: network.total_energy)
    if result.best.misfit_cost is not None:
        return _RankingMeasure("misfit", misfit_per_cell)
    if result.solution_set is not None:
        has_user_function = "own" in result.solution_set.optima
        if has_user_function or settings.natural.criterion != "min-rotation":
            return None
    return _RankingMeasure("cost", lambda network: network.cost)


def _is_rival(other: Network, best: Network) -> bool:
    """Return whether much of the other network's line length is in modes that the best one does without."""
    # (other's arrays, best's arrays): the largest difference in (b, h). A mode and its negative are the same line.
    to_same = np.abs(other.vectors[:, None] - best.vectors).max(axis=2)
    to_opposite = np.abs(other.vectors[:, None] + best.vectors).max(axis=2)
    is_new_mode = np.minimum(to_same, to_opposite).min(axis=1) > ZERO_LENGTH
    line_densities = np.linalg.norm(other.eta, axis=1)
    return bool(line_densities[is_new_mode].sum() > RIVAL_LINE_FRACTION * line_densities.sum())


def _certainty_sentence(result: Result) -> str:
    """Return a sentence on how far the choice of the best network can be trusted."""
    settings = settings_of(result.job)
    if range_warnings(result.best):
        return "That is outside the range of the theory, so separate lines may not be seen."
    energy_model = result.best.energy_model
    if energy_model and energy_model.model and settings.energy.rank_by != "cost":
        energy = f"{energy_model.energy:.3g} J/m^2"
        return f"With {energy_model.source} its energy is {energy}, the lowest of the networks tried."
    if settings.modes.use:
        return "These are the modes that you gave, and geometry sets their spacings."
    measure = _ranking_measure(result)
    if measure is None:
        return "It is the best of the networks tried, by the criterion that you gave."
    return _margin_sentence(result, measure)


def _margin_sentence(result: Result, measure: _RankingMeasure) -> str:
    """Return a sentence on how far the best network is ahead of its nearest rival: another facet, or other lines."""
    if result.facets:
        rival_noun = "plane"
        rivals = list(result.facets[1:])
    else:
        rival_noun = "choice of lines"
        rivals = [other for other in result.networks[1:] if _is_rival(other, result.best)]
    rival_values = [value for value in map(measure.value_of, rivals) if value]
    best_value = measure.value_of(result.best) if rival_values else None
    if not best_value:
        return f"Geometry sets the spacings, but the kind of line is chosen by {measure.name}, which is a rough guide."

    margin = min(rival_values) / best_value - 1
    if margin < CLOSE_CALL_FRACTION:
        percent = max(100 * abs(margin), 0.1)
        return f"This is a close call: another {rival_noun} is within {percent:.2g}% in {measure.name}."
    return (
        f"That is likely, not certain: the next {rival_noun} is {100 * margin:.0f}% higher in {measure.name}, "
        "a rough guide."
    )
