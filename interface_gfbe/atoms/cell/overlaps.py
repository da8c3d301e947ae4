"""For elements and alloys: removing atoms that overlap, and then those that upset an alloy's formula."""

from collections.abc import Sequence

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.cell.balance import CompoundFormula, beyond_whole_formulas
from interface_gfbe.atoms.cell.motif import Motif
from interface_gfbe.lattice.neighbours import close_pairs

# Two atoms overlap when they are nearer than this fraction of their usual distance. Line cores and twist
# boundaries hold pairs at about two thirds of it, which relax well and must stay.
METAL_OVERLAP = 0.6
# Two kinds of site that are never neighbours count as usually this many bonds apart.
FARTHEST_USUAL_DISTANCE = 1.5


class SiteKinds:
    """The k kinds of site in two crystals. Crystals of one compound share theirs.

    Attributes:
        of_site: The kind of each site, counting on from minus through plus.
        compounds: The formula of each crystal that has more than one kind, once.
        in_compound: (k,): whether a kind belongs to one of those.
        usual_distance: (k, k): at which two kinds meet, in angstrom.
    """

    def __init__(self, motifs: Sequence[Motif]) -> None:
        site_labels = [(motif.formula, kind) for motif in motifs for kind in motif.kinds]
        labels = list(dict.fromkeys(site_labels))
        formulas = [formula for formula, _ in labels]
        self.of_site = np.array([labels.index(label) for label in site_labels])
        self.in_compound = np.array([len(formula) > 1 for formula in formulas])
        self.compounds = []
        for formula in dict.fromkeys(formulas):
            if len(formula) > 1:
                kinds = np.array([labels.index((formula, kind)) for kind, _ in formula])
                self.compounds.append(CompoundFormula(kinds, counts=np.array([count for _, count in formula])))

        least = np.full((len(labels), len(labels)), np.inf)
        for motif, kinds in zip(motifs, np.split(self.of_site, [len(motifs[0].kinds)]), strict=True):
            np.minimum.at(least, (kinds[:, None], kinds), motif.bonds)
        shortest_bonds = least.min(axis=0)
        mean_bonds = (shortest_bonds + shortest_bonds[:, None]) / 2
        in_one_compound = np.array([[first == second for first in formulas] for second in formulas])
        within_compound = np.minimum(least, FARTHEST_USUAL_DISTANCE * mean_bonds)
        self.usual_distance = np.where(in_one_compound, within_compound, mean_bonds)


def merge_overlaps(
    positions: Array, kinds: Array, table: SiteKinds, box: Array, periodic_axes: int, min_distance: float | None
) -> tuple[Array, Array]:
    """Remove one atom of each pair that overlaps, the nearest pairs first.

    Two atoms of one kind become one atom midway. Of two unlike atoms the one that is not in a compound goes, or else
    the later one.

    Args:
        positions: (n, 3).
        kinds: (n,): as in the table.
        table: Of the two crystals.
        box: (3, 3) rows.
        periodic_axes: 2 or 3.
        min_distance: In angstrom: nearer atoms overlap. None goes by their usual distance.

    Returns:
        The (n, 3) new positions, and the (n,) mask of the atoms that stay.
    """
    if min_distance is None:
        limits = METAL_OVERLAP * table.usual_distance
    else:
        limits = np.full_like(table.usual_distance, min_distance)
    positions = positions.copy()
    stays = np.ones(len(positions), dtype=bool)
    # A merged atom may overlap another in turn, so the search is repeated.
    while True:
        remaining = np.flatnonzero(stays)
        pairs = close_pairs(positions[remaining], box, periodic_axes, limits.max())
        first = remaining[pairs.first]
        second = remaining[pairs.second]
        overlap = (first < second) & (np.linalg.norm(pairs.vectors, axis=1) < limits[kinds[first], kinds[second]])
        if not overlap.any():
            return positions, stays
        handled: set[int] = set()
        for i, j, vector in zip(first[overlap].tolist(), second[overlap].tolist(), pairs.vectors[overlap], strict=True):
            if i in handled or j in handled:
                continue
            handled |= {i, j}
            if kinds[i] == kinds[j]:
                positions[i] += vector / 2
            first_gives_way = table.in_compound[kinds[j]] and not table.in_compound[kinds[i]]
            stays[i if first_gives_way else j] = False


def surplus_atoms(
    positions: Array, kinds: Array, totals: Array, table: SiteKinds, box: Array, periodic_axes: int
) -> Array:
    """Return the indices of the most crowded atoms whose removal leaves whole formula units.

    Args:
        positions: (n, 3): of the atoms that may be removed.
        kinds: (n,): as in the table.
        totals: (k,): the atoms of each kind in the whole cell.
        table: Of the two crystals.
        box: (3, 3) rows.
        periodic_axes: 2 or 3.
    """
    to_remove = beyond_whole_formulas(totals, table.compounds)
    if not to_remove.any():
        return np.zeros(0, dtype=int)
    first, second, vectors = close_pairs(positions, box, periodic_axes, table.usual_distance.max())
    length_ratios = np.linalg.norm(vectors, axis=1) / table.usual_distance[kinds[first], kinds[second]]
    tightest_first = np.argsort(np.round(length_ratios, 6), kind="stable")
    removed: set[int] = set()
    for i, j in zip(first[tightest_first].tolist(), second[tightest_first].tolist(), strict=True):
        if to_remove[kinds[i]] and i not in removed and j not in removed:
            removed.add(i)
            to_remove[kinds[i]] -= 1
            if not to_remove.any():
                break
    return np.array(sorted(removed), dtype=int)
