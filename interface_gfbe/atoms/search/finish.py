"""From a thin, clamped slab to a thick one with free surfaces, whose energy has converged."""

from dataclasses import replace

import numpy as np

from interface_gfbe.atoms.analysis.energy import EV_PER_AREA
from interface_gfbe.atoms.model.engine import FORCE_TOLERANCE
from interface_gfbe.atoms.periodic import wrapped
from interface_gfbe.atoms.search.bench import LOOSE_FORCE, Bench
from interface_gfbe.atoms.search.slab import Slab

# The factor by which a slab is deepened, and the greatest depth in angstrom.
DEEPER, MAX_DEPTH = 1.4, 150.0
# Shares of the energy: the gain below which deepening ends, and the most by which two ways of counting may differ.
CONVERGED, AGREED = 1e-3, 5e-3
# A change above this share that is followed by a larger one will not die out.
RUNAWAY = 0.02
# J/m^2: the least energy of which those shares are taken.
SMALL_ENERGY = 0.1
# Angstrom of crystal that is added beyond the converged depth, for a free surface to relax in.
SKIN = 11.0
# Of a bond: the most that an atom of the interface may move when the clamps let go.
STAYED = 0.15


def scale_of(energy: float) -> float:
    """J/m^2: what a share of this energy is taken of."""
    return max(abs(energy), SMALL_ENERGY)


def _with_clamps(slab: Slab, factor: int) -> Slab:
    minus, plus = (replace(half, clamp=factor * half.clamp) for half in slab.halves.both)
    return replace(slab, halves=replace(slab.halves, minus=minus, plus=plus))


def converged(slab: Slab, bench: Bench, max_atoms: int) -> tuple[Slab, float, str]:
    """The slab at the depth beyond which it gains no more, its energy in J/m^2, and a warning or empty text."""
    # A thin clamp lets the mobile atoms feel the vacuum a little, which matters only for the last digits.
    slab, energy, _ = bench.quench(_with_clamps(slab, 2), tightness=10)
    change, cause = np.inf, "Do faults or a new phase spread from the interface?"
    while (depth := DEEPER * slab.depth) <= MAX_DEPTH:
        if 2 * (depth + SKIN) * slab.area * slab.halves.density > max_atoms:
            cause = "Raise atoms.max_atoms."
            break
        before, (slab, energy, _) = energy, bench.quench(slab.resized(depth), tightness=10)
        last, change = change, abs(before - energy)
        if change < CONVERGED * scale_of(energy):
            return slab, energy, ""
        if change > last > RUNAWAY * scale_of(energy):
            break
    amount = (
        f"it still changes by {change:.2g} J/m^2" if change < np.inf else "it cannot be compared with a deeper slab"
    )
    return slab, energy, f"The energy has not converged: at {slab.depth:.0f} angstrom {amount}. {cause}"


def released(slab: Slab) -> Slab:
    """With no clamps: what the mobile atoms end in is a free surface."""
    return _with_clamps(slab, 0)


def freed(slab: Slab, energy: float, bench: Bench, thickness: float) -> tuple[Slab, str]:
    """With a skin of crystal in place of each clamp, relaxed; and a warning or empty text.

    Where the engine has the atoms' own energies, their sum within the skins must confirm the clamped ``energy``.
    """
    thick, count = slab, len(slab.types)
    for side, half in enumerate(slab.halves.both):
        thick = thick.grown(side, int(np.ceil(max(SKIN, thickness - slab.depth) / half.spacing)))
    free = bench.quench(released(thick), tightness=LOOSE_FORCE / FORCE_TOLERANCE)[0]
    atoms = free.atoms
    own = bench.engine.relax(replace(atoms, positions=wrapped(atoms.positions, atoms.box, 2)), 0).energies
    summed = (own[:count].sum() - slab.mobile_energy) * EV_PER_AREA / slab.area
    moves = free.positions[:count] - slab.positions
    moved = np.linalg.norm(moves - slab.disorder @ moves, axis=1) @ slab.disorder
    if moved > STAYED * slab.halves.bond or abs(summed - energy) > AGREED * scale_of(energy):
        change = f"its energy by the atoms' own shares is {summed:.4f} J/m^2" if np.isfinite(summed) else "it moves"
        warning = (
            f"With free surfaces the interface does not stay as it was: {change}. The surfaces are left unrelaxed."
        )
        return released(thick), warning
    return free, ""
