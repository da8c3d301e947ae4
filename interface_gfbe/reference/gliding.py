"""Gliding modes: those with a step and with b in the terrace, which move the interface as they shear it.

An interface advances by loops of these lines. Under a given driving pressure, the energy of the critical loop goes as
the square of the line energy over h. A line costs more by (h / l) u^2 for its shuffles u, where l is the atomic size:
its riser is h / l atoms high, and each of those is on its way between two sites. So modes are ranked by::

    barrier = (line cost + (h / l) u^2)^2 / h

A shear stress does work on b and not on h, so under it the barrier has |b| in its denominator. The list also holds the
modes that are lowest by that measure, and the branches that shear one short lattice translation into another.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe._saved import fields_from_dict
from interface_gfbe.lattice.rational import as_fractions
from interface_gfbe.lattice.short_vectors import short_vectors, successive_minima
from interface_gfbe.reference.mode_lattice import ModeLattice
from interface_gfbe.reference.modes import ZERO_LENGTH, Mode
from interface_gfbe.reference.operations import SAME_POSITION, SharedSymmetry
from interface_gfbe.reference.partials import Coset, is_translation, sublattice_cosets
from interface_gfbe.reference.rounding import ROUNDING_MARGIN, SORT_DECIMALS
from interface_gfbe.reference.shuffles import MAX_SHUFFLED_ATOMS, Shuffles
from interface_gfbe.reference.state import ReferenceState, Side
from interface_gfbe.reference.twinning import Twin, twin_of

# The most gliding modes that are listed for their low barriers alone.
LISTED_GLIDING_MODES = 5
# The most that are listed for their low barriers under a shear stress, and the most that are listed as branches.
LISTED_UNDER_STRESS = 3
LISTED_BRANCHES = 4
# A translation is short up to this many times the longest edge of the reduced cell: the diagonal of a square face.
SHORT_TRANSLATION = 1.42
# The shear 2 tan(theta / 2) of a tilt by 90 degrees. No branch is listed at or beyond it.
LARGEST_BRANCH_SHEAR = 2.0
# A rate falls exponentially with its barrier, so a mode past this many times the lowest is not listed.
HIGHEST_BARRIER = 5.0
# Steps are sought up to this many times the larger of the atomic size and the spacing of lattice planes.
HIGHEST_STEP = 12
# The most heights of step that are tried.
MAX_HEIGHTS = 20_000
# The most modes whose shuffles are worked out.
MAX_WEIGHED = 40
# The mean square distance to the nearest point of a cubic grid of unit spacing: the shuffle of unrelated sites.
UNRELATED_SHUFFLE = 0.25
# The most passages of a partial mode that can be needed to add up to a translation mode.
MAX_PASSAGES = 12
# Two layer spacings are matched already if their ratio is a fraction with a denominator up to this.
MAX_LAYER_DENOMINATOR = 100


@dataclass(frozen=True, eq=False, kw_only=True)
class GlidingMode(Mode):
    """A mode with h > 0 and b in the terrace. Its passage shears the layer that it converts by b / h.

    Attributes:
        kind: "translation", or that of a partial mode.
        shuffle: The root-mean-square move of that layer's atoms beyond the shear, in angstrom; None if unknown.
        barrier: What orders the modes: the square of its line's cost, shuffles included, over h. In cubic angstrom.
        copies: How many modes of this step are equivalent by symmetry, this one included.
        twin: The twin that it grows, if any.
    """

    kind: str
    shuffle: float | None
    barrier: float
    copies: int
    twin: Twin | None = None

    def entries(self, reference: ReferenceState | None = None) -> dict[str, Any]:
        return {
            **super().entries(reference),
            "kind": self.kind,
            "shuffle": self.shuffle,
            "barrier": self.barrier,
            "copies": self.copies,
            "twin": None if self.twin is None else self.twin.entries(),
        }

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> "GlidingMode":
        return fields_from_dict(cls, saved, **vars(Mode.from_dict(saved)))


class _GlideCandidates(NamedTuple):
    """The n gliding modes that are worth ranking.

    Attributes:
        vectors: (n, 4) rows (b1, b2, 0, h).
        cosets: The coset of each; None for a translation mode.
        restores_terrace: (n,) whether it restores the whole terrace, and not only one element's sublattice.
    """

    vectors: Array
    cosets: list[Coset | None]
    restores_terrace: Array

    def where(self, is_kept: Array) -> "_GlideCandidates":
        """Return those of an (n,) mask."""
        cosets = [self.cosets[i] for i in np.flatnonzero(is_kept)]
        return _GlideCandidates(self.vectors[is_kept], cosets, self.restores_terrace[is_kept])


class _WeighedMode(NamedTuple):
    """A mode with its barrier, and the (3,) mean shear b / h that its repeated passages make."""

    mode: GlidingMode
    shear: Array


def _modes_with_equal_steps(symmetry: SharedSymmetry, translations: Array, max_step: float) -> Array:
    """Return (n, 4) the short modes of one coset that have h- = h+ > 0, pure steps included.

    Args:
        symmetry: That of the reference state.
        translations: (2, 3) w- and w+ of the coset; zero for the translation modes.
        max_step: The highest step to try, in angstrom.
    """
    minus, plus = symmetry.reference.sides
    layers_minus = np.arange(min(int(max_step / minus.layer_spacing) + 1, MAX_HEIGHTS))
    w_minus = translations[0] + layers_minus[:, None] * minus.lattice[2]
    layers_plus = np.rint((w_minus[:, 2:] - translations[1, 2]) / plus.layer_spacing)
    w_plus = translations[1] + layers_plus * plus.lattice[2]
    equal_steps = (np.abs(w_plus[:, 2] - w_minus[:, 2]) < ZERO_LENGTH) & (w_minus[:, 2] > ZERO_LENGTH)

    burgers = symmetry.short_equivalents((w_plus - w_minus)[equal_steps, :2])
    vectors = np.zeros((*burgers.shape[:2], 4))
    vectors[..., :2] = np.where(np.abs(burgers) < ZERO_LENGTH, 0.0, burgers)
    vectors[..., 3] = w_minus[equal_steps, 2:]
    return vectors.reshape(-1, 4)


def _glide_candidates(symmetry: SharedSymmetry, cosets: list[Coset], max_step: float) -> _GlideCandidates:
    """Return the gliding modes of the translations and of some cosets, up to the height of the lowest pure step."""
    blocks = []
    coset_of_mode: list[Coset | None] = []
    for coset in [None, *cosets]:
        translations = np.zeros((2, 3)) if coset is None else coset.translations
        block = _modes_with_equal_steps(symmetry, translations, max_step)
        blocks.append(block)
        coset_of_mode += [coset] * len(block)
    vectors = np.vstack(blocks)
    restores_terrace = np.array([coset is None or coset.kind != "sublattice" for coset in coset_of_mode], dtype=bool)

    # A step higher than a pure one is a lower step of the same b, with that pure step beside it.
    is_pure_step = ~vectors[:, :2].any(axis=1)
    lowest_pure_step = vectors[is_pure_step & restores_terrace, 3].min(initial=np.inf)
    is_kept = ~is_pure_step & (vectors[:, 3] < lowest_pure_step + ZERO_LENGTH)
    return _GlideCandidates(vectors, coset_of_mode, restores_terrace).where(is_kept)


def _short_rising_translations(side: Side) -> Array:
    """Return the (n, 3) short translations of a crystal that rise along the terrace normal."""
    basis = side.primitive
    longest_edge = np.linalg.norm(successive_minima(basis) @ basis, axis=1).max()
    translations = short_vectors(basis, SHORT_TRANSLATION * longest_edge) @ basis
    translations = translations * np.sign(translations[:, 2:])
    return translations[translations[:, 2] > ZERO_LENGTH]


def _is_branch(symmetry: SharedSymmetry, vectors: Array) -> Array:
    """Return whether each of (n, 4) modes shears a short translation of minus into one of plus, by the least b.

    At a symmetric tilt these are the branches of the coupling factor, each of which is the glide of one kind of
    lattice dislocation.
    """
    of_minus, of_plus = (_short_rising_translations(side) for side in symmetry.reference.sides)
    rows, columns = np.nonzero(np.abs(of_plus[:, 2] - of_minus[:, 2:]) < ZERO_LENGTH)
    burgers = (of_plus[columns] - of_minus[rows])[:, :2]
    heights = of_minus[rows, 2]
    lengths = np.linalg.norm(burgers, axis=1)
    least_lengths = np.linalg.norm(symmetry.short_equivalents(burgers), axis=2).min(axis=1)
    is_least = lengths < least_lengths + SAME_POSITION
    is_moderate = lengths < LARGEST_BRANCH_SHEAR * heights - SAME_POSITION
    branches = np.column_stack([burgers, heights])[is_least & is_moderate]
    is_branch = np.zeros(len(vectors), dtype=bool)
    for branch in branches:
        is_branch |= np.abs(vectors[:, [0, 1, 3]] - branch).max(axis=1) < SAME_POSITION
    return is_branch


def _distinct_shears(symmetry: SharedSymmetry, candidates: _GlideCandidates, keys: Array) -> Iterator[tuple[int, int]]:
    """Yield each mode that is no copy or multiple of an earlier one, by ascending key.

    A mode that restores the whole terrace is kept beside a part of it that restores only a sublattice.

    Yields:
        The mode's position among the candidates, and the number of its copies.
    """
    vectors = candidates.vectors
    seen_shears = np.zeros((0, 2))
    seen_restoring = np.zeros(0, dtype=bool)
    order = np.lexsort(np.round([-vectors[:, 1], -vectors[:, 0], vectors[:, 3], keys], SORT_DECIMALS))
    for i in order.tolist():
        shear = vectors[i, :2] / vectors[i, 3]
        tolerance = SAME_POSITION / vectors[i, 3]
        is_repeat = np.abs(seen_shears - shear).max(axis=1) < tolerance
        if candidates.restores_terrace[i]:
            is_repeat &= seen_restoring
        if is_repeat.any():
            continue
        images = symmetry.burgers_maps @ shear
        seen_shears = np.vstack([seen_shears, images])
        seen_restoring = np.append(seen_restoring, [candidates.restores_terrace[i]] * len(images))
        # The size of an orbit is that of the group over that of the stabiliser.
        stabiliser_size = int((np.abs(images - shear).max(axis=1) < tolerance).sum())
        yield i, len(images) // stabiliser_size


def _summed_to_translation(symmetry: SharedSymmetry, coset: Coset | None, vector: Array) -> Array:
    """Return the first translation mode that passages of a mode add up to, each turned by W from the one before."""
    if coset is None:
        return vector
    # Of the operations that give this mode, that which turns b least is taken.
    changes = np.linalg.norm(coset.rotations @ vector[:3] - vector[:3], axis=1)
    rotation = coset.rotations[changes.round(SORT_DECIMALS).argmin()]
    total = vector
    for _ in range(MAX_PASSAGES):
        if is_translation(symmetry, total):
            return total
        total = vector + np.append(rotation @ total[:3], total[3])
    raise ArithmeticError("a partial mode never added up to a translation")


@dataclass(frozen=True, eq=False)
class _Barriers:
    """Works out the barriers of the gliding modes of one reference state, each only once."""

    symmetry: SharedSymmetry
    shuffles: Shuffles
    line_cost: Callable[[Array], Array]
    _known: dict[bytes, _WeighedMode] = field(default_factory=dict)

    def weighed(self, vector: Array, coset: Coset | None, copies: int) -> _WeighedMode:
        """Return the mode (b, h) of a coset, with its shuffle and its barrier."""
        if vector.tobytes() in self._known:
            return self._known[vector.tobytes()]
        size = self.shuffles.atomic_size
        height = vector[3]
        translation = _summed_to_translation(self.symmetry, coset, vector)
        shuffle = self.shuffles.root_mean_square(translation[:3], translation[3])
        mean_square_shuffle = UNRELATED_SHUFFLE * size**2 if shuffle is None else shuffle**2
        line_cost = self.line_cost(vector[None])[0]
        mode = GlidingMode(
            burgers=vector[:3],
            step_height=float(height),
            kind="translation" if coset is None else coset.kind,
            shuffle=shuffle,
            barrier=float((line_cost + height / size * mean_square_shuffle) ** 2 / height),
            copies=copies,
        )
        self._known[vector.tobytes()] = _WeighedMode(mode, shear=translation[:3] / translation[3])
        return self._known[vector.tobytes()]

    def lowest(
        self, candidates: _GlideCandidates, count: int, ratio: float = np.inf, *, under_stress: bool = False
    ) -> tuple[list[_WeighedMode], bool]:
        """Find the lowest barriers, by branch and bound on those that the lines alone give.

        Args:
            candidates: The modes to choose from.
            count: The most that are returned.
            ratio: None is returned whose barrier is over this many times the lowest.
            under_stress: Whether a shear stress drives the modes, and not a pressure.

        Returns:
            The distinct modes in order, and whether every mode that could be among them was weighed.
        """
        vectors = candidates.vectors
        if not len(vectors):
            return [], True
        # What the driving force does work on, in angstrom.
        driven = np.linalg.norm(vectors[:, :2], axis=1) if under_stress else vectors[:, 3]
        lower_bounds = self.line_cost(vectors) ** 2 / driven
        ranked: list[tuple[float, _WeighedMode]] = []
        limit = np.inf
        complete = True
        for i, copies in _distinct_shears(self.symmetry, candidates, lower_bounds):
            # Shuffles only add to a cost, so no later mode can enter the list.
            if lower_bounds[i] > limit:
                break
            if len(ranked) == MAX_WEIGHED:
                complete = False
                break
            entry = self.weighed(vectors[i], candidates.cosets[i], copies)
            ranked.append((entry.mode.barrier * vectors[i, 3] / driven[i], entry))
            ranked.sort(key=lambda pair: round(pair[0], SORT_DECIMALS))
            last_listed = ranked[count - 1][0] if len(ranked) >= count else np.inf
            limit = min(ratio * ranked[0][0], last_listed) * (1 + ROUNDING_MARGIN)
        return [entry for barrier, entry in ranked[:count] if barrier <= limit], complete


def _is_listed(symmetry: SharedSymmetry, mode: Mode, listed: list[_WeighedMode]) -> bool:
    """Return whether a listed mode, or a symmetric copy of one, has the shear of this mode."""
    shear = mode.burgers[:2] / mode.step_height
    for entry in listed:
        copies = symmetry.burgers_maps @ entry.mode.burgers[:2] / entry.mode.step_height
        if np.abs(copies - shear).max(axis=1).min() < SAME_POSITION:
            return True
    return False


def _listed_modes(barriers: _Barriers, candidates: _GlideCandidates) -> tuple[list[_WeighedMode], bool]:
    """Return the lowest modes under a pressure and under a stress, and the branches, all in order of ``barrier``.

    The second value is whether every mode that could be among the lowest under a pressure was weighed.
    """
    symmetry = barriers.symmetry
    listed, complete = barriers.lowest(candidates, LISTED_GLIDING_MODES, HIGHEST_BARRIER)
    under_stress, _ = barriers.lowest(candidates, LISTED_UNDER_STRESS, under_stress=True)
    branches, _ = barriers.lowest(candidates.where(_is_branch(symmetry, candidates.vectors)), LISTED_BRANCHES)
    for entry in under_stress + branches:
        if not _is_listed(symmetry, entry.mode, listed):
            listed.append(entry)
    return sorted(listed, key=lambda entry: round(entry.mode.barrier, SORT_DECIMALS)), complete


def _with_translations_and_twin(weighed: _WeighedMode, lattice: ModeLattice) -> GlidingMode:
    """Return a mode with its t- and t+, if it has any, and with the twin that it grows."""
    mode = weighed.mode
    if mode.kind == "translation":
        in_lattice = lattice.nearest(mode.vector)
        mode = replace(mode, t_minus=in_lattice.t_minus, t_plus=in_lattice.t_plus)
    return replace(mode, twin=twin_of(lattice.reference, weighed.shear))


def _why_none_glides(reference: ReferenceState) -> str:
    """Return the note for a state whose layer spacings give no gliding mode."""
    spacing_minus = reference.minus.layer_spacing
    spacing_plus = reference.plus.layer_spacing
    are_matched = as_fractions(np.array([[spacing_minus / spacing_plus]]), MAX_LAYER_DENOMINATOR) is not None
    remedy = "" if are_matched else " To match them, give reference.layers."
    return (
        f"No mode glides: the lattice planes are {spacing_minus:.4f} and {spacing_plus:.4f} angstrom apart, so every "
        f"low step has a Burgers vector out of the terrace.{remedy}"
    )


def _shuffle_notes(shuffles: Shuffles, modes: list[GlidingMode]) -> list[str]:
    """Return notes on steps that need diffusion, and on shuffles that are unknown."""
    notes = []
    if not shuffles.conserves_elements:
        difference = "composition" if shuffles.conserves_sites else "their number of sites in a volume"
        notes.append(f"The crystals differ in {difference}, so a step moves only as fast as atoms diffuse.")
    if shuffles.conserves_sites and any(mode.shuffle is None for mode in modes):
        notes.append(
            f"Shuffles are not worked out for a step that moves over {MAX_SHUFFLED_ATOMS} atoms in a terrace cell. "
            "Such a mode is ranked as if its sites were unrelated."
        )
    return notes


def gliding_modes(
    symmetry: SharedSymmetry, cosets: list[Coset], line_cost: Callable[[Array], Array]
) -> tuple[tuple[GlidingMode, ...], tuple[str, ...]]:
    """Find the gliding modes that can carry an interface's motion.

    Args:
        symmetry: That of the reference state.
        cosets: Its partial modes, which may glide too.
        line_cost: Gives the cost of a line of each of (n, 4) rows (b, h), in square angstrom.

    Returns:
        The likeliest few modes in order, and notes on what could not be worked out.
    """
    reference = symmetry.reference
    shuffles = Shuffles(reference)
    if shuffles.conserves_elements and 1 < len(reference.minus.crystal.positions) <= MAX_SHUFFLED_ATOMS:
        cosets = cosets + sublattice_cosets(symmetry, cosets)
    max_step = HIGHEST_STEP * max(shuffles.atomic_size, reference.minus.layer_spacing, reference.plus.layer_spacing)
    candidates = _glide_candidates(symmetry, cosets, max_step)
    if not len(candidates.vectors):
        return (), (_why_none_glides(reference),)

    listed, complete = _listed_modes(_Barriers(symmetry, shuffles, line_cost), candidates)
    lattice = ModeLattice(reference)
    modes = [_with_translations_and_twin(entry, lattice) for entry in listed]
    notes = []
    if not complete:
        notes.append(f"Only the {MAX_WEIGHED} gliding modes with the cheapest lines were weighed by their shuffles.")
    notes += _shuffle_notes(shuffles, modes)
    return tuple(modes), tuple(notes)
