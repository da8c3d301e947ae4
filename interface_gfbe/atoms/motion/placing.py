"""The atoms of a slab in which lines have swept a patch of the interface.

An atom at x goes to x + f m + c. Here m is its move in a whole passage, and f is 1 on the patch and 0 off it, with a
smooth rise across each line. That alone would leave all of the slip as a shear across the cores, so c, which is
continuous, spreads it evenly into both crystals.
"""

from typing import NamedTuple

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.motion.passage import ABSENT, Passage
from interface_gfbe.atoms.motion.patches import Patch, spread_slip
from interface_gfbe.atoms.motion.tiling import LineAxes
from interface_gfbe.lattice.neighbours import pairs_once, slab_box

# Angstrom of each far end that move as a rigid block. It is more than the range of most potentials.
HELD_THICKNESS = 8.0
# A core is this many times as wide as the larger of |b| and the longest shuffle, so that no two atoms pass each other.
CORE_WIDTH_PER_MOVE = 3.0
# Angstrom: the least width of a core.
LEAST_CORE_WIDTH = 4.0
# Angstrom: atoms this far beyond a core may be pushed aside.
CORE_MARGIN = 3.0
# Two atoms of a core are pushed apart to this fraction of the least distance that their kinds have in the terrace.
LEAST_CONTACT = 0.85
# The most rounds of that pushing, and the overlap in angstrom at which it ends.
MAX_PUSHES = 60
SMALL_OVERLAP = 0.01
# Angstrom: sends a row of atoms that lies exactly on a line to one side of it.
LINE_TIE_BREAK = 1.234e-5


class PlacedAtoms(NamedTuple):
    """The atoms of a slab with lines.

    Attributes:
        edges: (2, 3): of its box, in angstrom.
        positions: (n, 3), not wrapped into the box. Off the patch the interface lies at z = 0.
        sites: (n,): what each holds, as in ``FlatTerrace``.
        held: The z below which, and that above which, the crystals are rigid blocks.
        closest: The least distance between two atoms round the cores.
    """

    edges: Array
    positions: Array
    sites: Array
    held: tuple[float, float]
    closest: float


def core_width(passage: Passage) -> float:
    """Return the width in angstrom over which a line's slip and shuffles are spread at the start."""
    longest_move = max(float(np.linalg.norm(passage.burgers)), passage.largest_shuffle)
    return max(CORE_WIDTH_PER_MOVE * longest_move, LEAST_CORE_WIDTH)


def _pushed_apart(positions: Array, kinds: Array, edges: Array, contacts: Array) -> tuple[Array, float]:
    """Return (n, 3) positions in which the atoms keep ``LEAST_CONTACT``, and the least distance that is left."""
    positions = positions.copy()
    closest = float(contacts.min())
    for _ in range(MAX_PUSHES):
        first, second, vectors = pairs_once(positions, slab_box(edges), 2, float(contacts.max()))
        lengths = np.maximum(np.linalg.norm(vectors, axis=1), LINE_TIE_BREAK)
        closest = float(lengths.min(initial=contacts.max()))
        overlaps = np.maximum(LEAST_CONTACT * contacts[kinds[first], kinds[second]] - lengths, 0)
        if overlaps.max(initial=0) < SMALL_OVERLAP:
            break
        pushes = vectors * (overlaps / lengths / 2)[:, None]
        np.add.at(positions, second, pushes)
        np.add.at(positions, first, -pushes)
    return positions, closest


def _displacements(passage: Passage, edges: Array, patch: Patch, starts: Array, held: tuple[float, float]) -> Array:
    """Return the (n, 3) displacements f m + c, for copies of a passage's atoms that start at these places."""
    moves = np.tile(passage.atoms.moves, (len(starts) // len(passage.atoms.moves), 1))
    burgers = passage.burgers
    half_step = abs(passage.step_height) / 2
    middle = passage.step_height / 2
    width = core_width(passage)
    is_above = starts[:, 2] > middle
    depths = np.maximum(np.abs(starts[:, 2] - middle) - half_step, 0)

    displacements = np.zeros_like(starts)
    for is_on_side, end, sign in ((~is_above, held[0], -1), (is_above, held[1], 1)):
        rigid_depth = abs(end - middle) - half_step
        # The field is read at each atom's own depth, and then at the interface over it.
        points = np.tile(starts[is_on_side], (2, 1))
        points[:, 2] = np.append(depths[is_on_side], np.zeros(is_on_side.sum()))
        spread, swept = np.split(spread_slip(patch, edges, width, rigid_depth, points)[:, None], 2)
        slide = -burgers if sign > 0 else np.zeros(3)
        displacements[is_on_side] = swept * (moves[is_on_side] - slide) - sign * spread * burgers / 2
    return displacements


def place_lines(
    passage: Passage, axes: LineAxes, counts: tuple[int, int], patch: Patch, shear: float = 0.0
) -> PlacedAtoms:
    """Return the atoms of a slab with the lines that bound a patch.

    If the passage conserves atoms, they come in the same order whatever the patch, and each follows its shortest path.

    Args:
        passage: In the terrace's axes.
        axes: Those of the slab, with x along the lines.
        counts: The copies of the terrace's cell along the lines and across them.
        patch: The swept region, in the slab's axes.
        shear: An even shear strain along b, positive if it drives the patch to grow. Without it the far ends are
            offset by the mean slip, so that the slab has no mean shear stress.
    """
    passage = passage.turned(axes.rotation)
    edges = axes.edges(counts)
    translations = axes.translations(counts)
    starts = (translations[:, None] + passage.atoms.starts).reshape(-1, 3)
    held = (float(starts[:, 2].min()) + HELD_THICKNESS, float(starts[:, 2].max()) - HELD_THICKNESS)
    positions = starts + _displacements(passage, edges, patch, starts, held)
    if shear:
        along = passage.burgers * [1, 1, 0] / np.linalg.norm(passage.burgers[:2])
        positions -= shear * np.outer(np.clip(starts[:, 2], *held), along)

    inside_by = patch.inside_by(starts + [0, LINE_TIE_BREAK, 0], edges)
    before, after = np.tile(passage.atoms.sites, (len(translations), 1)).T
    sites = np.where(inside_by > 0, after, before)
    is_present = sites != ABSENT

    reach = core_width(passage) / 2 + CORE_MARGIN
    is_near_step = np.abs(starts[:, 2] - passage.step_height / 2) < abs(passage.step_height) / 2 + reach
    in_core = is_present & is_near_step & (np.abs(inside_by) < reach)
    core_kinds = passage.kinds[sites[in_core]]
    positions[in_core], closest = _pushed_apart(positions[in_core], core_kinds, edges, passage.contacts)
    return PlacedAtoms(edges, positions[is_present], sites[is_present], held, closest)
