"""How far a search goes: its efforts, the depth of its slabs and its supercells."""

from dataclasses import dataclass

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.search.halves import Halves
from interface_gfbe.atoms.search.slab import SINGLE, Tiling, edges_of
from interface_gfbe.lattice.reduction import reduce_basis

USUAL_ATOMS = 500
# The first depth is this share of the cell's width, within these bounds in angstrom and above this many bonds.
DEPTH_SHARE, DEPTHS, DEPTH_BONDS = 0.6, (10.0, 24.0), 4
# Bonds by which a supercell's edges grow for its share of the work to fall by 1/e.
GROWTH = 5


@dataclass(frozen=True)
class Effort:
    """Counts of work.

    Attributes:
        work: Forces on single atoms, for a slab of up to ``USUAL_ATOMS``. A larger one gets more in proportion.
        steps: An anneal of something new has between the first two, and one of a low structure between the last two.
        area, cells: A supercell has at most this many square angstrom, or else this many cells.
        finalists: The distinct structures that are thickened, and kept.
        seeds: The most that are built, from the job and so many ``references`` nearby, each with so many ``networks``
            for a step cost, and each of those with so many random ``offsets``.
    """

    work: float
    rounds: int
    steps: tuple[int, int, int]
    area: float
    cells: int
    finalists: int
    seeds: int
    references: int
    networks: int
    offsets: int


EFFORTS = {
    "quick": Effort(4e6, 6, (150, 500, 1000), 60, 2, 3, 16, 3, 3, 1),
    "normal": Effort(30e6, 12, (150, 1200, 4000), 130, 3, 5, 80, 5, 3, 2),
    "thorough": Effort(300e6, 36, (150, 1500, 12000), 260, 6, 8, 250, 8, 4, 4),
}


@dataclass(frozen=True)
class Scope:
    """The effort as it comes out for one interface. ``melting`` is in kelvin."""

    effort: Effort
    work: float
    max_cells: int
    max_atoms: int
    melting: float
    seed: int


def _sides(halves: Halves, tiling: Tiling) -> Array:
    edges = edges_of(halves, tiling)
    return np.sort(np.linalg.norm(reduce_basis(edges) @ edges, axis=1))


def first_depth(halves: Halves) -> float:
    depth = np.clip(DEPTH_SHARE * _sides(halves, SINGLE)[1], *DEPTHS)
    return float(max(depth, DEPTH_BONDS * halves.bond, *(2 * half.spacing for half in halves.both)))


def slab_atoms(halves: Halves, tiling: Tiling, depth: float) -> int:
    """About how many a trial has."""
    height = 2 * depth + sum(half.clamp * half.spacing for half in halves.both)
    return round(height * halves.density * halves.area * tiling[0] * tiling[2])


def supercells(halves: Halves, most: int) -> dict[Tiling, float]:
    """Those of up to so many cells, with their shares of the work.

    They are multiples of the cell and, if that is centred, square or hexagonal, of the upright cell of twice its area.
    The less the edges grow, the larger the share: a short period is the likelier to hold a structure back.
    """
    frames, (a, b) = [SINGLE], halves.edges
    if np.isclose(abs(a @ b), a @ a / 2, rtol=0.02):
        frames.append((1, int(-np.sign(a @ b)), 2))
    elif np.isclose(a @ a, b @ b, rtol=0.02):
        frames.append((2, 1, 1))
    found = {}
    for i, j, k in frames:
        for p, q in np.ndindex(most, most):
            tiling = (p + 1) * i, (q + 1) * j % ((p + 1) * i), (q + 1) * k
            if (cells := tiling[0] * tiling[2]) <= most:
                growth = (_sides(halves, tiling) - _sides(halves, SINGLE)).sum()
                found[tiling] = float(np.exp(-growth / (GROWTH * halves.bond)) / np.sqrt(cells))
    return found
