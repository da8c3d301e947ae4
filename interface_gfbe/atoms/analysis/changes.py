"""What the atoms did to evenly spaced, whole lines, by name: they split, formed junctions, or bunched."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.analysis.measurement import FoundLines
from interface_gfbe.atoms.analysis.tallies import MAX_MERGED_LINES, MODE_TOLERANCE, PARALLEL_ANGLE, ModeTally
from interface_gfbe.lattice.rotations import acute_angle

# Lines of one array have bunched if two of them are nearer than this fraction of their mean spacing.
BUNCHED_GAP = 0.5

# Gives a (3,) Burgers vector of the reference state as text.
BurgersLabel = Callable[[Array], str]


@dataclass(frozen=True)
class Change:
    """One thing that the atoms did.

    Attributes:
        kind: "split", "junctions" or "bunched".
        predicted: Whether the prediction has it too.
        text: What happened, in words and with its figures.
    """

    kind: str
    predicted: bool
    text: str


def _in_words(items: Sequence[str]) -> str:
    """Return "a", "a and b" or "a, b and c"."""
    if len(items) == 1:
        return items[0]
    return f"{', '.join(items[:-1])} and {items[-1]}"


def _partial_names(found: FoundLines, partials: Sequence[ModeTally], label: BurgersLabel) -> list[str]:
    """Return the distinct Burgers vectors of the lines between faulted terraces that are no whole lines."""
    whole_modes = np.array([sign * lines.vector for lines in found.lines or () for sign in (1, -1)])
    names = []
    for tally in partials:
        if tally.found is not None and np.linalg.norm(whole_modes - tally.vector, axis=1).min() > MODE_TOLERANCE:
            names.append(label(tally.vector[:3]))
    return list(dict.fromkeys(names))


def splits(
    found: FoundLines, partials: Sequence[ModeTally], is_predicted: bool, label: BurgersLabel
) -> Iterator[Change]:
    """Yield a change if lines split on the terrace, and another if they split into a crystal.

    Args:
        found: What the atoms hold.
        partials: The tallies of the lines between faulted terraces.
        is_predicted: Whether those agree with the network's split pattern.
        label: Writes a Burgers vector.
    """
    if found.faulted is not None:
        names = _in_words(_partial_names(found, partials, label) or ["partials"])
        text = f"The lines split on the terrace into {names}. Faults cover {found.faulted.fault_fraction:.0%} of it."
        yield Change("split", predicted=is_predicted, text=text)
    if found.inner_faults:
        side_names = ("minus", "plus")
        places = _in_words(
            [f"{fault.depth:.0f} angstrom into {side_names[fault.side]}" for fault in found.inner_faults]
        )
        text = f"The lines split out of the terrace. Partials drew stacking faults {places}."
        yield Change("split", predicted=False, text=text)


def junctions(tallies: Sequence[ModeTally], label: BurgersLabel) -> Iterator[Change]:
    """Yield one change if any lines were found as segments between junctions."""
    joined = [tally for tally in tallies if tally.length]
    if not joined:
        return
    segments = _in_words([f"{tally.length:.1f} angstrom of {label(tally.vector[:3])}" for tally in joined])
    text = f"The lines formed junctions, three at each node, with segments of {segments}."
    yield Change("junctions", predicted=all(tally.predicted_length for tally in joined), text=text)


def _bunched_from(vector: Array, eta: Array, tallies: Sequence[ModeTally]) -> list[tuple[int, ModeTally]]:
    """Return the fewest predicted modes that run along some lines and sum to them, each after its number of lines.

    Args:
        vector: (4,), the mode of the lines that were found.
        eta: (3,), their eta.
        tallies: Of all modes.
    """
    parallel = [
        tally for tally in tallies if tally.predicted is not None and acute_angle(tally.predicted, eta) < PARALLEL_ANGLE
    ]
    for mode_count in range(1, MAX_MERGED_LINES + 1):
        for parts in combinations(parallel, mode_count):
            modes = np.array([part.vector for part in parts])
            multiples = np.rint(vector @ np.linalg.pinv(modes))
            if np.linalg.norm(multiples @ modes - vector) < MODE_TOLERANCE:
                return [(abs(int(multiple)), part) for multiple, part in zip(multiples, parts, strict=True)]
    return []


def bunches(tallies: Sequence[ModeTally], label: BurgersLabel) -> Iterator[Change]:
    """Yield a change for each mode that several predicted lines merged into, or whose lines drew together."""
    for tally in tallies:
        if tally.found is None or not tally.found.any():
            continue
        name = label(tally.vector[:3])
        parts = _bunched_from(tally.vector, tally.found, tallies) if tally.predicted is None else []
        should_be_even = not (tally.merged or tally.predicted_length)
        if parts:
            summands = _in_words([f"{count} of {label(part.vector[:3])}" for count, part in parts])
            step_height = abs(tally.vector[3])
            step = f" and a step of {step_height:.1f} angstrom" if step_height > MODE_TOLERANCE else ""
            text = f"Lines bunched: {summands} became one, with b = {name}{step}."
            yield Change("bunched", predicted=False, text=text)
        elif should_be_even and tally.gaps is not None and tally.gaps[0] < BUNCHED_GAP:
            spacing = 1 / np.linalg.norm(tally.found)
            least, greatest = (gap * spacing for gap in tally.gaps)
            text = f"Lines of b = {name} bunched: they lie {least:.0f} to {greatest:.0f} angstrom apart."
            yield Change("bunched", predicted=False, text=text)
