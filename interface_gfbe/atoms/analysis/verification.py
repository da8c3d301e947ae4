"""The lines that were found in atoms beside the predicted ones, and what does not agree."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe._saved import Saved, fields_from_dict, fields_to_dict, reading
from interface_gfbe._shown import Shown
from interface_gfbe.atoms.analysis.changes import Change, bunches, junctions, splits
from interface_gfbe.atoms.analysis.interfaces.lines import RESOLUTION
from interface_gfbe.atoms.analysis.measurement import FoundLines
from interface_gfbe.atoms.analysis.tallies import (
    ETA_TOLERANCE,
    MODE_TOLERANCE,
    ZERO_ETA,
    ModeTally,
    tally_dipoles,
    tally_lines,
    tally_partials,
    visible_part,
)
from interface_gfbe.lattice.rotations import angle_between
from interface_gfbe.network.geometry import NetworkGeometry
from interface_gfbe.reference.state import Side

# The fraction by which the content along an edge may miss the prediction, beyond ``MODE_TOLERANCE``.
CONTENT_TOLERANCE = 0.02
# Below this sharpness the misfit is spread evenly, as between rigid crystals.
MIN_SHARPNESS = 0.05
# The keys that a saved verification of format 1 may lack.
_OPTIONAL_KEYS = ("cell_energy", "thickness", "thickened", "changes", "partials", "fault_share")

# Checks atoms that are known to hold the network, if there are any. What fails on those too is held against no others.
Control = Callable[[], "Verification | None"]
# Gives the network's split pattern, if it has one: (b, h) in the reference state, and eta in the cell's axes.
Split = Callable[[], tuple[Array, Array] | None]


@dataclass(frozen=True)
class ArrayCheck:
    """The lines of one mode, predicted or found or both. Vectors are in the cell's axes.

    Dipoles have two further rows, one for each sign.

    Attributes:
        label: The Burgers vector in minus.
        b: The Burgers vector in angstrom.
        h: The step in angstrom, which is counted in lattice planes; None where steps cannot be seen.
        predicted_spacing, spacing: None for lines that were not predicted, or not found.
        gaps: The least and the greatest distance between neighbouring lines, if they form an array.
        angle: Degrees between the predicted and the measured line direction.
        merged: The fraction of the lines that was seen as one with others, where the prediction has them that close.
        agrees: Whether these lines are as predicted.
        predicted_length, length: Of a segment between two junctions; None where there are none. A loop has a row of
            its own, with its whole length and no spacing.
    """

    label: str
    b: list[float]
    h: float | None
    predicted_spacing: float | None
    spacing: float | None
    gaps: list[float] | None
    angle: float | None
    merged: float
    agrees: bool
    predicted_length: float | None = None
    length: float | None = None


@dataclass(frozen=True, repr=False)
class Verification(Shown, Saved):
    """What the atoms of a cell hold, beside the prediction. It prints as tables.

    Attributes:
        disagreements: In words: how the atoms differ from the predicted network.
        predicted_content, content: For each edge of the cell, the sum of (b, h) over the lines that cross it.
        plane_spacing: Of the lattice planes of minus that are parallel to the terrace.
        sharpness: 1 if the disregistry is a perfect staircase, 0 if it is a ramp; None without dislocations.
        energy: Of the interface, in J/m^2; None without a potential, or if it has not converged in thickness.
        cell_energy: What the cell that was measured gives, whether it has converged or not.
        thickness, thickened: Of (minus, plus) in that cell, if there was a potential; and whether that was raised.
        lattice_parameters: For each crystal, a, b and c of the ``structure`` and of the ``potential``.
        iterations, max_force: Of the relaxation, and the largest force left, in eV per angstrom.
        unresolved: In words: why it cannot be told whether they differ.
        changes: What the atoms did to evenly spaced, whole lines, each with its ``kind`` and whether it was predicted.
        partials: As ``arrays``, for lines that split on the terrace, beside the network's split pattern. In ``arrays``
            those count as whole lines.
        fault_share: The fraction of the terrace that is then faulted.
        arrays: For each predicted array, what was measured of it. Lengths are in angstrom.
        atoms: The number of atoms in the cell that was measured.
        potential: Its name, or None.
        warnings: What the user should know before relying on the verdict.
    """

    disagreements: list[str]
    arrays: list[ArrayCheck]
    predicted_content: list[list[float]]
    content: list[list[float]] | None
    plane_spacing: float
    sharpness: float | None
    atoms: int = 0
    potential: str | None = None
    energy: float | None = None
    lattice_parameters: dict[str, dict[str, list[float]]] | None = None
    iterations: int = 0
    max_force: float | None = None
    warnings: tuple[str, ...] = ()
    unresolved: tuple[str, ...] = ()
    cell_energy: float | None = None
    thickness: list[float] | None = None
    thickened: bool = False
    changes: list[Change] = field(default_factory=list)
    partials: list[ArrayCheck] = field(default_factory=list)
    fault_share: float | None = None

    @property
    def holds_content(self) -> bool:
        """Whether Burgers circuits round the cell give what is predicted, whichever lines carry it."""
        if self.content is None:
            return False
        return not _content_disagreements(np.array(self.predicted_content), np.array(self.content))

    @property
    def verdict(self) -> str:
        """One of "agrees", "disagrees" and "cannot tell"."""
        if self.disagreements:
            return "disagrees"
        return "cannot tell" if self.unresolved else "agrees"

    @property
    def agrees(self) -> bool:
        """Whether the verdict is "agrees"."""
        return self.verdict == "agrees"

    def as_dict(self) -> dict[str, Any]:
        """Return plain JSON: what ``gfbe verify --json`` prints."""
        return {**self._head("verification"), "agrees": self.agrees, "verdict": self.verdict, **fields_to_dict(self)}

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> "Verification":
        """Return the verification that ``as_dict`` saved."""
        with reading(saved, "verification", "Verify the cell again."):
            return fields_from_dict(cls, saved, optional=_OPTIONAL_KEYS)


def _content_disagreements(predicted: Array, measured: Array) -> list[str]:
    """Return a sentence for each edge's Burgers or step content that misses. Both arguments are (2, 4)."""
    disagreements = []
    for edge, expected, found in zip("ab", predicted, measured, strict=True):
        for name, part in (("Burgers", slice(0, 3)), ("step", slice(3, 4))):
            error = np.linalg.norm((found - expected)[part])
            if error > MODE_TOLERANCE + CONTENT_TOLERANCE * np.linalg.norm(expected[part]):
                disagreements.append(
                    f"The {name} content across edge {edge} is {error:.3g} angstrom off the prediction."
                )
    return disagreements


