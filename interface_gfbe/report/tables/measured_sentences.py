"""A measurement in plain sentences, and the phrases that its tables and pictures share."""

from collections import Counter
from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from interface_gfbe.atoms.analysis.findings import MeasuredFrame, MeasuredInterface, MeasuredLine
from interface_gfbe.atoms.analysis.trajectory.findings import InterfaceMotion
from interface_gfbe.report.tables.phrases import noun_for, parallel_pair
from interface_gfbe.report.tables.table import number
from interface_gfbe.results.measurement import Measurement

# The most interfaces that get a sentence each, and the most modes that one sentence lists.
MAX_SENTENCES = 3
MAX_MODES_IN_SENTENCE = 3
# In angstrom: two lines whose b and h differ by less than this are of one mode.
SAME_MODE = 0.02
# Lines cancel if their summed vectors from start to end are shorter than this fraction of their length.
CANCELLING_FRACTION = 0.05


def counted(count: int, noun: str) -> str:
    """Return a count with its noun, whose plural takes an s, as in "1,200 atoms"."""
    return f"{count:,} {noun_for(count, noun, noun + 's')}"


def left_out(count: int, noun: str) -> str:
    """Return the sentence that tells how many rows a table lacks, or nothing if it has all."""
    return f"The JSON has {counted(count, 'more ' + noun)}." if count else ""


def first_line_numbers(frame: MeasuredFrame) -> list[int]:
    """Return the number of each interface's first line. Lines are counted through the interfaces in order."""
    return [0, *accumulate(len(interface.lines) for interface in frame.interfaces)][:-1]


def line_counts(measurement: Measurement) -> list[int]:
    """Return the number of lines in each frame."""
    return [sum(len(interface.lines) for interface in frame.interfaces) for frame in measurement.frames]


def telling_frame(measurement: Measurement) -> int:
    """Return the place of the frame whose lines are shown: the first, or if that has none, the one with the most."""
    counts = line_counts(measurement)
    return 0 if counts[0] else int(np.argmax(counts))


def frame_words(measurement: Measurement, place: int = 0) -> str:
    """Return " in frame 7" for a title, with the frame's number in the file, or nothing if there is but one frame."""
    return f" in frame {measurement.frame_numbers[place]}" if len(measurement.frames) > 1 else ""


def is_pure_step(line: MeasuredLine) -> bool:
    return line.character is None


def planes_text(interface: MeasuredInterface) -> str:
    return parallel_pair(interface.plane_labels)


def verdict_text(interface: MeasuredInterface) -> str:
    """Return the count of an interface's lines, or "none", or "cannot tell"."""
    if interface.lines:
        return str(len(interface.lines))
    return "none" if interface.verdict == "no lines" else "cannot tell"


def interface_title(frame: MeasuredFrame, interface: MeasuredInterface) -> str:
    """Return an interface's name, or if it has none, a few words that describe it."""
    if interface.name:
        return interface.name
    grains = {grain.number: grain for grain in frame.grains}
    minus, plus = (grains[grain_number] for grain_number in interface.grains)
    if minus.crystal == plus.crystal:
        return f"{interface.disorientation:.1f} deg boundary, {planes_text(interface)}"
    return f"{minus.structure} / {plus.structure}, {planes_text(interface)}"


def lines_by_mode(lines: Sequence[MeasuredLine]) -> list[list[tuple[int, MeasuredLine]]]:
    """Group lines by (b, h) but for its sign, the most numerous first. Each has its sign against its group's first."""
    groups: list[list[tuple[int, MeasuredLine]]] = []
    modes = np.zeros((0, 4))
    for line in lines:
        mode = np.append(line.b, line.h or 0.0)
        differences = np.abs(modes[:, None] - [mode, -mode]).max(axis=2)
        matches = np.argwhere(differences < SAME_MODE)
        if len(matches):
            group, is_reversed = matches[0]
            groups[group].append((-1 if is_reversed else 1, line))
        else:
            groups.append([(1, line)])
            modes = np.vstack([modes, mode])
    return sorted(groups, key=lambda group: -len(group))


