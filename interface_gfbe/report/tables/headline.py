"""A result in a few plain sentences: what lines there are, how far apart, and how sure that is."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from interface_gfbe.lattice.rotations import acute_angle
from interface_gfbe.network.pattern import Family, Pattern
from interface_gfbe.reference.modes import ZERO_LENGTH
from interface_gfbe.reference.operations import is_one_crystal
from interface_gfbe.report.tables.film import film_headline, flat_film_sentence
from interface_gfbe.report.tables.plates import plates_headline
from interface_gfbe.results.confidence import CLOSE_CALL_MARGIN, ERRORS_EXPLAIN_ALL, has_warning, is_ranked_by_potential
from interface_gfbe.results.pseudo_cubic import pseudo_cubic_entries
from interface_gfbe.results.result import Result
from interface_gfbe.solver.lattice_wall import LatticeWall, is_single_crystal
from interface_gfbe.solver.networks import PARALLEL_ANGLE, LineArray, Network

# In degrees. A line this near to its Burgers vector is called a screw, and one this near to perpendicular an edge.
PURE_CHARACTER_TOLERANCE = 10.0
# The most Burgers vectors that a sentence names.
MAX_NAMED_VECTORS = 3

# The words that introduce the lines of each topology.
_TOPOLOGY_PHRASES = {
    "parallel": "parallel",
    "grid": "a grid of",
    "honeycomb": "a honeycomb of",
    "triangular": "a triangular net of",
}


def headline(result: Result) -> str:
    """Return a paragraph that describes the best network of a result, which must have one."""
    sentences = [
        plates_headline(result),
        *_description(result),
        _confidence_sentence(result),
        flat_film_sentence(result),
    ]
    if result.warnings:
        sentences.append("See the warnings.")
    return " ".join(filter(None, sentences))


def _description(result: Result) -> list[str | None]:
    """Return the sentences that say what is on the interface. None stands for one that is not needed."""
    best = result.best
    if result.film is not None:
        return [film_headline(result)]
    if has_warning(result, ERRORS_EXPLAIN_ALL):
        return _within_error_sentences(result)
    if result.lattice_wall is not None:
        return _wall_sentences(result, result.lattice_wall)
    if not best.arrays:
        return [f"{_plane_phrase(best)} needs no lines: the crystals fit on it as they are.", _energy_sentence(result)]
    verb = "may hold" if result.confidence == "low" else "holds"
    return [
        f"{_plane_phrase(best)} {verb} {_pattern_phrase(result.pattern())}.",
        _pseudo_cubic_sentence(best),
        _splitting_sentence(result),
        _compound_partials_sentence(result),
        _energy_sentence(result),
    ]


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
    return f"{', '.join(leading)} and {last}"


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


def seen_arrays(arrays: Sequence[LineArray]) -> list[LineArray]:
    """Return the dislocations among some arrays, with those joined that differ only in the sense of their steps."""
    joined: list[LineArray] = []
    for array in arrays:
        if array.character is None:
            continue
        for i, known in enumerate(joined):
            in_same_sense = array if array.eta @ known.eta > 0 else -array
            is_parallel = acute_angle(array.line, known.line) < PARALLEL_ANGLE
            same_step = np.isclose(abs(array.step_height), abs(known.step_height))
            if is_parallel and same_step and np.allclose(in_same_sense.burgers, known.burgers, atol=ZERO_LENGTH):
                joined[i] = replace(known, eta=known.eta + in_same_sense.eta)
                break
        else:
            joined.append(array)
    return joined


def _vectors_phrase(labels: Sequence[str]) -> str:
    """Return the distinct labels of Burgers vectors as a list in a sentence, cut short if it is long."""
    distinct = list(dict.fromkeys(labels))
    if len(distinct) > MAX_NAMED_VECTORS:
        return _listed([*distinct[: MAX_NAMED_VECTORS - 1], "others"])
    return _listed(distinct)


def _spacing_phrase(arrays: Sequence[LineArray]) -> str:
    """Return how far apart lines lie. If all are parallel, that is the distance from one to the next of any kind."""
    if all(acute_angle(array.line, arrays[0].line) < PARALLEL_ANGLE for array in arrays):
        return f"one every {_lengths_phrase([1 / sum(1 / array.spacing for array in arrays)])}"
    return f"{_lengths_phrase([array.spacing for array in arrays])} apart"


def _pseudo_cubic_sentence(network: Network) -> str | None:
    """Return the Burgers vectors in the first pseudo-cube that there is, or None if no crystal needs one."""
    for side, entries in pseudo_cubic_entries(network).items():
        pairs = zip(entries["arrays"], network.arrays, strict=True)
        labels = [saved["b"] for saved, array in pairs if array.character is not None]
        vectors = f", and b is {_vectors_phrase(labels)}" if labels else ""
        name = getattr(network.reference, side).crystal.name
        return f"In the pseudo-cube of {name} the terrace is {entries['terrace']}{vectors}."
    return None


def _compound_partials_sentence(result: Result) -> str | None:
    """Return a sentence that offers a compound's partials beside the perfect lines, or None if it has none."""
    partials = result.compound_partials
    if partials is None:
        return None
    arrays = seen_arrays(partials.network.arrays)
    lengths = dict.fromkeys(f"{array.mode.burgers_length:.2f}" for array in arrays)
    lines = f"with b of {_listed(list(lengths))} angstrom, {_spacing_phrase(arrays)}"
    if partials.kind == "climb":
        return f"They may split by climb into partials {lines}."
    return f"Partials that change the termination may take their place, {lines}."


