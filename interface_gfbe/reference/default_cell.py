"""The terrace's common cell where the user names none, and the cells that come close to it.

``share`` is as in `construction`.
"""

from dataclasses import dataclass

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.lattice.near_coincidence import DISTORTION_FLOOR
from interface_gfbe.lattice.plane_matching import STRAIN_TOLERANCE, PlaneMatch, determinants, matches_up_to
from interface_gfbe.reference.rounding import SAME_MATRIX, SORT_DECIMALS
from interface_gfbe.reference.state import Side

# The most strain that a cell may need, unless the user sets a limit.
DEFAULT_MAX_STRAIN = 0.15
# A sounder cell may have this many times the area of the smallest.
AREA_WINDOW = 4.0
# The lines' pattern should repeat no sooner than after this many cells, or the cell is nowhere to be seen.
MIN_CELLS_BETWEEN_LINES = 2.0
# A cell that is not 1:1 and has more misfit than this is strained too far to be kept for its size alone. At this misfit
# its lines lie ten spacings apart.
LARGE_MISFIT = 0.1
# It gives way to a cell whose area times misfit is below this fraction of its own.
FAR_BETTER_FRACTION = 0.25
# A cell of half the default's area or less is a rival up to this strain.
RIVAL_STRAIN = 0.2
# So is any cell whose area times misfit is within this factor of the default's.
RIVAL_FACTOR = 1.25
# The most rivals that the warning names.
MAX_RIVALS = 3
# Cells are compared up to this many times the lattice points that the area window allows,
POINTS_MARGIN = 1.3
# but up to no fewer points of the coarser lattice than the first of these, and no more than the second.
FEWEST_POINTS = 16
MOST_POINTS = 40


@dataclass(frozen=True, eq=False)
class Rival:
    """A cell that comes close to the default.

    Attributes:
        match: The cell.
        by_sigma: Whether no cell of its sigma is less strained, so that the user can choose it by its sigma.
        flaw: A word on what is wrong with it, or nothing.
    """

    match: PlaneMatch
    by_sigma: bool
    flaw: str


@dataclass(frozen=True, eq=False)
class _RatedCells:
    """The n cells that are compared, with what counts for and against each. The first is the smallest.

    Attributes:
        in_minus, in_plus: (n, 2, 2) the cells, as coefficients of each plane lattice.
        strain: (n,) the strain that each needs.
        sigma: (n, 2) its lattice points of minus and of plus.
        size: (n,) its area over that of the first, rounded so that equal areas tie.
        misfit: (n,) the relative difference between the two crystals' cells.
        less_symmetric: (n,) whether it breaks the symmetry that the crystals share.
        turned: (n,) whether it turns the stated directions apart, without pairing the lattices point for point.
        crowded: (n,) whether it is too large to fit between its own lines.
        primitive: (n,) whether it is no repeat of a smaller cell.
    """

    in_minus: Array
    in_plus: Array
    strain: Array
    sigma: Array
    size: Array
    misfit: Array
    less_symmetric: Array
    turned: Array
    crowded: Array
    primitive: Array

    @property
    def flaw_rank(self) -> Array:
        """(n,) 0 for a cell with no flaw. Losing symmetry is worse than being turned."""
        return np.where(self.less_symmetric, 2, 0) + np.where(self.turned, 1, 0)

    @property
    def strain_rank(self) -> Array:
        """(n,) the strain in units of its tolerance, so that equal strains tie."""
        return np.round(self.strain / STRAIN_TOLERANCE)

    @property
    def coarse_points(self) -> Array:
        """(n,) the lattice points of the coarser lattice. With more of them, a cell hides misfit from its lines."""
        return self.sigma.min(axis=1)

    @property
    def is_one_to_one(self) -> Array:
        """(n,) whether a cell pairs the lattices point for point."""
        return self.sigma.max(axis=1) == 1

    @property
    def allowed(self) -> Array:
        """(n,) whether a cell may be the default. The smallest always may."""
        allowed = self.primitive & (self.strain <= DEFAULT_MAX_STRAIN + STRAIN_TOLERANCE)
        allowed[0] = True
        return allowed

    def match(self, i: int) -> PlaneMatch:
        return PlaneMatch(self.in_minus[i], self.in_plus[i], float(self.strain[i]))

    def flaw(self, i: int) -> str:
        if self.less_symmetric[i]:
            return "less symmetric"
        return "turned" if self.turned[i] else ""