def _is_dipole(group: Sequence[tuple[int, MeasuredLine]]) -> bool:
    """Return whether a group is two lines that cross the whole interface and carry nothing together."""
    if len(group) != 2 or any(line.shape != "periodic" for _, line in group):
        return False
    net = sum(sign * (line.points[-1] - line.points[0]) for sign, line in group)
    return bool(np.linalg.norm(net) < CANCELLING_FRACTION * sum(line.length for _, line in group))


def _mode_phrase(group: Sequence[tuple[int, MeasuredLine]]) -> str:
    """Return the count and the mode of some lines, as in "a dipole with b = 1/6[11-2] (1.476 A) and h = 2.087 A"."""
    line = max((line for _, line in group), key=lambda line: round(line.h or 0.0, 3))
    noun = "pure step" if is_pure_step(line) else "line"
    if _is_dipole(group):
        subject = f"a dipole of 2 {noun}s"
    elif all(line.shape == "loop" for _, line in group):
        subject = counted(len(group), "loop") + (" of pure step" if is_pure_step(line) else "")
    else:
        subject = counted(len(group), noun)
    parts = [] if is_pure_step(line) else [f"b = {line.label} ({np.linalg.norm(line.b):.3f} A)"]
    if line.h is not None:
        parts.append(f"h = {number(line.h)} A")
    split = sum(1 for _, line in group if line.partials)
    partials = f", {'all' if split == len(group) > 1 else split} split into partials" if split else ""
    return f"{subject} with {' and '.join(parts)}{partials}"


def _interface_sentence(frame: MeasuredFrame, index: int, where: str = "") -> str:
    """Return what an interface is, and which lines it has. ``where`` names its frame."""
    interface = frame.interfaces[index]
    subject = f"Interface {index}{where}: {interface_title(frame, interface)}."
    if interface.verdict == "cannot tell":
        return f"{subject} Whether it has lines cannot be told. {interface.reason}".strip()
    if not interface.lines:
        return f"{subject} It has no lines."
    groups = lines_by_mode(interface.lines)
    phrases = [_mode_phrase(group) for group in groups[:MAX_MODES_IN_SENTENCE]]
    others = sum(map(len, groups[MAX_MODES_IN_SENTENCE:]))
    if others:
        phrases.append(f"{others} of other modes")
    if len(phrases) > 1:
        phrases[-1] = f"and {phrases[-1]}"
    nodes = f" They meet at {counted(len(interface.nodes), 'node')}." if len(interface.nodes) else ""
    return f"{subject} It has {'; '.join(phrases)}.{nodes}"


def _census(frame: MeasuredFrame) -> str:
    """Return how many interfaces have lines, have none, or leave that open, with their shares of the area."""
    total_area = sum(interface.area for interface in frame.interfaces)
    line_count = sum(len(interface.lines) for interface in frame.interfaces)
    openings = {
        "lines": f"{counted(line_count, 'line')} {noun_for(line_count, 'lies', 'lie')} on",
        "no lines": "There are no lines on",
        "cannot tell": "No discrete lines can be made out on",
    }
    sentences = []
    for verdict, opening in openings.items():
        areas = [interface.area for interface in frame.interfaces if interface.verdict == verdict]
        if areas:
            share = 100 * sum(areas) / total_area
            sentences.append(f"{opening} {counted(len(areas), 'interface')} ({share:.3g}% of the area).")
    reasons = Counter(interface.reason for interface in frame.interfaces if interface.reason)
    for reason, count in reasons.most_common(1):
        if count > 1:
            sentences.append(f"Of those, {count} have this reason: {reason[0].lower()}{reason[1:]}")
    return " ".join(sentences)


