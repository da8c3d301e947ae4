"""A crystal as a model has it: its lattice and sites at zero stress, its elastic constants, and its stability."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.analysis.stacking_faults import lowest_fault
from interface_gfbe.atoms.cell.motif import Motif
from interface_gfbe.atoms.cell.occupation import occupy
from interface_gfbe.atoms.model.elastic_constants import (
    COARSE_FACTOR,
    PROBE_STRAIN,
    STRAIN_BASIS,
    RelaxedCell,
    at_zero_stress,
    stiffness_from_energies,
    stiffness_from_stresses,
    unrelaxed_energy,
    upright_rotation,
)
from interface_gfbe.atoms.model.limits import SHAKE_AMPLITUDE
from interface_gfbe.atoms.model.model import Model
from interface_gfbe.atoms.snapshot import Snapshot
from interface_gfbe.crystal.crystal import Crystal
from interface_gfbe.lattice.reduction import reduce_basis

# A lattice parameter that differs from the model's by more than this fraction is pointed out.
LATTICE_MISMATCH = 5e-4
# A crystal whose sites move by more than this fraction of its shortest bond has become another crystal.
MAX_SITE_SHIFT = 0.3
# A crystal is unstable if some strain has a modulus below this, in GPa.
MIN_MODULUS = 0.05
# A shaken crystal that ends more than this many eV per atom below the perfect one has transformed.
TRANSFORMATION_ENERGY = 2e-4
# A stacking fault below this many J/m^2 is negative beyond the error of its measurement.
NEGATIVE_FAULT_ENERGY = -5e-4
# A crystal with partly occupied sites is sampled with at least this many sites.
SAMPLED_SITES = 500
# A supercell is shaken only if it has at most this many atoms, which keeps the check quick.
MAX_SHAKEN_ATOMS = 200
# A symmetry operation maps one site onto another if their fractional coordinates then agree to this.
SAME_SITE = 1e-4


@dataclass(frozen=True, eq=False)
class StressFreeCrystal:
    """A crystal at a model's zero stress.

    Attributes:
        crystal: With the model's lattice and sites, and the symmetry that it had. Partly occupied sites stay put.
        energy: In eV per atom.
        stiffness: (3, 3, 3, 3) in GPa, in the axes of the crystal's cell, with its sites free to shift.
        moduli: The six eigenvalues of the stiffness in GPa, least first. A cubic crystal has C11 - C12 twice, 2 C44
            three times and C11 + 2 C12 once.
        is_stable: Whether the model holds this phase at 0 K.
        fault_energy: Of the lowest stacking fault found, in J/m^2. None if none was found or sought.
        warnings: That the crystal is unstable, or has a negative stacking fault.
    """

    crystal: Crystal
    energy: float
    stiffness: Array
    moduli: Array
    is_stable: bool
    fault_energy: float | None
    warnings: tuple[str, ...]


def lattice_mismatch(crystal: Crystal, stress_free: Crystal) -> float:
    """Return the largest fraction by which a crystal's a, b or c differs from that of the stress-free one."""
    return float(np.abs(np.divide(crystal.parameters[:3], stress_free.parameters[:3]) - 1).max())


def _supercell(atoms: Snapshot, count: int) -> Snapshot:
    """Return ``count`` copies of a periodic cell along each of its edges."""
    shifts = np.array(list(product(range(count), repeat=3))) @ atoms.box
    positions = (shifts[:, None] + atoms.positions).reshape(-1, 3)
    return replace(atoms, box=count * atoms.box, positions=positions, types=np.tile(atoms.types, count**3))


def _sample_cell(motif: Motif, species: Sequence[str]) -> Snapshot:
    """Return the reduced primitive cell; or, if some sites are partly occupied, a supercell filled at random."""
    box = reduce_basis(motif.lattice) @ motif.lattice
    right_handed_box = box * np.sign(np.linalg.det(box))
    # Until the sites are filled, a "type" is the number of a site of the motif.
    sites = Snapshot(right_handed_box, motif.positions, np.arange(len(motif.kinds)), (), periodic=True)
    copies = 1 if motif.is_ordered else int(np.ceil(np.cbrt(SAMPLED_SITES / len(sites))))
    sites = _supercell(sites, copies)
    positions, types = occupy(sites.positions, sites.types, [motif], species, 0)
    is_filled = types >= 0
    return Snapshot(sites.box, positions[is_filled], types[is_filled], tuple(species), periodic=True)


def _symmetrised(crystal: Crystal, displacements: Array) -> Array:
    """Return the part of the sites' (n, 3) fractional displacements that keeps the space group.

    It is their mean over the group. A ``Crystal`` holds only the rotations, so for each of them the translation is
    found by trying every site that the first could be mapped to.
    """
    sites = crystal.positions
    kinds = np.array([crystal.occupancies.index(occupancy) for occupancy in crystal.occupancies])
    is_same_kind = kinds[:, None] == kinds
    to_fractions = np.linalg.inv(crystal.primitive)
    fractional_rotations = np.rint(crystal.primitive @ crystal.rotations.transpose(0, 2, 1) @ to_fractions)
    total = np.zeros_like(displacements)
    for rotation in fractional_rotations:
        for image_of_first in sites[kinds == kinds[0]]:
            images = (sites - sites[0]) @ rotation + image_of_first
            gaps = images[:, None] - sites
            lands_on = (np.abs(gaps - np.rint(gaps)).max(axis=2) < SAME_SITE) & is_same_kind
            if lands_on.any(axis=1).all():
                total[lands_on.argmax(axis=1)] += displacements @ rotation
                break
    return total / len(crystal.rotations)


