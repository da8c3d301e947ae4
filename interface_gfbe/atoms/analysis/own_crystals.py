"""The crystals as a potential has them: their lattice and sites at zero stress, and whether they are stable.

Only total energies and forces are used, in boxes that stay fixed, so any engine serves.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations, product

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.analysis.energy import CRYSTAL_ITERATIONS, EV_PER_AREA
from interface_gfbe.atoms.analysis.stacking_faults import lowest_fault
from interface_gfbe.atoms.cell.motif import Motif, occupy
from interface_gfbe.atoms.model.engine import Engine
from interface_gfbe.atoms.model.scripts import SHAKE
from interface_gfbe.atoms.periodic import least_tilted, wrapped
from interface_gfbe.atoms.snapshot import Snapshot
from interface_gfbe.crystal.crystal import Crystal
from interface_gfbe.errors import InputError
from interface_gfbe.lattice.reduction import reduce_basis

# Strains: the step of the finite differences, the longest step downhill, and the step after which the search ends.
PROBE, LONGEST_STEP, LAST_STEP = 0.004, 0.03, 5e-4
# A cut-off puts small jumps into the energy. Where they spoil an answer, the probe and the last step grow this much.
COARSER = 4
# A crystal that strains by more than this, or whose sites move by this share of the shortest bond, is another crystal.
MOST_STRAIN, MOST_SHIFT = 0.15, 0.3
# GPa: a crystal is unstable if some strain has a modulus below this.
LEAST_MODULUS = 0.05
# eV per atom: a shaken crystal that ends this far below the perfect one has transformed.
TRANSFORMED = 2e-4
# J/m^2: a stacking fault below this is negative beyond the error of its measurement.
NEGATIVE_FAULT = -5e-4
# A crystal with partly occupied sites is sampled with about this many, and a shaken supercell has at most this many.
SAMPLED_SITES, SHAKEN_SITES = 500, 200

_GPA = 10 * EV_PER_AREA
# An orthonormal basis of the symmetric tensors.
_STRAINS = np.array([np.eye(3)[[i]].T @ np.eye(3)[[j]] for i, j in ((0, 0), (1, 1), (2, 2), (1, 2), (0, 2), (0, 1))])
_STRAINS = _STRAINS + _STRAINS.transpose(0, 2, 1)
_STRAINS /= np.linalg.norm(_STRAINS, axis=(1, 2), keepdims=True)


@dataclass(frozen=True, eq=False)
class OwnCrystal:
    """A crystal at a potential's zero stress.

    Attributes:
        crystal: With the potential's lattice and sites, and the symmetry that it had. Partly occupied sites stay put.
        energy: eV per atom.
        moduli: The six eigenvalues of the stiffness in GPa, least first. A cubic crystal has C11 - C12 twice, 2 C44
            three times and C11 + 2 C12.
        fault_energy: Of the lowest stacking fault found, in J/m^2; None if none was found or sought.
        stiffness: (3, 3, 3, 3) in GPa, in the axes of the crystal's cell, with its sites free to shift.
    """

    crystal: Crystal
    energy: float
    moduli: Array
    fault_energy: float | None
    warnings: tuple[str, ...]
    stiffness: Array


def _upright(box: Array) -> Array:
    """The rotation, acting on rows, that lays a right-handed box with a along x and b in the xy plane."""
    axes, upper = np.linalg.qr(box.T)
    return axes * np.sign(np.diag(upper))


def _evaluated(engine: Engine, atoms: Snapshot, strain: Array) -> tuple[float, Snapshot]:
    """The energy and the atoms after a strain and a relaxation inside the box, which may lie in any way."""
    F = np.eye(3) + np.tensordot(strain, _STRAINS, 1)
    box, positions = atoms.box @ F, atoms.positions @ F
    axes = _upright(box)
    tidy = least_tilted(np.tril(box @ axes))
    start = replace(atoms, box=tidy, positions=wrapped(positions @ axes, tidy, 3))
    # A lone atom has nowhere to go, and a landscape spares the engine from reading its potential again.
    if len(atoms) == 1 and np.isfinite(energy := engine.landscape(start)(start.positions)[0]):
        return energy, replace(atoms, box=box, positions=positions)
    relaxed = engine.relax(start, CRYSTAL_ITERATIONS)
    moves = (relaxed.atoms.positions - start.positions) @ np.linalg.inv(tidy)
    moves = (moves - np.rint(moves)) @ tidy @ axes.T
    return relaxed.energy, replace(atoms, box=box, positions=positions + moves - moves.mean(axis=0))


def _energy(engine: Engine, atoms: Snapshot, strain: Array) -> float:
    return _evaluated(engine, atoms, strain)[0]


def _repeated(atoms: Snapshot, count: int) -> Snapshot:
    shifts = np.array(list(product(range(count), repeat=3))) @ atoms.box
    positions = (shifts[:, None] + atoms.positions).reshape(-1, 3)
    return replace(atoms, box=count * atoms.box, positions=positions, types=np.tile(atoms.types, count**3))


def _sample(motif: Motif, species: Sequence[str]) -> Snapshot:
    """The reduced primitive cell, or a supercell with its sites filled at random."""
    box = reduce_basis(motif.lattice) @ motif.lattice
    sites = Snapshot(box * np.sign(np.linalg.det(box)), motif.positions, np.arange(len(motif.kinds)), (), True)
    sites = _repeated(sites, 1 if motif.is_ordered else int(np.ceil(np.cbrt(SAMPLED_SITES / len(sites)))))
    positions, types = occupy(sites.positions, sites.types, [motif], species, 0)
    return Snapshot(sites.box, positions[types >= 0], types[types >= 0], tuple(species), True)


def _span(projector: Array) -> Array:
    values, vectors = np.linalg.eigh(projector)
    return vectors.T[values > 0.5]


def _downhill(energy: Callable[[Array], float], middle: float, free: Array, probe: float) -> Array:
    """Newton's step within the ``free`` strains, from where the energy is ``middle``."""
    near, far = (np.array([[energy(k * probe * own) for k in (n, -n)] for own in free]) for n in (1, 2))
    slope = (8 * near - far) @ [1, -1] / (12 * probe)
    bends = np.diag(near.sum(axis=1) - 2 * middle)
    for i, j in combinations(range(len(free)), 2):
        both = sum(energy(k * probe * (free[i] + free[j])) for k in (1, -1)) - 2 * middle
        bends[i, j] = bends[j, i] = (both - bends[i, i] - bends[j, j]) / 2
    values, vectors = np.linalg.eigh(bends / probe**2)
    step = -vectors @ (slope @ vectors / np.maximum(np.abs(values), 1e-3)) @ free
    return step * min(1, LONGEST_STEP / max(float(np.linalg.norm(step)), 1e-12))


