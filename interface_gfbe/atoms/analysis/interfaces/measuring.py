"""The lines of one facet: which reference state its atoms show, at which smoothing, and each line as a mode of it."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.analysis.findings import MeasuredLine
from interface_gfbe.atoms.analysis.grains.lattices import GrainLattice, LatticeSites
from interface_gfbe.atoms.analysis.interfaces.disregistry import (
    DisregistryField,
    anchor_translations,
    disregistry_field,
)
from interface_gfbe.atoms.analysis.interfaces.facets import Facet
from interface_gfbe.atoms.analysis.interfaces.lines import Border, trace_borders
from interface_gfbe.atoms.analysis.interfaces.plateaus import NoTerracesError, Plateaus, find_plateaus
from interface_gfbe.atoms.analysis.interfaces.references import FacetReference
from interface_gfbe.lattice.rotations import acute_angle
from interface_gfbe.lattice.short_vectors import leading_sign

# The field is smoothed by a Gaussian of at least this many angstrom,
MIN_WIDTH = 2.0
# and of at least this fraction of the terrace's cell, which takes the terrace's own corrugation down to a tenth.
WIDTH_PER_CELL = 0.35
# A frame is warm if its atoms' typical misfit is above this many spacings, which is about a tenth of the way to
# melting. Heat then makes false terraces, so lines are believed only if they stay when the smoothing is widened.
WARM_MISFIT = 0.04
# It is widened by this factor, up to so many times.
WIDENING = 1.6
MAX_WIDENINGS = 3
# A facet that does not join itself needs at least this many faces away from its rim to show a terrace.
MIN_INNER_FACES = 40
# A component of (b, h) below this many angstrom is zero.
ZERO_COMPONENT = 1e-6


@dataclass(frozen=True, eq=False)
class FacetLines:
    """What a facet holds.

    Attributes:
        reference: The reference state whose terraces it shows, or None if it shows none.
        reason: Why it shows none, as a sentence.
        plateaus: Those terraces.
        borders: The lines between them, in the order of ``lines``.
        lines: The lines as they are reported.
        nodes: (m, 3) the points where they meet.
    """

    reference: FacetReference | None
    reason: str = ""
    plateaus: Plateaus | None = None
    borders: tuple[Border, ...] = ()
    lines: tuple[MeasuredLine, ...] = ()
    nodes: Array | None = None


def _census(borders: Sequence[Border]) -> Counter[tuple[int, ...]]:
    """Return how many lines there are of each mode, whichever way they run."""
    return Counter(max(border.jump, border.reversed().jump) for border in borders)


def lasting_lines(
    field: DisregistryField, facet: Facet, reference: FacetReference, is_warm: bool
) -> tuple[Plateaus, list[Border]]:
    """Return a facet's terraces and the lines between them, at the least smoothing that can be believed.

    Raises:
        NoTerracesError: If there are no terraces, or if the lines of a warm frame change with every smoothing.
    """
    # The terraces of a wall are perfect crystal, whatever else is common there.
    shift = None if reference.has_steps or not reference.is_one_piece else np.zeros(len(field.basis))
    width = max(MIN_WIDTH, WIDTH_PER_CELL * reference.cell_length)
    if not is_warm:
        plateaus = find_plateaus(field, facet, width, shift)
        return plateaus, trace_borders(facet, plateaus.jumps)

    finer: tuple[Plateaus, list[Border]] | None = None
    failure = NoTerracesError("its lines change with the smoothing, so heat or disorder may have made them")
    for widenings in range(MAX_WIDENINGS + 1):
        try:
            plateaus = find_plateaus(field, facet, width * WIDENING**widenings, shift)
        except NoTerracesError as error:
            if finer is not None and not reference.has_steps:
                # The lines of a dense wall are smoothed away, but heat cannot make a lattice dislocation.
                return finer
            finer = None
            failure = error
            continue
        borders = trace_borders(facet, plateaus.jumps)
        if not borders:
            return plateaus, borders
        if finer is not None and _census(finer[1]) == _census(borders):
            # The wider smoothing has less noise in the paths.
            return plateaus, borders
        finer = (plateaus, borders)
    raise failure


def _character(burgers: Array, points: Array) -> float | None:
    """Return the mean angle in degrees between a Burgers vector and a path, or None for a pure step."""
    if np.linalg.norm(burgers) < ZERO_COMPONENT:
        return None
    steps = np.diff(points, axis=0)
    return float(np.average(acute_angle(steps, burgers), weights=np.linalg.norm(steps, axis=1)))


def _in_usual_sense(border: Border, basis: Array, to_file: Array) -> Border:
    """Return a line run so that its largest advance is along +x, +y or +z, and a loop so that its step is positive.

    The two lines of a dipole then run the same way, and have opposite b and h.
    """
    if border.shape == "loop":
        mode = np.array(border.jump) @ basis
        step_then_burgers = np.append(mode[3], to_file @ mode[:3])
        is_forward = leading_sign(step_then_burgers[None], ZERO_COMPONENT)[0] > 0
    else:
        is_forward = border.chord[np.abs(border.chord).round(3).argmax()] > 0
    return border if is_forward else border.reversed()


def _reported(facet: Facet, reference: FacetReference, plateaus: Plateaus, borders: Sequence[Border]) -> FacetLines:
    """Return the borders of a facet as lines with exact modes, in the order of their places, and their nodes."""
    basis = plateaus.field.basis
    borders = [_in_usual_sense(border, basis, reference.to_file) for border in borders]
    borders.sort(key=lambda border: tuple(border.points.mean(axis=0).round(0)))
    arms = Counter(end for border in borders for end in (border.start, border.end))
    node_numbers: dict[int | None, int] = {}
    nodes: list[Array] = []
    for border in borders:
        for end, point in ((border.start, border.points[0]), (border.end, border.points[-1])):
            if end is not None and arms[end] > 1 and end not in node_numbers:
                node_numbers[end] = len(nodes)
                nodes.append(point)

    labels = {}
    lines = []
    for border in borders:
        mode = np.array(border.jump) @ basis
        mode[np.abs(mode) < ZERO_COMPONENT] = 0
        if border.jump not in labels:
            labels[border.jump] = (reference.label(mode[:3]), *reference.translation_labels(mode))
        label, t_minus, t_plus = labels[border.jump]
        burgers = reference.to_file @ mode[:3]
        line = MeasuredLine(
            b=burgers,
            h=float(mode[3]) if reference.has_steps else None,
            points=border.points,
            label=label,
            t_minus=t_minus,
            t_plus=t_plus,
            length=border.length,
            character=_character(burgers, border.points),
            shape=border.shape,
            nodes=(node_numbers.get(border.start), node_numbers.get(border.end)),
        )
        lines.append(line)
    return FacetLines(reference, "", plateaus, tuple(borders), tuple(lines), np.array(nodes).reshape(-1, 3))


def measure_facet(
    facet: Facet,
    grains: Sequence[GrainLattice],
    sites: LatticeSites,
    references: Iterable[FacetReference],
    is_warm: bool,
) -> FacetLines:
    """Return the lines of a facet, in the first reference state whose terraces its atoms show.

    Args:
        facet: The facet.
        grains: Its (minus, plus).
        sites: Of all atoms.
        references: The states to try, in order.
        is_warm: Whether the frame's atoms are displaced by heat.
    """
    least_inner_faces = 1 if len(facet.periods) else MIN_INNER_FACES
    if facet.is_inner.sum() < least_inner_faces:
        return FacetLines(None, "It is too small to show a terrace away from its rim.")
    translations = None
    reason = ""
    for reference in references:
        if translations is None:
            translations = np.array([anchor_translations(facet.mesh, side, grains[side], sites) for side in (0, 1)])
        field = disregistry_field(facet.mesh, grains, sites, translations, reference, is_warm)
        try:
            plateaus, borders = lasting_lines(field, facet, reference, is_warm)
        except NoTerracesError as error:
            reason = reason or f"Against the nearest reference state ({reference.description}), {error}."
            continue
        return _reported(facet, reference, plateaus, borders)
    return FacetLines(None, reason or "It is a general interface: no coherent reference state lies near it.")