def _contents(measurement: Measurement) -> str:
    """Return the sentence that counts the frames, atoms, grains and interfaces."""
    frame = measurement.frames[0]
    subject = "There are"
    if len(measurement.frames) > 1:
        subject = f"{len(measurement.frames):,} frames were measured. The first has"
    elif measurement.frame_numbers[0]:
        subject = f"Frame {measurement.frame_numbers[0]} has"
    structures = Counter(grain.structure for grain in frame.grains)
    grains = " and ".join(f"{counted(count, 'grain')} of {name}" for name, count in structures.items())
    interfaces = counted(len(frame.interfaces), "interface") if frame.interfaces else "no interface"
    return f"{subject} {counted(frame.atoms, 'atom')}, in {grains or 'no grain'} with {interfaces}."


def last_seen(motion: InterfaceMotion) -> int:
    """Return the place of the last frame in which an interface was found."""
    return max(place for place, distance in enumerate(motion.migration) if distance is not None)


def _motion_sentence(measurement: Measurement, motion: InterfaceMotion) -> str:
    """Return how far an interface migrates and slides, and its coupling factor or why it has none."""
    last = last_seen(motion)
    subject = f"Interface {motion.interfaces[0]}"
    if last == 0:
        return f"{subject} was not found again after the first frame."
    distance = motion.migration[last] or 0.0
    shrinking = motion.grains[1 if distance > 0 else 0]
    text = f"{subject} migrates {abs(distance):.2f} A"
    if round(distance, 2):
        text += f" into grain {shrinking}"
    sliding = motion.sliding[last]
    if sliding is not None:
        text += f" and slides {np.linalg.norm(sliding):.2f} A"
    if last < len(measurement.frames) - 1:
        text += f" up to frame {measurement.frame_numbers[last]}, after which it is lost"
    if motion.coupling_factor is None:
        return f"{text}. {motion.reason}".strip()
    error = "" if motion.coupling_error is None else f" +- {number(motion.coupling_error)}"
    return f"{text}. Its coupling factor is {number(motion.coupling_factor)}{error}."


def largest_migration(motion: InterfaceMotion) -> float:
    return max(abs(distance) for distance in motion.migration if distance is not None)


def _motion_paragraphs(measurement: Measurement) -> list[str]:
    """Return the motion of a few interfaces or of the furthest moving, and in which frames there are lines."""
    motions = measurement.motion
    if len(motions) > MAX_SENTENCES:
        furthest = _motion_sentence(measurement, max(motions, key=largest_migration))
        paragraphs = [f"{len(motions)} interfaces were followed, and this one gets furthest. {furthest}"]
    else:
        paragraphs = [_motion_sentence(measurement, motion) for motion in motions]

    counts = line_counts(measurement)
    if max(counts) > min(counts):
        fullest = measurement.frame_numbers[int(np.argmax(counts))]
        with_lines = np.count_nonzero(counts)
        paragraphs.append(
            f"Lines are found in {with_lines} of the {len(counts)} frames. Frame {fullest} has the most, {max(counts)}."
        )
    return paragraphs


def measurement_headline(measurement: Measurement) -> list[str]:
    """Return the paragraphs that say what the atoms hold, which lines are on the interfaces, and how those move."""
    frame = measurement.frames[0]
    paragraphs = [_contents(measurement)]
    if len(frame.interfaces) <= MAX_SENTENCES:
        paragraphs += [_interface_sentence(frame, index) for index in range(len(frame.interfaces))]
    else:
        with_lines = [index for index, interface in enumerate(frame.interfaces) if interface.lines]
        paragraphs.append(_census(frame))
        paragraphs += [_interface_sentence(frame, index) for index in with_lines[:MAX_SENTENCES]]
    paragraphs += _motion_paragraphs(measurement)
    place = telling_frame(measurement)
    if place:
        later = measurement.frames[place]
        index = next(index for index, interface in enumerate(later.interfaces) if interface.lines)
        paragraphs.append(_interface_sentence(later, index, frame_words(measurement, place)))
    return paragraphs