def _spacing(eta: Array | None) -> float | None:
    return None if eta is None else float(1 / np.linalg.norm(eta))


def _array_check(tally: ModeTally, minus: Side, rotation: Array, has_steps: bool) -> ArrayCheck:
    """Return the row of one mode.

    Args:
        tally: What was predicted and found of it.
        minus: The crystal in whose indices it is labelled.
        rotation: (3, 3), which turns columns from the reference state into the cell.
        has_steps: Whether steps can be seen.
    """
    found = tally.found
    if found is not None and np.abs(found).max() <= ZERO_ETA:
        found = None
    spacing = _spacing(found)

    angle = None
    if tally.predicted is not None and found is not None:
        angle = float(angle_between(tally.predicted, found))
    merged_fraction = min(tally.merged * (spacing or 0), 1.0)
    gaps = None
    if spacing and tally.gaps and merged_fraction < ETA_TOLERANCE:
        gaps = [gap * spacing for gap in tally.gaps]

    return ArrayCheck(
        label=minus.label(tally.vector[:3]),
        b=(rotation @ tally.vector[:3]).tolist(),
        # Adding zero turns -0.0 into 0.0.
        h=float(tally.vector[3]) + 0.0 if has_steps else None,
        predicted_spacing=_spacing(tally.predicted),
        spacing=spacing,
        gaps=gaps,
        angle=angle,
        merged=merged_fraction,
        agrees=tally.agrees,
        predicted_length=tally.predicted_length,
        length=tally.length,
    )


def _mode_in_words(check: ArrayCheck) -> str:
    step = "" if check.h is None else f" and h = {check.h:.3f}"
    return f"b = {check.label}{step}"


