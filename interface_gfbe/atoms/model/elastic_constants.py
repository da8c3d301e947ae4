"""A periodic cell's response to a homogeneous strain: its state of zero stress, and its elastic constants there.

A strain is six components in ``STRAIN_BASIS``. That basis is orthonormal (Mandel's notation), so rotations act on the
components as orthogonal matrices, and the eigenvalues of the 6 x 6 stiffness are true moduli. At each strain the atoms
relax inside the fixed box, so any engine serves.

This is not Voigt's notation. A strain is (e_xx, e_yy, e_zz, sqrt(2) e_yz, sqrt(2) e_xz, sqrt(2) e_xy), a stress is
likewise, and the entry [3, 3] of a stiffness is 2 C44. The tensor is C_ijkl = sum_ab matrix_ab B_aij B_bkl, with
B = ``STRAIN_BASIS``. Boxes and positions are rows, and the rotations of a point group are Cartesian.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.model.limits import CRYSTAL_ITERATIONS
from interface_gfbe.atoms.periodic import least_tilted
from interface_gfbe.atoms.snapshot import Snapshot
from interface_gfbe.atoms.units import EV_PER_VOLUME
from interface_gfbe.errors import InputError
from interface_gfbe.lattice.neighbours import wrapped_into_box

if TYPE_CHECKING:
    from interface_gfbe.atoms.model.model import Model

# The strain of the finite differences.
PROBE_STRAIN = 0.004
# A cutoff or a long-range sum puts small jumps into the energy. Where they spoil an answer and stresses are missing
# or do not help, the probe and the tolerance grow by this factor.
COARSE_FACTOR = 4
# Newton's method takes no step longer than this strain, since its model of the energy is only quadratic.
MAX_STRAIN_STEP = 0.03
# On energies, it ends after a step shorter than this strain. What is then left is of second order.
LAST_STRAIN_STEP = 5e-4
# A residual stress is put right if it stands for more than this strain. Less can come from the forces that a
# relaxation leaves on the atoms.
RESIDUAL_STRAIN = 1e-4
# The most steps on energies, and then the most on stresses or with the coarse probe.
FIRST_STEPS = 12
FURTHER_STEPS = 20
# A curvature is taken to be at least this many eV, so that a flat direction does not divide by zero.
MIN_CURVATURE = 1e-3
# A crystal whose cell must stretch by more than this fraction to lose its stress has become another crystal.
MAX_STRETCH = 0.15
# A further strain tells something new about the stiffness if it adds a singular value above this.
INDEPENDENT_EQUATION = 0.02


def _strain_basis() -> Array:
    basis = np.zeros((6, 3, 3))
    for component, (i, j) in enumerate([(0, 0), (1, 1), (2, 2), (1, 2), (0, 2), (0, 1)]):
        basis[component, i, j] = basis[component, j, i] = 1
    return basis / np.linalg.norm(basis, axis=(1, 2), keepdims=True)


# (6, 3, 3): an orthonormal basis of the symmetric tensors, in the order xx, yy, zz, yz, xz, xy.
STRAIN_BASIS = _strain_basis()


def upright_rotation(box: Array) -> Array:
    """Return the rotation, acting on rows, that lays a right-handed box with a along x and b in the xy plane."""
    axes, upper_triangle = np.linalg.qr(box.T)
    return axes * np.sign(np.diag(upper_triangle))


def _as_engines_want(atoms: Snapshot) -> tuple[Snapshot, Array]:
    """Return the atoms upright and wrapped into a box of least tilt, and the rotation that took them there."""
    rotation = upright_rotation(atoms.box)
    box = least_tilted(np.tril(atoms.box @ rotation))
    return replace(atoms, box=box, positions=wrapped_into_box(atoms.positions @ rotation, box, 3)), rotation


def unrelaxed_energy(model: "Model", atoms: Snapshot) -> float:
    """Return the energy of a periodic cell in any orientation, without the engine reading its potential again."""
    upright, _ = _as_engines_want(atoms)
    energy, _ = model.landscape(upright)(upright.positions)
    return energy


@dataclass(frozen=True, eq=False)
class RelaxedCell:
    """A periodic cell whose atoms have relaxed inside their box, which may lie in any orientation.

    Attributes:
        energy: Of the whole cell, in eV.
    """

    model: "Model"
    atoms: Snapshot
    energy: float

    @classmethod
    def of(cls, model: "Model", atoms: Snapshot) -> "RelaxedCell":
        """Relax the atoms inside their box. Their centre stays where it is, and none is wrapped."""
        if len(atoms) == 1:
            # A lone atom has nowhere to go.
            energy = unrelaxed_energy(model, atoms)
            if np.isfinite(energy):
                return cls(model, atoms, energy)
        start, rotation = _as_engines_want(atoms)
        relaxed = model.relax(start, CRYSTAL_ITERATIONS)
        fractions = (relaxed.atoms.positions - start.positions) @ np.linalg.inv(start.box)
        displacements = (fractions - np.rint(fractions)) @ start.box @ rotation.T
        positions = atoms.positions + displacements - displacements.mean(axis=0)
        return cls(model, replace(atoms, positions=positions), relaxed.energy)

    @property
    def volume(self) -> float:
        return float(np.linalg.det(self.atoms.box))

    def strained(self, strain: Array) -> "RelaxedCell":
        """Return the cell after a further (6,) strain."""
        deformation = np.eye(3) + np.tensordot(strain, STRAIN_BASIS, 1)
        atoms = replace(self.atoms, box=self.atoms.box @ deformation, positions=self.atoms.positions @ deformation)
        return RelaxedCell.of(self.model, atoms)

    def stress(self) -> Array:
        """Return the (6,) stress in eV per cubic angstrom, positive in tension. It is NaN if the model has none."""
        upright, rotation = _as_engines_want(self.atoms)
        stress = self.model.stress(upright)
        if stress is None:
            return np.full(6, np.nan)
        return np.tensordot(STRAIN_BASIS, rotation @ stress @ rotation.T, 2)

    def has_stress(self) -> bool:
        return bool(np.isfinite(self.stress()).all())

    def stress_slope(self, strain: Array) -> Array:
        """Return the (6,) derivative of the stress along a (6,) unit strain, by central differences."""
        stretched = self.strained(PROBE_STRAIN * strain).stress()
        compressed = self.strained(-PROBE_STRAIN * strain).stress()
        return (stretched - compressed) / (2 * PROBE_STRAIN)


def _on_strains(rotations: Array) -> Array:
    """Return the (g, 6, 6) matrices by which (g, 3, 3) rotations act on the components of a strain."""
    return np.einsum("aij,gik,gjl,bkl->gab", STRAIN_BASIS, rotations, rotations, STRAIN_BASIS)


def _range_of(projector: Array) -> Array:
    """Return orthonormal rows that span the range of a projector, whose eigenvalues are 0 and 1."""
    values, vectors = np.linalg.eigh(projector)
    return vectors.T[values > 0.5]


def _newton_step(gradient: Array, hessian: Array, free_strains: Array) -> Array:
    """Return the (6,) strain of Newton's step. Curvatures count by their size, so it goes downhill from a crest too.

    Args:
        gradient: (k,) derivatives of the energy along the free strains.
        hessian: (k, k) second derivatives.
        free_strains: (k, 6) orthonormal strains.
    """
    curvatures, directions = np.linalg.eigh(hessian)
    step = -directions @ (gradient @ directions / np.maximum(np.abs(curvatures), MIN_CURVATURE)) @ free_strains
    length = float(np.linalg.norm(step))
    return step * (MAX_STRAIN_STEP / length) if length > MAX_STRAIN_STEP else step


def _step_from_energies(cell: RelaxedCell, free_strains: Array, probe: float) -> Array:
    """Return Newton's step, with the gradient from a five-point stencil and the Hessian from second differences.

    Args:
        cell: Where the step starts.
        free_strains: (k, 6) orthonormal strains.
        probe: The size h of the trial strains.
    """

    def both_ways(strain: Array) -> list[float]:
        return [cell.strained(strain).energy, cell.strained(-strain).energy]

    near = np.array([both_ways(probe * strain) for strain in free_strains])
    far = np.array([both_ways(2 * probe * strain) for strain in free_strains])
    # [8 E(h) - 8 E(-h) - E(2h) + E(-2h)] / 12h along each free strain.
    gradient = (8 * near - far) @ [1, -1] / (12 * probe)
    differences = np.diag(near.sum(axis=1) - 2 * cell.energy)
    for i, j in combinations(range(len(free_strains)), 2):
        along_both = sum(both_ways(probe * (free_strains[i] + free_strains[j]))) - 2 * cell.energy
        differences[i, j] = differences[j, i] = (along_both - differences[i, i] - differences[j, j]) / 2
    return _newton_step(gradient, differences / probe**2, free_strains)


def _step_from_stresses(cell: RelaxedCell, free_strains: Array) -> Array:
    """Return Newton's step, with the gradient from the stress and the Hessian from its central differences."""
    gradient = cell.volume * free_strains @ cell.stress()
    slopes = cell.volume * np.array([free_strains @ cell.stress_slope(strain) for strain in free_strains])
    return _newton_step(gradient, (slopes + slopes.T) / 2, free_strains)