def _curvature(energy: Callable[[Array], float], middle: float, turns: Array, probe: float) -> Array:
    """(6, 6): the energy's second derivatives, from as few strains as the point group allows."""
    averaged = np.einsum("gia,gjb->ijab", turns, turns) / len(turns)
    forms = _span((averaged + averaged.transpose(1, 0, 2, 3)).reshape(36, 36) / 2).reshape(-1, 6, 6)
    rows, values = list[Array](), []
    for strain in (*np.eye(6), *(np.sqrt(0.5) * (a + b) for a, b in combinations(np.eye(6), 2))):
        if np.linalg.matrix_rank([*rows, row := forms @ strain @ strain], 0.02) > len(rows):
            rows.append(row)
            values.append((energy(probe * strain) + energy(-probe * strain) - 2 * middle) / probe**2)
    return np.tensordot(np.linalg.lstsq(np.array(rows), values, rcond=None)[0], forms, 1)


def _symmetrised(crystal: Crystal, moves: Array) -> Array:
    """The part of the sites' fractional moves that keeps the space group."""
    sites, kinds = crystal.positions, np.array([crystal.occupancies.index(own) for own in crystal.occupancies])
    total = np.zeros_like(moves)
    for turn in np.rint(crystal.primitive @ crystal.rotations.transpose(0, 2, 1) @ np.linalg.inv(crystal.primitive)):
        for target in sites[kinds == kinds[0]]:
            gaps = ((sites - sites[0]) @ turn + target)[:, None] - sites
            same = (np.abs(gaps - np.rint(gaps)).max(axis=2) < 1e-4) & (kinds[:, None] == kinds)
            if same.any(axis=1).all():
                total[same.argmax(axis=1)] += moves @ turn
                break
    return total / len(crystal.rotations)


def _rebuilt(crystal: Crystal, start: Snapshot, end: Snapshot, is_ordered: bool) -> Crystal:
    F, positions = np.linalg.solve(start.box, end.box), crystal.positions
    if is_ordered:
        moves = (end.positions @ np.linalg.inv(F) - start.positions) @ np.linalg.inv(crystal.primitive)
        positions = positions + _symmetrised(crystal, moves)
    axes = _upright(crystal.cell @ F)
    cell = np.tril(crystal.cell @ F @ axes)
    primitive, rotations = np.linalg.solve(crystal.centring, cell), axes.T @ crystal.rotations @ axes
    return replace(crystal, cell=cell, primitive=primitive, positions=positions, rotations=rotations)