def _terrace_operations(side: Side) -> Array:
    """Return (k, 2, 2) what the operations of a lattice that keep the terrace do within it, in the frame."""
    operations = side.rotations_in_frame()
    keeps_terrace = np.abs(operations[:, :2, 2]).max(axis=1) < SAME_MATRIX
    in_plane = operations[keeps_terrace, :2, :2]
    # A plane lattice always has a half turn.
    return np.vstack([in_plane, -in_plane])


def shared_symmetry(minus: Side, plus: Side) -> Array:
    """Return the (k, 2, 2) operations within the terrace that both crystals have, in the frame."""
    of_minus = _terrace_operations(minus)
    differences = np.abs(of_minus[:, None] - _terrace_operations(plus)).max(axis=(2, 3))
    return of_minus[(differences < SAME_MATRIX).any(axis=1)]


def _strain_limits(minus: Side, plus: Side, smallest: PlaneMatch) -> Array:
    """Return the most strain that is worth a search, for cells of 1, 2, 3 and so on points of the coarser lattice."""
    areas = np.abs(determinants(np.array([minus.plane_lattice, plus.plane_lattice])))
    smallest_points = min(smallest.sigma)
    most_points = np.clip(round(AREA_WINDOW * POINTS_MARGIN * smallest_points), FEWEST_POINTS, MOST_POINTS)
    points = np.arange(1, most_points + 1)
    # Beyond this strain a cell would not fit once between its own lines.
    limits = np.minimum(RIVAL_STRAIN, 0.5 / points / np.sqrt(areas.max() / areas.min()))
    if smallest_points <= most_points:
        limits[smallest_points - 1] = max(smallest.strain, limits[smallest_points - 1])
    return limits


def _is_primitive(in_minus: Array, in_plus: Array) -> Array:
    """Return a mask of the cells (n, 2, 2) that repeat no smaller one: side by side, their 2 x 2 minors are coprime."""
    rows = np.concatenate([in_minus, in_plus], axis=2)
    minors = rows[:, 0, :, None] * rows[:, 1, None] - rows[:, 1, :, None] * rows[:, 0, None]
    return np.gcd.reduce(minors.reshape(-1, 16), axis=1) == 1


def _rated_cells(minus: Side, plus: Side, smallest: PlaneMatch, share: float) -> _RatedCells:
    """Find and rate the smallest cell, and then all that might replace it or rival it."""
    lattice_minus = minus.plane_lattice
    lattice_plus = plus.plane_lattice
    in_minus, in_plus, strain = matches_up_to(lattice_minus, lattice_plus, _strain_limits(minus, plus, smallest), share)
    is_other = (in_minus != smallest.first).any(axis=(1, 2)) | (in_plus != smallest.second).any(axis=(1, 2))
    in_minus = np.vstack([[smallest.first], in_minus[is_other]])
    in_plus = np.vstack([[smallest.second], in_plus[is_other]])
    strain = np.append(smallest.strain, strain[is_other])

    sigma = np.abs(np.column_stack([determinants(in_minus), determinants(in_plus)]))
    areas = np.abs(determinants((1 - share) * in_minus @ lattice_minus + share * in_plus @ lattice_plus))
    misfit = strain / max(share, 1 - share)
    # Each map takes rows of the terrace of minus to those of plus. It keeps an operation if it commutes with it.
    maps = np.linalg.solve(in_minus @ lattice_minus, in_plus @ lattice_plus)
    symmetry = shared_symmetry(minus, plus)
    commutators = maps[:, None] @ symmetry - symmetry @ maps[:, None]
    turned = (np.abs(maps[:, 0, 1]) > SAME_MATRIX) & (sigma.max(axis=1) > 1)
    lines_per_cell = misfit * np.sqrt(sigma.prod(axis=1))
    return _RatedCells(
        in_minus=in_minus,
        in_plus=in_plus,
        strain=strain,
        sigma=sigma,
        size=np.round(areas / areas[0], SORT_DECIMALS),
        misfit=misfit,
        less_symmetric=np.abs(commutators).max(axis=(1, 2, 3)) > SAME_MATRIX,
        turned=turned,
        crowded=~turned & (lines_per_cell * MIN_CELLS_BETWEEN_LINES > 1),
        primitive=_is_primitive(in_minus, in_plus),
    )