def _wall_phrase(wall: LatticeWall, arrays: Sequence[LineArray]) -> str:
    labels = [wall.array_entries(array)["b_indices"] for array in arrays]
    return f"{_vectors_phrase(labels)}, {_spacing_phrase(arrays)}"


def _wall_sentences(result: Result, wall: LatticeWall) -> list[str | None]:
    """Return what a low-angle boundary is, when a Sigma or a twin has named it."""
    lines = _wall_phrase(wall, wall.arrays)
    if wall.margin is not None and wall.margin < CLOSE_CALL_MARGIN:
        lines += f"; or {_wall_phrase(wall, wall.rival)}"
    on_coincidence = "The network further down is only what it needs beyond the coincidence, which holds these lines."
    if not result.best.arrays:
        on_coincidence = "They repeat with the coincidence, so it needs no lines besides."
    return [
        f"This is a low-angle boundary of {wall.angle:.2f} degrees, and so a wall of lattice dislocations: {lines}.",
        on_coincidence,
        _energy_sentence(result),
    ]


def _within_error_sentences(result: Result) -> list[str | None]:
    """Return what a measured boundary is, when its errors alone explain all of its lines."""
    reference = result.reference
    terrace = f"{reference.minus.terrace_label} of {reference.minus.crystal.name}"
    if is_single_crystal(reference):
        what = "one crystal"
    elif is_one_crystal(reference) and result.twin is not None:
        what = f"a twin on {terrace}"
    else:
        what = f"a coherent interface on {terrace}"
    return [
        f"This is {what}, with no lines that the data can show.",
        "The network below is what the measurement would need if it had no errors.",
    ]


def _energy_sentence(result: Result) -> str | None:
    """Return a sentence with the interface energy, if that ranked the networks."""
    energy_model = result.best.energy_model
    if energy_model is None or not is_ranked_by_potential(result):
        return None
    lowest = ", the lowest of the networks tried" if len(result.networks) > 1 else ""
    return f"With {energy_model.source} its energy is {energy_model.energy:.3g} J/m^2{lowest}."


def _confidence_sentence(result: Result) -> str:
    return f"Confidence is {result.confidence}: {result.confidence_reason}."