def _deformed_crystal(crystal: Crystal, start: Snapshot, end: Snapshot, is_ordered: bool) -> Crystal:
    """Return the crystal with the deformation and the site shifts that took its sample cell from start to end."""
    deformation = np.linalg.solve(start.box, end.box)
    positions = crystal.positions
    if is_ordered:
        shifts = end.positions @ np.linalg.inv(deformation) - start.positions
        positions = positions + _symmetrised(crystal, shifts @ np.linalg.inv(crystal.primitive))
    upright = upright_rotation(crystal.cell @ deformation)
    cell = np.tril(crystal.cell @ deformation @ upright)
    return replace(
        crystal,
        cell=cell,
        primitive=np.linalg.solve(crystal.centring, cell),
        positions=positions,
        rotations=upright.T @ crystal.rotations @ upright,
    )


def _stiffness_matrix(cell: RelaxedCell, rotations: Array) -> Array:
    """Return the (6, 6) stiffness in GPa, from stresses if the model has them."""
    if cell.has_stress():
        return stiffness_from_stresses(cell, rotations)
    matrix = stiffness_from_energies(cell, rotations, PROBE_STRAIN)
    if np.linalg.eigvalsh(matrix)[0] < MIN_MODULUS:
        # A jump in the energy can pass for an instability, but weighs less at a larger strain.
        matrix = stiffness_from_energies(cell, rotations, COARSE_FACTOR * PROBE_STRAIN)
    return matrix


def _gain_when_shaken(cell: RelaxedCell) -> float:
    """Return the most eV per atom that small supercells lose when they are shaken and relaxed.

    They hold the phonons whose wavelength is two or three cells. Each is compared with the same supercell unshaken,
    since the error of a long-range sum depends on the box.
    """
    counts = [count for count in (2, 3) if count**3 * len(cell.atoms) <= MAX_SHAKEN_ATOMS]
    gains = []
    for count in counts or [1]:
        perfect = _supercell(cell.atoms, count)
        shake = np.random.default_rng(0).uniform(-SHAKE_AMPLITUDE, SHAKE_AMPLITUDE, (len(perfect), 3))
        shaken = RelaxedCell.of(cell.model, replace(perfect, positions=perfect.positions + shake))
        gains.append((unrelaxed_energy(cell.model, perfect) - shaken.energy) / len(perfect))
    return max(gains)


def _why_unstable(motif: Motif, start: Snapshot, cell: RelaxedCell, least_modulus: float) -> str:
    """Return the reason why the model does not hold this crystal at 0 K, or "" if it does."""
    undeformed = cell.atoms.positions @ np.linalg.solve(cell.atoms.box, start.box)
    shifts = np.linalg.norm(undeformed - start.positions, axis=1)
    # In a random alloy a few atoms may move far though the crystal stands.
    shift = shifts.max() if motif.is_ordered else np.median(shifts)
    if shift > MAX_SITE_SHIFT * motif.bonds.min():
        return f"its atoms leave their sites by {shift:.2g} angstrom"
    if least_modulus < MIN_MODULUS:
        return f"it gives way to a strain, with a modulus of {least_modulus:.3g} GPa"
    if motif.is_ordered:
        gain = _gain_when_shaken(cell)
        if gain > TRANSFORMATION_ENERGY:
            return f"shaken, it transforms and loses {1000 * gain:.2g} meV per atom"
    return ""


def relax_crystal(model: Model, crystal: Crystal) -> StressFreeCrystal:
    """Return the crystal at the model's zero stress. Callers use ``Model.stress_free``, which remembers the result."""
    motif = Motif.from_crystal(crystal)
    start = _sample_cell(motif, model.species)
    cell = at_zero_stress(model, start, crystal.rotations, crystal.name)
    deformed_cell = crystal.cell @ np.linalg.solve(start.box, cell.atoms.box)
    matrix = _stiffness_matrix(cell, crystal.rotations)
    moduli = np.linalg.eigvalsh(matrix)

    warnings = []
    fault = None
    instability = _why_unstable(motif, start, cell, moduli[0])
    if instability:
        warnings.append(f"{crystal.name} ({crystal.symbol}) is not stable at 0 K with {model.name}: {instability}.")
    elif motif.is_ordered:
        fault = lowest_fault(model, cell.atoms, cell.energy, crystal.rotations)
    if fault is not None and fault.energy < NEGATIVE_FAULT_ENERGY:
        plane = np.rint(deformed_cell @ fault.normal).astype(int)
        indices = " ".join(map(str, plane // np.gcd.reduce(plane)))
        warnings.append(
            f"{model.name} gives {crystal.name} a negative stacking fault, {1000 * fault.energy:.3g} mJ/m^2 on "
            f"({indices}). Faults then spread from an interface and lower its energy without limit."
        )

    upright = upright_rotation(deformed_cell)
    basis = upright.T @ STRAIN_BASIS @ upright
    return StressFreeCrystal(
        crystal=_deformed_crystal(crystal, start, cell.atoms, motif.is_ordered),
        energy=cell.energy / len(cell.atoms),
        stiffness=np.einsum("ab,aij,bkl->ijkl", matrix, basis, basis),
        moduli=moduli,
        is_stable=not instability,
        fault_energy=None if fault is None else fault.energy,
        warnings=tuple(warnings),
    )
