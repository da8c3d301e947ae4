"""Cells of atoms with known grains and lines, made with ASE and numpy alone, and relaxed or heated in LAMMPS."""

import itertools

import numpy as np
from ase import Atoms
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

from interface_gfbe.atoms.frame import AtomFrame
from interface_gfbe.atoms.model.engine import TemperatureSchedule
from interface_gfbe.atoms.snapshot import Snapshot
from interface_gfbe.workflow.job_model import named_model


def axes(x, z):
    """The rotation that takes a crystal's Cartesian directions x and z to the box's."""
    x, z = (np.divide(vector, np.linalg.norm(vector)) for vector in (x, z))
    assert abs(x @ z) < 1e-9
    return np.array([x, np.cross(z, x), z])


def lattice_in(unit, rotation, low, high, shift=(0, 0, 0)):
    """The atoms of a turned crystal with low <= position < high. Its first atom is at ``shift``."""
    cell = unit.cell[:] @ rotation.T
    corners = (np.array(list(itertools.product(*zip(low, high, strict=True)))) - shift) @ np.linalg.inv(cell)
    ranges = [np.arange(np.floor(a) - 1, np.ceil(b) + 2) for a, b in zip(corners.min(0), corners.max(0), strict=True)]
    points = np.stack(np.meshgrid(*ranges), -1).reshape(-1, 1, 3) @ cell
    positions = (points + (unit.positions - unit.positions[0]) @ rotation.T + shift).reshape(-1, 3)
    inside = ((positions >= np.subtract(low, 1e-4)) & (positions < np.subtract(high, 1e-4))).all(axis=1)
    return Atoms(np.tile(unit.numbers, len(points))[inside], positions[inside])


def joined(parts, lengths, too_close=0.0):
    """A slab, periodic along x and y, with z = 0 in its middle. Of two atoms that are too close, one is removed."""
    atoms = sum(parts, Atoms())
    atoms.set_cell([*lengths, np.ptp(atoms.positions[:, 2]) + 30])
    atoms.pbc = [True, True, False]
    atoms.wrap()
    if too_close:
        box = atoms.cell.lengths()
        tree = cKDTree((atoms.positions + 1e-6) % box, boxsize=box)
        del atoms[np.unique(tree.query_pairs(too_close, output_type="ndarray")[:, 1])]
    return atoms


def bicrystal(minus, plus, rotations, lengths, depth, too_close=1.5, shift=(0, 0, 0)):
    """Two rigid crystals that meet at z = 0. The plane z = 0 belongs to minus."""
    lower = lattice_in(minus, rotations[0], [0, 0, -depth], [*lengths, 0.01])
    upper = lattice_in(plus, rotations[1], [0, 0, 0.01], [*lengths, depth], shift)
    return joined([lower, upper], lengths, too_close)


def mirrored(rotation):
    """The orientation of the mirror image in z = 0 of a crystal that has a centre of symmetry."""
    return np.diag([-1, -1, 1]) @ rotation


def stepped_twin(unit, rotation, lengths, depth, height, b, inside, core=4.0):
    """A mirror twin whose boundary lies at z = height where ``inside`` is positive, and at z = 0 elsewhere.

    Raising the boundary turns a slice of plus into minus, which takes the rest of plus along by -b. ``inside`` gives
    the distance in angstrom to the nearest step, so plus moves gradually over a core of that width.
    """
    lower = lattice_in(unit, rotation, [0, 0, -depth], [*lengths, height + 0.01])
    lower = lower[(lower.positions[:, 2] < 0.01) | (inside(lower.positions) > 0)]
    upper = lattice_in(unit, rotation, [0, 0, -depth], [*lengths, -0.01])
    upper.positions[:, 2] *= -1
    upper = upper[(upper.positions[:, 2] > height + 0.01) | (inside(upper.positions) <= 0)]
    width = core + 0.5 * upper.positions[:, 2]
    upper.positions -= np.outer(0.5 + 0.5 * np.tanh(inside(upper.positions) / width), b)
    return joined([lower, upper], lengths, too_close=1.5)


def strip(start, end):
    return lambda points: np.minimum(points[:, 0] - start, end - points[:, 0])


def disc(centre, radius):
    return lambda points: radius - np.linalg.norm(points[:, :2] - centre, axis=1)


def polycrystal(unit, count, edge, seed, noise, too_close=1.7, degrees_apart=None):
    """Periodic Voronoi grains, with the rotation and the centre of each."""
    random = np.random.default_rng(seed)
    centres = max(
        random.random((50, count, 3)) * edge, key=lambda c: cKDTree(c, boxsize=edge).query(c, 2)[0][:, 1].min()
    )
    rotations = Rotation.random(count, random_state=seed).as_matrix()
    if degrees_apart:
        rotations = Rotation.from_rotvec(degrees_apart / np.sqrt(2) * np.eye(3)[:count], degrees=True).as_matrix()
    nearest = cKDTree(centres, boxsize=edge)
    reach = min(edge / 2, 1.2 * edge / np.cbrt(count))
    parts = []
    for number, (centre, rotation) in enumerate(zip(centres, rotations, strict=True)):
        part = lattice_in(unit, rotation, centre - reach, centre + reach, centre)
        part.positions %= edge
        parts.append(part[nearest.query(part.positions)[1] == number])
    positions = np.vstack([part.positions for part in parts]) % edge
    numbers = np.concatenate([part.numbers for part in parts])
    overlapping = cKDTree(positions, boxsize=edge).query_pairs(too_close, output_type="ndarray")[:, 1]
    kept = random.permutation(np.setdiff1d(np.arange(len(positions)), overlapping))
    positions = positions[kept] + random.normal(0, noise, (len(kept), 3))
    return Atoms(numbers[kept], positions, cell=[edge] * 3, pbc=True), rotations, centres


def _snapshot(atoms):
    species, types = np.unique(atoms.get_chemical_symbols(), return_inverse=True)
    periodic = bool(atoms.pbc.all())
    lift = np.array([0, 0, 0 if periodic else 15 - atoms.positions[:, 2].min()])
    positions = atoms.get_positions(wrap=True) + lift
    return Snapshot(atoms.cell[:], positions, types, tuple(species.tolist()), periodic), lift


def relaxed(atoms, potential, iterations=300, hold=None):
    """The atoms after a relaxation, with their energies. Those farther than ``hold`` from z = 0 stay put."""
    start, lift = _snapshot(atoms)
    held = None if hold is None else np.abs(atoms.positions[:, 2:]) > hold
    with named_model(start.species, potential.split()) as model:
        end = model.relax(start, iterations, held=held)
    atoms = atoms.copy()
    atoms.positions = end.atoms.positions - lift
    atoms.arrays["energies"] = end.energies
    return atoms


def heated(atoms, potential, kelvin, steps=600, seed=1):
    """The atoms after Langevin dynamics in their fixed box."""
    start, lift = _snapshot(atoms)
    with named_model(start.species, potential.split()) as model:
        positions = model.anneal(start, TemperatureSchedule((1.25 * kelvin, kelvin), steps, 0.004, seed), len(atoms), 0)
    atoms = atoms.copy()
    atoms.positions = positions - lift
    atoms.arrays.pop("energies", None)
    return atoms


def as_frame(atoms):
    species, types = np.unique(atoms.get_chemical_symbols(), return_inverse=True)
    periodic = tuple(atoms.pbc.tolist())
    energies = atoms.arrays.get("energies")
    return AtomFrame(
        atoms.cell[:], np.zeros(3), periodic, atoms.positions, types, tuple(species.tolist()), energies=energies
    )