def _at_zero_stress(engine: Engine, start: Snapshot, free: Array, name: str) -> tuple[float, Snapshot]:
    remedy = "Check that the potential is whole and is meant for this phase, and that lengths are in angstrom."
    try:
        energy, atoms = _evaluated(engine, start, np.zeros(6))
    except InputError as error:
        raise InputError(f"Cannot evaluate {name} with {engine.name}. {error}") from None
    for scale in [1] * 12 + [COARSER] * 20:
        step = _downhill(partial(_energy, engine, atoms), energy, free, scale * PROBE)
        energy, atoms = _evaluated(engine, atoms, step)
        stretches = np.linalg.svd(np.linalg.solve(start.box, atoms.box), compute_uv=False) - 1
        if np.abs(stretches).max() > MOST_STRAIN:
            what = "collapses" if stretches.max() < 0 else "does not bind" if stretches.min() > 0 else "transforms"
            raise InputError(
                f"The potential {engine.name} {what} {name}: its cell changes by over {MOST_STRAIN:.0%}. {remedy}"
            )
        if np.linalg.norm(step) < scale * LAST_STEP:
            return energy, atoms
    raise InputError(
        f"The energy of {name} with {engine.name} is too rough to have a least value. Smooth the potential's cut-off, "
        "or tighten the accuracy of its long-range sum."
    )


def _shaken_gain(engine: Engine, atoms: Snapshot, energy: float) -> float:
    """The most eV per atom that small supercells lose when shaken. Those hold the waves of 2 and 3 cells."""
    gains = []
    for count in [count for count in (2, 3) if count**3 * len(atoms) <= SHAKEN_SITES] or [1]:
        own = _repeated(atoms, count)
        shaken = replace(own, positions=own.positions + np.random.default_rng(0).uniform(-SHAKE, SHAKE, (len(own), 3)))
        gains.append(energy / len(atoms) - _evaluated(engine, shaken, np.zeros(6))[0] / len(own))
    return max(gains)


def _own_crystal(engine: Engine, crystal: Crystal, species: Sequence[str], allow_unstable: bool) -> OwnCrystal:
    motif = Motif.from_crystal(crystal)
    turns = np.einsum("aij,gik,gjl,bkl->gab", _STRAINS, crystal.rotations, crystal.rotations, _STRAINS)
    start = _sample(motif, species)
    energy, atoms = _at_zero_stress(engine, start, _span(turns.mean(axis=0)), crystal.name)
    for probe in (PROBE, COARSER * PROBE):
        matrix = _curvature(partial(_energy, engine, atoms), energy, turns, probe) * _GPA / np.linalg.det(atoms.box)
        if (moduli := np.linalg.eigvalsh(matrix))[0] >= LEAST_MODULUS:
            break
    shifts = np.linalg.norm(atoms.positions @ np.linalg.solve(atoms.box, start.box) - start.positions, axis=1)
    own, reason = _rebuilt(crystal, start, atoms, motif.is_ordered), ""
    if (shift := shifts.max() if motif.is_ordered else np.median(shifts)) > MOST_SHIFT * motif.bonds.min():
        reason = f"its atoms leave their sites by {shift:.2g} angstrom"
    elif moduli[0] < LEAST_MODULUS:
        reason = f"it gives way to a strain, with a modulus of {moduli[0]:.3g} GPa"
    elif motif.is_ordered and (gain := _shaken_gain(engine, atoms, energy)) > TRANSFORMED:
        reason = f"shaken, it transforms and loses {1000 * gain:.2g} meV per atom"
    warnings, fault = [], None
    if reason:
        warnings.append(f"{crystal.name} ({crystal.symbol}) is not stable at 0 K with {engine.name}: {reason}.")
        if not allow_unstable:
            raise InputError(f"{warnings[0]} Take a potential that holds this phase.")
    elif motif.is_ordered and (fault := lowest_fault(engine, atoms, energy, crystal.rotations)):
        plane = np.rint(crystal.cell @ np.linalg.solve(start.box, atoms.box) @ fault.normal).astype(int)
        if fault.energy < NEGATIVE_FAULT:
            warnings.append(
                f"{engine.name} gives {crystal.name} a negative stacking fault, {1000 * fault.energy:.3g} mJ/m^2 on "
                f"({' '.join(map(str, plane // np.gcd.reduce(plane)))}). Faults then spread from an interface and "
                "lower its energy without limit."
            )
    axes = _upright(crystal.cell @ np.linalg.solve(start.box, atoms.box))
    stiffness = np.einsum("ab,aij,bkl->ijkl", matrix, *[axes.T @ _STRAINS @ axes] * 2)
    return OwnCrystal(own, energy / len(atoms), moduli, fault.energy if fault else None, tuple(warnings), stiffness)


def own_crystals(
    engine: Engine, minus: Crystal, plus: Crystal, species: Sequence[str], *, allow_unstable: bool = False
) -> tuple[OwnCrystal, OwnCrystal]:
    """The two crystals as the engine's potential has them. ``species`` are those that the engine was set up for.

    Raises ``InputError`` if the potential cannot evaluate a crystal, collapses it, or does not hold it stable. With
    ``allow_unstable`` the last is a warning. Equal crystals give one and the same object.
    """
    first = _own_crystal(engine, minus, species, allow_unstable)
    return first, first if minus.as_dict() == plus.as_dict() else _own_crystal(engine, plus, species, allow_unstable)