def _array_disagreement(check: ArrayCheck) -> str:
    """Return in a sentence what is wrong with the lines of one mode."""
    if check.spacing is None:
        problem = "were predicted but not found"
    elif check.predicted_spacing is None:
        problem = f"were found, {check.spacing:.4g} angstrom apart, but not predicted"
    else:
        problem = (
            f"lie {check.spacing:.4g} angstrom apart for the predicted {check.predicted_spacing:.4g}, and "
            f"{check.angle:.0f} degrees off"
        )
        if check.length and check.predicted_length:
            problem += f", in segments of {check.length:.3g} angstrom for the predicted {check.predicted_length:.3g}"
    return f"Lines of {_mode_in_words(check)} {problem}."


class _PredictedLines(NamedTuple):
    """A predicted network, with its modes in the reference state.

    Attributes:
        geometry: Its lines in the cell.
        vectors: (arrays, 4), their (b, h).
        content: (2, 4), the sum of those over the lines that cross each edge of the atoms' cell.
        to_cell: (4, 4), which turns rows (b, h) into the cell's axes.
    """

    geometry: NetworkGeometry
    vectors: Array
    content: Array
    to_cell: Array

    def in_cell_axes(self, content: Array) -> list[list[float]]:
        return (content @ self.to_cell).tolist()


def _predicted_lines(geometry: NetworkGeometry, edges: Array, rotation: Array) -> _PredictedLines:
    to_cell = np.eye(4)
    to_cell[:3, :3] = rotation.T
    vectors = np.column_stack([geometry.burgers, geometry.steps]) @ to_cell.T
    return _PredictedLines(geometry, vectors, content=edges @ geometry.eta.T @ vectors, to_cell=to_cell)


def _untraceable(reason: str, predicted: _PredictedLines, minus: Side, control: Control) -> Verification:
    """Return the verification of atoms in which the crystals were not found."""
    disagreement = f"No lines could be measured: {reason}."
    verification = Verification(
        disagreements=[disagreement],
        arrays=[],
        predicted_content=predicted.in_cell_axes(predicted.content),
        content=None,
        plane_spacing=minus.layer_spacing,
        sharpness=None,
    )
    known_good = control()
    if known_good is None or known_good.content is not None:
        return verification
    doubt = f"{disagreement} That is so in a cell built to the prediction too. Raise atoms.thickness."
    return replace(verification, disagreements=[], unresolved=(doubt,))


def _partial_tallies(found: FoundLines, predicted: _PredictedLines, split: Split) -> list[ModeTally]:
    """Tally the lines between faulted terraces against the split pattern, or the network if that is of partials."""
    if found.faulted is None:
        return []
    lines = found.faulted.lines
    tallies = tally_partials(visible_part(predicted.vectors, found.has_steps), predicted.geometry.eta, lines)
    if all(tally.agrees for tally in tallies):
        return tallies
    vectors, etas = split() or (np.zeros((0, 4)), np.zeros((0, 3)))
    return tally_partials(visible_part(vectors, found.has_steps), etas, lines)


def _cancelling_lines(
    found: FoundLines, predicted: _PredictedLines, edges: Array, rotation: Array, minus: Side
) -> tuple[list[ArrayCheck], list[str]]:
    """Return the rows of the dipoles and the loops, which no circuit round the cell shows, and their disagreements."""
    checks = []
    disagreements = []
    for tally in tally_dipoles(predicted.vectors, predicted.geometry.eta, found):
        check = _array_check(tally, minus, rotation, found.has_steps)
        checks += [check, _array_check(replace(tally, vector=-tally.vector), minus, rotation, found.has_steps)]
        if tally.predicted is None and tally.found is not None:
            pairs = np.gcd.reduce(np.rint(edges @ tally.found).astype(int))
            dipoles = "A dipole was" if pairs == 1 else f"{pairs} dipoles were"
            disagreements.append(
                f"{dipoles} found, but not predicted: {2 * pairs} lines of opposite signs, with "
                f"{_mode_in_words(check)}. Their Burgers vector is {np.linalg.norm(check.b):.3f} angstrom long."
            )
        elif not tally.agrees:
            disagreements.append(f"{_array_disagreement(check)} They should form dipoles.")
    for lines in found.lines or ():
        for length in lines.loops:
            tally = ModeTally(lines.vector, predicted=None, length=length)
            checks.append(_array_check(tally, minus, rotation, found.has_steps))
            disagreements.append(
                f"A loop with {_mode_in_words(checks[-1])} was found, {length:.0f} angstrom round, but not predicted."
            )
    return checks, disagreements