def _rivals(cells: _RatedCells, best: int) -> list[Rival]:
    """Return the rivals of the chosen cell, smallest first. The smallest cell of all is always one."""
    area_times_misfit = cells.size * (DISTORTION_FLOOR + cells.misfit)
    much_smaller = 2 * cells.size <= cells.size[best]
    about_as_good = cells.allowed & (area_times_misfit <= RIVAL_FACTOR * area_times_misfit[best])
    no_more_flawed = cells.flaw_rank <= cells.flaw_rank[best]
    is_rival = cells.primitive & no_more_flawed & (much_smaller | about_as_good)
    is_rival[0] = True
    is_rival[best] = False

    strain_rank = cells.strain_rank
    rivals: dict[tuple[int, int, float], Rival] = {}
    for i in sorted(np.flatnonzero(is_rival).tolist(), key=lambda i: (cells.size[i], strain_rank[i])):
        same_sigma = (cells.sigma == cells.sigma[i]).all(axis=1)
        by_sigma = not same_sigma[best] and strain_rank[i] <= strain_rank[same_sigma].min()
        match = cells.match(i)
        # Cells of one sigma and one strain count as copies.
        rivals.setdefault((*match.sigma, round(match.strain, SORT_DECIMALS)), Rival(match, by_sigma, cells.flaw(i)))
    return list(rivals.values())[:MAX_RIVALS]


def default_cell(minus: Side, plus: Side, smallest: PlaneMatch, share: float) -> tuple[PlaneMatch, list[Rival]]:
    """Return the soundest cell that is not much larger than the smallest, and its rivals.

    In order of weight, a sound cell keeps the symmetry that the crystals share, keeps the stated directions parallel
    (unless it pairs the lattices point for point), and fits between its own lines. Then the fewest points of the
    coarser lattice decide, then a pairing point for point, and then strain. A cell that is still much strained gives
    way to one that fits far better.

    Args:
        minus: The unstrained crystal below the terrace.
        plus: The unstrained crystal above.
        smallest: The smallest cell within `DEFAULT_MAX_STRAIN`.
        share: How the strain is shared.
    """
    cells = _rated_cells(minus, plus, smallest, share)
    ruled_out = ~cells.allowed | (cells.size > AREA_WINDOW)
    # The last key of a lexsort decides first.
    keys = (cells.size, cells.strain_rank, ~cells.is_one_to_one, cells.coarse_points, cells.crowded, cells.flaw_rank)
    order = np.lexsort((*keys, ruled_out))
    best = int(order[0])
    if cells.misfit[best] > LARGE_MISFIT and not cells.is_one_to_one[best]:
        area_times_misfit = cells.size * cells.misfit
        fits_far_better = area_times_misfit < FAR_BETTER_FRACTION * area_times_misfit[best]
        replaces = fits_far_better & ~ruled_out & (cells.less_symmetric <= cells.less_symmetric[best])
        best = next((i for i in order.tolist() if replaces[i]), best)
    return cells.match(best), _rivals(cells, best)


def _rival_text(minus: Side, plus: Side, rival: Rival) -> str:
    """Return the job key that chooses a rival, with its strain and its flaw."""
    match = rival.match
    if rival.by_sigma:
        key = f"reference.sigma = {list(match.sigma)}"
    else:
        labels_minus = [minus.label(row) for row in match.first @ minus.lattice[:2]]
        labels_plus = [plus.label(row) for row in match.second @ plus.lattice[:2]]
        key = f"reference.cell = {[labels_minus, labels_plus]}".replace("'", '"')
    flaw = f", {rival.flaw}" if rival.flaw else ""
    return f"{key} (strain {match.strain:.2g}{flaw})"


def rival_notes(minus: Side, plus: Side, chosen: PlaneMatch, rivals: list[Rival]) -> tuple[str, ...]:
    """Return a warning that gives each rival of the chosen cell as the key that chooses it, if there are any."""
    if not rivals:
        return ()
    noun = "close rivals" if len(rivals) > 1 else "a close rival"
    alternatives = " or ".join(_rival_text(minus, plus, rival) for rival in rivals)
    return (
        f"The terrace's cell, with sigma {chosen.sigma[0]}:{chosen.sigma[1]} and strain {chosen.strain:.2g}, has "
        f"{noun} with other Burgers vectors. Compare {alternatives}.",
    )
