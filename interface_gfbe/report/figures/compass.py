"""Low-index directions of a crystal, as labels and as the arrows of a compass beside a plan view."""

import numpy as np
from matplotlib.axes import Axes

from interface_gfbe._arrays import Array
from interface_gfbe.crystal.crystal import Crystal
from interface_gfbe.crystal.indices import format_direction, nearest_direction
from interface_gfbe.lattice.rotations import acute_angle, unit
from interface_gfbe.report.figures.panels import hide_ticks, panel_inches
from interface_gfbe.report.figures.style import SMALL_FONT, Options
from interface_gfbe.report.figures.wording import with_overbars
from interface_gfbe.solver.networks import Network

# In degrees. Indices that miss the drawn direction by more are marked with ≈.
EXACT_ANGLE = 0.01
# In degrees. A direction that leaves the plane by this much or more is not used for an arrow.
MAX_OUT_OF_PLANE = 45
# In degrees: the least angle between the two arrows of a compass.
MIN_ARROW_ANGLE = 50
# A direction is as good as one twice as long that is this many degrees nearer to the plane. Leaving the plane at all
# costs one doubling more.
DEGREES_PER_DOUBLING = 2.0
# The largest index of a low-index direction.
MAX_INDEX = 4
# In characters: the longest label of any other direction that has room beside an arrow.
MAX_LABEL_LENGTH = 13
# In inches.
ARROW_LENGTH = 0.3

# Of two opposite arrows, the one along this vector is drawn. It is just off the diagonal, so that a diagonal arrow
# is not a tie.
_RIGHT_OR_UP = np.array([1, 0.9999])


def low_indices(max_index: int) -> Array:
    """Return (n, 3): all triples of coprime integers up to this size, of both signs."""
    triples = np.indices((2 * max_index + 1,) * 3).reshape(3, -1).T - max_index
    return triples[np.gcd.reduce(triples, axis=1) == 1]


def _direction_label(indices: Array, crystal: Crystal, degrees_off: float) -> str:
    label = with_overbars(format_direction(indices, crystal))
    return "≈" + label if degrees_off > EXACT_ANGLE else label


def nearest_direction_label(network: Network, direction: Array) -> str:
    """Return the low-index direction of minus that is nearest to a vector in the frame, with ≈ unless it is exact."""
    crystal = network.reference.minus.crystal
    indices = direction @ np.linalg.inv(network.cells[0])
    nearest, angle = nearest_direction(indices, crystal, max_index=MAX_INDEX)
    return _direction_label(nearest, crystal, degrees_off=angle)


def _candidate_indices(crystal: Crystal, lattice_vectors: Array) -> Array:
    """Return the low-index directions, and those of the lattice vectors whose indices are short enough to print."""
    # The indices of a centred lattice's vector are fractions, over the number of lattice points in the cell.
    extra = np.rint(lattice_vectors * round(np.linalg.det(crystal.centring))).astype(np.int64)
    extra = extra // np.gcd.reduce(extra, axis=1, keepdims=True)
    is_short = [len(format_direction(row, crystal)) <= MAX_LABEL_LENGTH for row in extra]
    extra = extra[is_short]
    return np.vstack([low_indices(MAX_INDEX), extra, -extra])


def directions_in_view(crystal: Crystal, cell: Array, axes: Array, lattice_vectors: Array) -> list[tuple[Array, str]]:
    """Choose two simple directions of a crystal that lie in or near the plane of a picture.

    Args:
        crystal: The crystal whose indices are used.
        cell: (3, 3): its cell vectors, as rows in the frame.
        axes: (2, 3): x and y of the picture, in the frame.
        lattice_vectors: (n, 3): the indices of further candidates, such as the vectors in the terrace.

    Returns:
        For each direction, its unit arrow (x, y) and its label. A label starts with ≈ if its direction leaves the
        plane, so that the arrow is only its projection. There is just one if no other is far enough from it.
    """
    indices = _candidate_indices(crystal, lattice_vectors)
    vectors = indices @ cell
    out_of_plane = 90 - acute_angle(vectors, np.cross(*axes))
    projections = vectors @ axes.T

    usable = (projections @ _RIGHT_OR_UP > 0) & (out_of_plane < MAX_OUT_OF_PLANE)
    indices = indices[usable]
    out_of_plane = out_of_plane[usable]
    arrows = unit(projections[usable])
    doublings = np.log2(np.linalg.norm(vectors[usable], axis=1))
    doublings[out_of_plane > EXACT_ANGLE] += 1
    penalty = out_of_plane + DEGREES_PER_DOUBLING * doublings
    # Among equally good directions, the one that points furthest to the right comes first.
    best_first = np.lexsort((-arrows[:, 0].round(6), penalty.round(6)))

    chosen = [best_first[0]]
    for candidate in best_first:
        if abs(arrows[candidate] @ arrows[chosen[0]]) < np.cos(np.radians(MIN_ARROW_ANGLE)):
            chosen.append(candidate)
            break
    return [(arrows[i], _direction_label(indices[i], crystal, degrees_off=out_of_plane[i])) for i in chosen]


def draw_compass(panel: Axes, name: str, directions: list[tuple[Array, str]]) -> None:
    """Draw a crystal's name, and the arrows of ``directions_in_view``, on a panel of any shape."""
    # The panel's coordinates are inches from the foot of the arrows.
    width, height = panel_inches(panel)
    panel.set(xlim=(-0.55, width - 0.55), ylim=(-0.42, height - 0.42))
    hide_ticks(panel, frame=False)
    panel.text(0.02, 1, name, transform=panel.transAxes, va="top", size=SMALL_FONT, weight="bold")
    arrow: Options = {
        "arrowstyle": "-|>,head_length=0.45,head_width=0.2",
        "color": "k",
        "lw": 0.8,
        "shrinkA": 0,
        "shrinkB": 0,
    }
    for (x, y), label in directions:
        tip_x = ARROW_LENGTH * x
        tip_y = ARROW_LENGTH * y
        panel.annotate("", xy=(tip_x, tip_y), xytext=(0, 0), arrowprops=arrow)
        if x > 0.25:
            # The label follows an arrow that points to the right.
            panel.text(tip_x + 0.04, tip_y + 0.04 * y, label, size=SMALL_FONT, va="center")
        else:
            # Any other has its label centred above or below its tip, but within the panel.
            label_x = 0.5 * x - 0.1 if x < -0.1 else 0.5 * x
            label_y = tip_y + 0.09 * np.sign(y)
            panel.text(max(label_x, -0.2), label_y, label, size=SMALL_FONT, ha="center", va="center")
