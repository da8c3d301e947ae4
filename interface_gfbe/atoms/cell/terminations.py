"""Where each crystal can end on a terrace, and the terrace that two such ends make.

Everything here is in the reference state, with z along the terrace normal and lengths in angstrom.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.cell.charges import charges_from_formula
from interface_gfbe.atoms.cell.motif import Motif
from interface_gfbe.crystal.ions import metal_sites
from interface_gfbe.lattice.slides import SAME_LAYER, layer_gaps

# Angstrom: the gaps of two cuts that differ by less are the same.
SAME_CUT_GAP = 1e-4
# Where no gap is as wide as SAME_LAYER, a crystal is cut in those that reach this fraction of its widest.
NEARLY_WIDEST = 0.99
# Added to a fractional coordinate before it is rounded, so that a half always goes the same way.
HALF_TIE_BREAK = 1e-7


@dataclass(frozen=True, eq=False)
class Termination:
    """A cut between two atomic layers.

    Attributes:
        below, above: The formula of the layer on each side, per lattice point.
        gap: Between those layers, in angstrom.
        polar: Whether formal charges give the slab between two such cuts a dipole. If they cannot be guessed,
            whether the kinds of site have different mean heights there. Never for a crystal of metals alone.
        height: Of the top of the layer below.
        anchors: The sites of that layer.
    """

    below: str
    above: str
    gap: float
    polar: bool
    height: float
    anchors: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Terrace:
    """The coherent terrace, with z = 0 midway between the crystals.

    A periodic cell has a second, *reversed* terrace, where the same two cuts meet with plus below.

    Attributes:
        motifs: Of (minus, plus), in place.
        cuts: The height at which each crystal ends.
        numbers: Of the terminations, from 1.
        separation: Between the last layer of minus and the first of plus.
        reversed_lift: How far minus is raised at the reversed terrace.
        reversed_height: Of the middle of that terrace.
        reversed_shift: How far minus is moved along that terrace.
        charge: Of the terrace, per square angstrom.
        continuous: Whether a compound's framework runs through it unbroken.
        van_der_waals: Whether a crystal ends on a closed layer.
    """

    motifs: tuple[Motif, Motif]
    cuts: tuple[float, float]
    numbers: tuple[int, int]
    separation: float
    reversed_lift: float
    reversed_height: float
    reversed_shift: Array = field(default_factory=lambda: np.zeros(3))
    charge: float = 0.0
    continuous: bool = False
    van_der_waals: bool = False


def terminations(motif: Motif) -> list[Termination]:
    """Return every cut within one spacing of lattice planes: those that are not polar first, then the widest."""
    spacing = motif.lattice[2, 2]
    heights = np.round(motif.positions[:, 2] / spacing, 9) % 1 * spacing
    stack = layer_gaps(heights, spacing)
    # The places in the stack of the sites that have a cut above them.
    tops = np.flatnonzero(stack.gaps >= min(SAME_LAYER, NEARLY_WIDEST * stack.gaps.max()))
    # Layer i lies above cut i. The last one may run on into the next period.
    layers = np.split(np.roll(stack.sites, -tops[0] - 1), tops[1:] - tops[0])

    cuts = []
    for number, top in enumerate(tops):
        height = stack.heights[top]
        gap = stack.gaps[top]
        layer_below = layers[number - 1]
        cut = Termination(
            below=_layer_formula(motif, layer_below),
            above=_layer_formula(motif, layers[number]),
            gap=float(gap),
            polar=_is_polar(motif, depths=(height + gap / 2 - heights) % spacing),
            height=float(height),
            anchors=tuple(sorted(layer_below.tolist(), key=lambda site: (motif.kinds[site], site))),
        )
        cuts.append(cut)
    return sorted(cuts, key=lambda cut: (cut.polar, -round(cut.gap, 5), cut.below))


def _layer_formula(motif: Motif, sites: Array) -> str:
    """Return the formula of these sites, such as "O2 Ti"."""
    amounts: dict[str, float] = defaultdict(float)
    for site in sites:
        for element, occupancy in motif.kinds[site]:
            amounts[element] += occupancy
    return " ".join(element if amount == 1 else f"{element}{amount:.3g}" for element, amount in sorted(amounts.items()))


def _is_polar(motif: Motif, depths: Array) -> bool:
    """Return whether one repeat has a dipole, given the (n,) depths of its sites below a cut."""
    mean_depths = []
    for kind, _ in motif.formula:
        is_of_kind = [other == kind for other in motif.kinds]
        mean_depths.append(depths[is_of_kind].mean())
    if np.ptp(mean_depths) <= SAME_LAYER:
        return False
    if metal_sites([element for kind in motif.kinds for element, _ in kind]).all():
        return False
    if len(mean_depths) == 2:
        # Two kinds of site at different heights have a dipole whatever their charges.
        return True
    charges = charges_from_formula(motif)
    if charges is None:
        return True
    return bool(abs(charges @ depths) > SAME_LAYER * np.abs(charges).sum() / 2)


def anchored(motif: Motif, cut: Termination, anchor: int) -> Motif:
    """Return the motif with the top of the layer below a cut at z = 0, and all sites in the repeat below that cut.

    Args:
        motif: The crystal.
        cut: One of its terminations.
        anchor: The site of that layer which is put on the z axis.
    """
    planes_above = np.floor((motif.positions[:, 2] - cut.height - cut.gap / 2) / motif.lattice[2, 2]) + 1
    positions = motif.positions - np.outer(planes_above, motif.lattice[2])
    positions -= [*positions[anchor, :2], cut.height]
    fractions = positions[:, :2] @ np.linalg.inv(motif.lattice[:2, :2])
    positions -= np.rint(fractions + HALF_TIE_BREAK) @ motif.lattice[:2]
    return replace(motif, positions=positions)


def joined_terrace(
    minus: Motif, plus: Motif, cuts: Sequence[Termination], numbers: tuple[int, int], separations: Sequence[float]
) -> Terrace:
    """Return the terrace between two crystals that are in register already.

    Args:
        minus, plus: Each ``anchored`` at its cut.
        cuts: Their terminations.
        numbers: Of those, from 1.
        separations: Between the facing layers, at the first terrace and at the reversed one.
    """
    minus_gap = cuts[0].gap
    plus_gap = cuts[1].gap
    separation, reversed_separation = separations
    minus_lift = -separation / 2
    # The first layer of plus lies one of its own gaps above its anchor.
    plus_lift = separation / 2 - plus_gap
    return Terrace(
        motifs=(
            replace(minus, positions=minus.positions + [0, 0, minus_lift]),
            replace(plus, positions=plus.positions + [0, 0, plus_lift]),
        ),
        cuts=(minus_lift + minus_gap / 2, plus_lift + plus_gap / 2),
        numbers=numbers,
        separation=separation,
        reversed_lift=reversed_separation + separation - (minus_gap + plus_gap),
        reversed_height=plus_lift + reversed_separation / 2,
    )