def _refuse_other_crystal(start: Snapshot, cell: RelaxedCell, name: str) -> None:
    stretches = np.linalg.svd(np.linalg.solve(start.box, cell.atoms.box), compute_uv=False) - 1
    if np.abs(stretches).max() <= MAX_STRETCH:
        return
    if stretches.max() < 0:
        verb = "collapses"
    elif stretches.min() > 0:
        verb = "does not bind"
    else:
        verb = "transforms"
    raise InputError(
        f"The potential {cell.model.name} {verb} {name}: its cell changes by over {MAX_STRETCH:.0%}. Check that the "
        "potential is whole and is meant for this phase, and that lengths are in angstrom."
    )


def at_zero_stress(model: "Model", start: Snapshot, rotations: Array, name: str) -> RelaxedCell:
    """Return the cell strained to zero stress, by Newton's method over the strains that keep its point group.

    The method first runs on energies, which every engine has. Where there are stresses, they check its result, and
    put it right if the energy is too rough to show where it is least. If that has not converged, it runs on energies
    again, with a coarser probe.

    Args:
        model: Gives the energies.
        start: A periodic cell of the crystal.
        rotations: (g, 3, 3), the crystal's point group in the axes of that cell.
        name: Of the crystal, for messages.

    Raises:
        InputError: If the model cannot evaluate the crystal, turns it into another, or never converges.
    """
    # The mean over a group projects onto what the group leaves unchanged.
    free_strains = _range_of(_on_strains(rotations).mean(axis=0))
    try:
        cell = RelaxedCell.of(model, start)
    except InputError as error:
        raise InputError(f"Cannot evaluate {name} with {model.name}. {error}") from None

    def take(step: Array) -> None:
        nonlocal cell
        cell = cell.strained(step)
        _refuse_other_crystal(start, cell, name)

    def converge_on_energies(steps: int, coarseness: int) -> bool:
        for _ in range(steps):
            step = _step_from_energies(cell, free_strains, coarseness * PROBE_STRAIN)
            take(step)
            if np.linalg.norm(step) < coarseness * LAST_STRAIN_STEP:
                return True
        return False

    def converge_on_stresses() -> bool:
        for _ in range(FURTHER_STEPS):
            step = _step_from_stresses(cell, free_strains)
            if np.linalg.norm(step) < RESIDUAL_STRAIN:
                return True
            take(step)
        return False

    has_converged = converge_on_energies(FIRST_STEPS, coarseness=1)
    if cell.has_stress():
        has_converged = converge_on_stresses()
    if has_converged or converge_on_energies(FURTHER_STEPS, COARSE_FACTOR):
        return cell
    raise InputError(
        f"The energy of {name} with {model.name} is too rough to have a least value. Smooth the potential's cut-off, "
        "or tighten the accuracy of its long-range sum."
    )


