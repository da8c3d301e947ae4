"""The symmetry that two crystals share in their reference state, and the rigid shift that keeps most of it.

An operation (W, w) takes x to W x + w. If both crystals have one with the same W, and W keeps the terrace normal, the
pair takes a terrace to a congruent one, across a line with b = w+ - w- and steps w- . e3 and w+ . e3. Shifting plus by
p adds (I - W) p to b, and leaves the steps alone.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.crystal.sites import kinds_of
from interface_gfbe.lattice.normal_forms import hermite_normal_form
from interface_gfbe.lattice.reduction import reduce_integer_rows
from interface_gfbe.reference.mode_lattice import NEIGHBOURING_CELLS, adjugate
from interface_gfbe.reference.rounding import SAME_MATRIX, SORT_DECIMALS
from interface_gfbe.reference.state import ReferenceState, Side

# Two sites, or two modes, that symmetry should relate are the same within this, in angstrom.
SAME_POSITION = 1e-6
# Vectors in angstrom that agree to this many decimals give one trial shift.
SHIFT_DECIMALS = 12
# A singular value of I - W below this fraction of the largest is zero: along a mirror, a shift changes nothing.
ALONG_MIRROR = 1e-6


def sites_of(side: Side) -> Array:
    """Return the (n, 3) Cartesian sites of one primitive cell in the reference state."""
    return side.crystal.positions @ side.primitive


def joint_kinds(reference: ReferenceState) -> tuple[Array, Array]:
    """Return an integer for each site of (minus, plus), equal for sites of equal contents."""
    of_minus = reference.minus.crystal.occupancies
    kinds = kinds_of([*of_minus, *reference.plus.crystal.occupancies])
    return kinds[: len(of_minus)], kinds[len(of_minus) :]


def rarest_site(kinds: Array) -> int:
    """Return the position of the first site of the rarest kind. It has the fewest partners to try."""
    return int(np.bincount(kinds)[kinds].argmin())


def is_one_crystal(reference: ReferenceState) -> bool:
    """Return whether the two sides are grains of the same crystal, described in the same cell."""
    minus = reference.minus.crystal
    plus = reference.plus.crystal
    if not np.array_equal(*joint_kinds(reference)):
        return False
    if np.abs(minus.primitive - plus.primitive).max() > SAME_POSITION:
        return False
    return bool(np.abs((minus.positions - plus.positions) @ minus.primitive).max() < SAME_POSITION)


def _strained_point_group(side: Side) -> Array:
    """Return the crystal's rotations as maps of the reference state, where a strain may leave some not rigid."""
    to_reference = side.primitive.T @ np.linalg.inv(side.crystal.primitive.T)
    return to_reference @ side.crystal.rotations @ np.linalg.inv(to_reference)


def _keeping_terrace(maps: Array) -> Array:
    """Return those of (k, 3, 3) maps that are rigid and keep the terrace, either way up."""
    is_rigid = np.abs(maps @ maps.transpose(0, 2, 1) - np.eye(3)).max(axis=(1, 2)) < SAME_MATRIX
    keeps_terrace = np.abs(maps[:, :2, 2]).max(axis=1) < SAME_MATRIX
    return maps[is_rigid & keeps_terrace]


def _is_among(maps: Array, group: Array) -> Array:
    """Return a mask of the (k, 3, 3) maps that are members of a group."""
    return (np.abs(maps[:, None] - group).max(axis=(2, 3)) < SAME_MATRIX).any(axis=1)


def _translations_onto(sites: Array, targets: Array, kinds: Array, basis: Array) -> Array:
    """Return every translation that takes some sites onto others, kind by kind, up to those of the lattice.

    Args:
        sites: (n, 3) fractional coordinates.
        targets: (n, 3) fractional coordinates.
        kinds: (n,) the kinds of both.
        basis: (3, 3) rows of the lattice.

    Returns:
        (k, 3) Cartesian translations.
    """
    anchor = rarest_site(kinds)
    trials = targets[kinds == kinds[anchor]] - sites[anchor]
    for site, kind in zip(sites, kinds, strict=True):
        offsets = (site + trials)[:, None] - targets[kinds == kind]
        misses = np.abs((offsets - np.rint(offsets)) @ basis).max(axis=2)
        trials = trials[(misses < SAME_POSITION).any(axis=1)]
    return trials @ basis


def _in_first_layer(translations: Array, side: Side) -> Array:
    """Return (n, 3) vectors moved by lattice translations to a height from zero up to one spacing of lattice planes."""
    layers = np.floor((translations[:, 2:] + SAME_POSITION) / side.layer_spacing)
    moved = translations - layers * side.lattice[2]
    moved[moved[:, 2] <= SAME_POSITION, 2] *= 0.0
    return moved