def _is_spread_evenly(found: FoundLines, checks: Sequence[ArrayCheck]) -> bool:
    """Return whether the borders that were found are no real lines.

    A step shows where its line is, and so does a fault. Without either, only the gathering of the misfit does.
    """
    if found.faulted is not None or found.sharpness is None:
        return False
    has_flat_lines = any(check.spacing and abs(check.h or 0) < MODE_TOLERANCE for check in checks)
    return has_flat_lines and found.sharpness < MIN_SHARPNESS


def _compare_lines(
    predicted: _PredictedLines, found: FoundLines, edges: Array, rotation: Array, minus: Side, split: Split
) -> Verification:
    """Return the verification of traced atoms, before it is asked whether the measurement can be trusted."""
    disagreements = _content_disagreements(predicted.content, found.content)
    content_agrees = not disagreements
    tallies = []
    if found.lines is None:
        disagreements.append(f"No lines could be measured: {found.reason}.")
    else:
        tallies = tally_lines(predicted.geometry, predicted.vectors, found, edges)
    checks = [_array_check(tally, minus, rotation, found.has_steps) for tally in tallies]

    partials = _partial_tallies(found, predicted, split)
    split_as_predicted = content_agrees and bool(partials) and all(tally.agrees for tally in partials)
    if split_as_predicted:
        # Whole lines are then only drawn down the middle of the faults, so they are not held to their places.
        checks = [replace(check, agrees=True) for check in checks if check.predicted_spacing]
    disagreements += [_array_disagreement(check) for check in checks if not check.agrees]

    is_spread = _is_spread_evenly(found, checks)
    if is_spread:
        disagreements.append(f"The misfit is spread evenly, not gathered into lines (sharpness {found.sharpness:.2f}).")

    changes = list(splits(found, partials, split_as_predicted, minus.label))
    has_whole_lines = found.faulted is None and not is_spread
    if has_whole_lines:
        changes += junctions(tallies, minus.label)
        changes += bunches(tallies, minus.label)
    else:
        checks = [replace(check, length=None) for check in checks]
    if found.lines is not None:
        cancelling_checks, cancelling_disagreements = _cancelling_lines(found, predicted, edges, rotation, minus)
        checks += cancelling_checks
        disagreements += cancelling_disagreements

    return Verification(
        disagreements=disagreements,
        arrays=checks,
        predicted_content=predicted.in_cell_axes(predicted.content),
        content=predicted.in_cell_axes(found.content),
        plane_spacing=minus.layer_spacing,
        sharpness=found.sharpness,
        changes=changes,
        partials=[_array_check(tally, minus, rotation, found.has_steps) for tally in partials],
        fault_share=None if found.faulted is None else found.faulted.fault_fraction,
    )


def compare_with_prediction(
    geometry: NetworkGeometry,
    found: FoundLines | str,
    edges: Array,
    rotation: Array,
    minus: Side,
    control: Control,
    split: Split,
) -> Verification:
    """Return the lines that some atoms hold beside the predicted ones, with a verdict. It has no energy yet.

    Args:
        geometry: The predicted lines, in the cell's axes.
        found: What the atoms hold; or in words, why the crystals could not be traced.
        edges: (2, 3), of the atoms' cell.
        rotation: (3, 3), which turns columns from the reference state into the cell.
        minus: The crystal in whose indices Burgers vectors are written.
        control: Called only if the atoms disagree in a way that may be the fault of the measurement.
        split: Called only if the terrace has faults.
    """
    predicted = _predicted_lines(geometry, edges, rotation)
    if isinstance(found, str):
        return _untraceable(found, predicted, minus, control)
    verification = _compare_lines(predicted, found, edges, rotation, minus, split)
    if not verification.disagreements:
        return verification

    if not _content_disagreements(predicted.content, found.content):
        known_good = control()
        if known_good is not None and not known_good.agrees:
            doubt = (
                "The Burgers and step content agree, but the lines of this interface cannot be resolved: the "
                "measurement misses them even in a cell built to the prediction. They are crowded, or the crystals "
                "are too alike."
            )
            return replace(verification, disagreements=[], unresolved=(doubt,), changes=[])

    line_density = np.linalg.norm(geometry.eta, axis=1).sum()
    if line_density > 1 / (2 * RESOLUTION):
        warning = (
            f"There is a line every {1 / line_density:.2g} angstrom, which leaves terraces too small to measure "
            "reliably."
        )
        return replace(verification, warnings=(warning,))
    return verification