def _allowed_stiffnesses(rotations: Array) -> Array:
    """Return an orthonormal basis (m, 6, 6) of the symmetric matrices that a (g, 3, 3) point group leaves unchanged.

    So m is the number of independent elastic constants: 3 for a cubic crystal, and 21 for a triclinic one.
    """
    actions = _on_strains(rotations)
    average = np.einsum("gia,gjb->ijab", actions, actions) / len(actions)
    onto_symmetric = (average + average.transpose(1, 0, 2, 3)).reshape(36, 36) / 2
    return _range_of(onto_symmetric).reshape(-1, 6, 6)


def _fit_stiffness(
    rotations: Array, equations: Callable[[Array, Array], Array], measure: Callable[[Array], Iterable[float]]
) -> Array:
    """Return the (6, 6) stiffness that a point group allows, from as few strains as settle it.

    Args:
        rotations: (g, 3, 3), the point group.
        equations: Takes the (m, 6, 6) basis of the allowed matrices and a (6,) unit strain. It gives (k, m) rows, or
            one row (m,): what would be measured at that strain, if the stiffness were each of those matrices.
        measure: Gives the k measured values at a strain.
    """
    allowed = _allowed_stiffnesses(rotations)
    pure_strains = list(np.eye(6))
    mixed_strains = [np.sqrt(0.5) * (first + second) for first, second in combinations(pure_strains, 2)]
    rows = np.zeros((0, len(allowed)))
    values: list[float] = []
    rank = 0
    for strain in pure_strains + mixed_strains:
        more_rows = np.vstack([rows, equations(allowed, strain)])
        new_rank = np.linalg.matrix_rank(more_rows, INDEPENDENT_EQUATION)
        if new_rank > rank:
            rows = more_rows
            rank = new_rank
            values.extend(measure(strain))
    return np.tensordot(np.linalg.lstsq(rows, values, rcond=None)[0], allowed, 1)


def stiffness_from_stresses(cell: RelaxedCell, rotations: Array) -> Array:
    """Return the (6, 6) stiffness in GPa of a stress-free cell with this (g, 3, 3) point group, from its stresses."""

    def equations(allowed: Array, strain: Array) -> Array:
        return (allowed @ strain).T

    return EV_PER_VOLUME * _fit_stiffness(rotations, equations, cell.stress_slope)


def stiffness_from_energies(cell: RelaxedCell, rotations: Array, probe: float) -> Array:
    """Return the same stiffness from second differences of the energy, at strains of size ``probe``.

    These divide any noise in the energy by the square of the probe, so they serve only where there are no stresses.
    """

    def equations(allowed: Array, strain: Array) -> Array:
        return allowed @ strain @ strain

    def curvature(strain: Array) -> list[float]:
        both_ways = cell.strained(probe * strain).energy + cell.strained(-probe * strain).energy
        return [(both_ways - 2 * cell.energy) / probe**2]

    return EV_PER_VOLUME / cell.volume * _fit_stiffness(rotations, equations, curvature)