def sublattice_translations(side: Side, chosen: Array) -> Array:
    """Return the (n, 3) translations that keep the sites of a mask, up to those of the lattice. Zero is among them."""
    sites = side.crystal.positions[chosen]
    translations = _translations_onto(sites, sites, kinds=np.zeros(len(sites), dtype=int), basis=side.primitive)
    return _in_first_layer(translations, side)


@dataclass(frozen=True, eq=False)
class SharedSymmetry:
    """What both crystals of a reference state have in common. Vectors are in its frame, and matrices act on columns."""

    reference: ReferenceState

    @cached_property
    def stepless_lattice(self) -> Array:
        """(2, 2) reduced rows: the Burgers vectors of the modes that have no step in either crystal.

        This is the DSC lattice of the terrace, which the two plane lattices generate together.
        """
        sigma_minus, sigma_plus = self.reference.sigma
        # Each plane lattice, exactly, in units of the common cell over the product of the two sigmas.
        of_minus = adjugate(self.reference.minus.supercell) * sigma_plus
        of_plus = adjugate(self.reference.plus.supercell) * sigma_minus
        generators = hermite_normal_form(of_minus.tolist() + of_plus.tolist())[:2]
        cell = self.reference.terrace_cell[:, :2]
        return np.array(reduce_integer_rows(generators, cell), dtype=float) @ cell / (sigma_minus * sigma_plus)

    def short_equivalents(self, vectors: Array) -> Array:
        """Return (..., 9, 2) the shortest vectors that differ from each of (..., 2) by one of `stepless_lattice`."""
        lattice = self.stepless_lattice
        fractions = vectors @ np.linalg.inv(lattice)
        nearest_zero = (fractions - np.rint(fractions)) @ lattice
        return nearest_zero[..., None, :] + NEIGHBOURING_CELLS @ lattice

    @cached_property
    def _shared_group(self) -> Array:
        """(k, 3, 3) every W of both crystals that keeps the terrace, either way up."""
        of_minus = _keeping_terrace(_strained_point_group(self.reference.minus))
        of_plus = _keeping_terrace(_strained_point_group(self.reference.plus))
        return of_minus[_is_among(of_minus, of_plus)]

    @cached_property
    def burgers_maps(self) -> Array:
        """(k, 2, 2) what symmetry does to a b in the terrace, when the mode is written with the same step."""
        # An operation that turns the terrace over reverses h, so the mode is written with the other sign.
        maps = self._shared_group * self._shared_group[:, 2:, 2:]
        if is_one_crystal(self.reference):
            # An operation may also exchange the two grains, which reverses b.
            minus, plus = self.reference.sides
            group = _strained_point_group(minus)
            minus_to_plus = _keeping_terrace(plus.primitive.T @ np.linalg.inv(minus.primitive.T) @ group)
            exchanges = minus_to_plus[_is_among(minus_to_plus @ minus_to_plus, group)]
            maps = np.concatenate([maps, -exchanges * exchanges[:, 2:, 2:]])
        return maps[:, :2, :2]

    @cached_property
    def rotations(self) -> Array:
        """(k, 3, 3) the shared W, other than the identity, that keep the terrace normal. Mirrors come first."""
        keeps_normal = self._shared_group[:, 2, 2] > 0
        # Only the identity has a trace of 3; that of any other operation of a lattice is at most 2.
        not_identity = np.einsum("kii->k", self._shared_group) < 2.5
        rotations = self._shared_group[keeps_normal & not_identity]
        is_proper = np.linalg.det(rotations) > 0
        return rotations[np.argsort(is_proper, kind="stable")]

    @cached_property
    def _unshifted_translations(self) -> Array:
        """(k, 2, 3) w- and w+ for each of `rotations`, within the first lattice plane above the origin."""
        translations = np.zeros((len(self.rotations), 2, 3))
        for i, (side, kinds) in enumerate(zip(self.reference.sides, joint_kinds(self.reference), strict=True)):
            basis = side.primitive
            rotated_sites = sites_of(side) @ self.rotations.transpose(0, 2, 1) @ np.linalg.inv(basis)
            for k, sites in enumerate(rotated_sites):
                restoring = _translations_onto(sites, side.crystal.positions, kinds, basis)
                if not len(restoring):
                    raise ArithmeticError(f"the sites of {side.crystal.name} lack a rotation of its point group")
                translations[k, i] = restoring[0]
            translations[:, i] = _in_first_layer(translations[:, i], side)
        return translations

    def _lowest_modes(self) -> Array:
        """Return (k, 4, 4): for each rotation, (b, h) of the four modes whose steps are just above or below zero."""
        layer_vectors = np.array([side.lattice[2] for side in self.reference.sides])
        # Each crystal may be taken one layer down, if it has a step at all.
        lowerings = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])[:, :, None] * layer_vectors
        unshifted = self._unshifted_translations[:, None]
        translations = unshifted - np.where(unshifted[..., 2:] > 0, lowerings, 0.0)
        burgers = translations[:, :, 1] - translations[:, :, 0]
        heights = translations[..., 2:].mean(axis=2)
        return np.concatenate([burgers, heights], axis=2)

    def _trial_shifts(self, lowest_modes: Array, shift_effects: Array) -> Array:
        """Return the (s, 2) shifts that bring an axis, or one or two mirror or glide planes, of each crystal together.

        Args:
            lowest_modes: (k, 4, 4) from `_lowest_modes`.
            shift_effects: (k, 2, 2) I - W of each rotation, within the terrace.
        """
        # For each rotation, the shifts p that cancel as much as can be of a Burgers vector: (I - W) p = -b.
        trials = []
        for modes, effect in zip(lowest_modes, shift_effects, strict=True):
            burgers = np.unique(self.short_equivalents(modes[:, :2]).reshape(-1, 2).round(SHIFT_DECIMALS), axis=0)
            trials.append(-burgers @ np.linalg.pinv(effect, ALONG_MIRROR).T)
        # Mirrors at right angles are set one by one. At other angles they meet on an axis.
        mirrors = np.flatnonzero(np.linalg.det(self.rotations) < 0).tolist()
        for i, j in combinations(mirrors, 2):
            if np.abs(shift_effects[i] @ shift_effects[j]).max() < SAME_MATRIX:
                across_first = np.unique(trials[i].round(SHIFT_DECIMALS), axis=0)
                across_second = np.unique(trials[j].round(SHIFT_DECIMALS), axis=0)
                trials.append((across_first[:, None] + across_second).reshape(-1, 2))

        # Shifts that differ by a vector of the stepless lattice are one. Adding pi keeps simple fractions away from
        # where rounding and wrapping change.
        fractions = np.concatenate(trials) @ np.linalg.inv(self.stepless_lattice)
        _, distinct = np.unique((fractions + np.pi).round(SORT_DECIMALS) % 1, axis=0, return_index=True)
        return ((fractions - np.rint(fractions)) @ self.stepless_lattice)[distinct]

    def _best_shift(self) -> Array:
        """Return the (2,) trial shift that breaks fewest operations, then gives the least modes, then is shortest."""
        lowest_modes = self._lowest_modes()
        shift_effects = np.eye(2) - self.rotations[:, :2, :2]
        shifts = self._trial_shifts(lowest_modes, shift_effects)
        # The axes of these arrays are the shift, the rotation and the mode.
        in_plane_burgers = lowest_modes[..., :2] + np.einsum("kij,sj->ski", shift_effects, shifts)[:, :, None]
        in_plane_squared = (self.short_equivalents(in_plane_burgers) ** 2).sum(axis=-1).min(axis=-1)
        normal_squared = (lowest_modes[..., 2:] ** 2).sum(axis=-1)
        # For each shift and rotation, the least b^2 + h^2. It is zero if the terrace itself keeps that operation.
        least_squared = (in_plane_squared + normal_squared).min(axis=2)
        broken_operations = (least_squared > SAME_POSITION**2).sum(axis=1)
        mode_sizes = least_squared.sum(axis=1).round(SORT_DECIMALS)
        shift_sizes = (shifts**2).sum(axis=1).round(SORT_DECIMALS)
        return shifts[np.lexsort((shift_sizes, mode_sizes, broken_operations))[0]]

    @cached_property
    def shift(self) -> Array:
        """(3,) the shift of the origin of plus from that of minus, along the terrace.

        It keeps the most symmetry in the terrace itself, since the energy is stationary at such a shift. Among those,
        it gives the partial modes of least b^2 + h^2, whose lines cost least.
        """
        if not self._unshifted_translations.any():
            return np.zeros(3)
        # Adding zero turns -0.0 into 0.0.
        return np.append(self._best_shift(), 0.0) + 0.0

    @cached_property
    def translations(self) -> Array:
        """(k, 2, 3) w- and w+ for each of `rotations`, with plus shifted."""
        translations = self._unshifted_translations.copy()
        translations[:, 1] += self.shift - self.rotations @ self.shift
        return translations
