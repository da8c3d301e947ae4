"""The other registries in which a terrace's atoms fit: its faults.

A registry is a shift of plus along the terrace. The perfect one has the contacts that are most like those within the
two crystals. A fault is another, beyond a barrier, that has nearly the contacts of the perfect one. ``contacts``
defines the mismatch that measures this, ``cuts`` parts the crystals, and ``mismatch_surface`` slides them.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.crystal.ions import ion_signs_of
from interface_gfbe.lattice.normal_forms import hermite_normal_form
from interface_gfbe.lattice.slides import longest_slide, shortest_images
from interface_gfbe.reference.contacts import CONTACT_CUTOFF, ContactPairs, ContactSpectrum, TooManyContactsError
from interface_gfbe.reference.cuts import LayerCut, cuts_of
from interface_gfbe.reference.mismatch_surface import (
    DISTINCT_REGISTRIES,
    DistanceBudget,
    MismatchSurface,
    MismatchTarget,
)
from interface_gfbe.reference.operations import SharedSymmetry
from interface_gfbe.reference.partials import Coset
from interface_gfbe.reference.state import ReferenceState, Side

# A fault has at most this mismatch with the perfect terrace.
MAX_MISMATCH = 0.5
# Up to this mismatch every atom keeps its nearest neighbours. Only compounds have faults with more.
CLOSE_FIT = 0.15
# In contact lengths. A fault is a hollow, unless it is a close fit and keeps the gap to within this.
SAME_GAP = 0.015
# Cuts whose mismatches differ by less are rivals.
RIVAL_CUT = 0.1
# A note is due if the widest gap passes that of the faults by this fraction.
WIDER_GAP = 0.1
# Faults whose mismatches differ by less, and that are equally long, are of one kind.
SAME_KIND = 3e-3
# Two cuts whose contacts differ by less than this mismatch are copies of each other.
SAME_CUT = 1e-5
# Lengths in angstrom, fractional coordinates and ratios that differ by less are the same, but for rounding.
ROUNDING = 1e-6
# In contact lengths: a shift within this distance, over the denominator, of a simple fraction of the translations is
# that fraction.
SNAP_DISTANCE = 0.1
DENOMINATORS = (1, 2, 3, 4, 6, 8, 9, 12)

# Bounds on the work, which trade time against missing a fault. The cuts that are tried in a crystal:
MAX_CUTS = 6
# The partners that each has in the other crystal.
MAX_PARTNERS = 3
# The minima that are refined in a search for faults. Half as many are in one for the perfect registry.
MAX_MINIMA = 24
# The pairs of atoms in a terrace cell.
MAX_PAIRS = 1_000_000
# The distances in one whole search.
MAX_DISTANCES = 3_000_000


@dataclass(frozen=True, eq=False)
class Fault:
    """A second registry of a terrace.

    Attributes:
        vector: (3,): the shift of plus from the perfect terrace, in angstrom in the reference state.
        mismatch: With the perfect terrace.
        kind: Counted from 0. Faults of one kind are alike.
    """

    vector: Array
    mismatch: float
    kind: int


@dataclass(frozen=True, eq=False)
class Registries:
    """The faults of a terrace.

    Attributes:
        translations: (2, 3): the shifts that leave the terrace as it is. Each fault is listed once up to these.
        faults: The best first.
        notes: What the user should know of them, or why none were sought.
    """

    translations: Array
    faults: tuple[Fault, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    def kinds(self) -> int:
        """The number of kinds of fault."""
        return len({fault.kind for fault in self.faults})

    @property
    def cosets(self) -> list[Coset]:
        """The cosets of the modes that bound a fault, on any terrace."""
        return [Coset(np.array([np.zeros(3), fault.vector]), np.eye(3)[None], "fault") for fault in self.faults]

    @property
    def longest_partial(self) -> float:
        """The longest Burgers vector of a partial. A line with a longer one would shed a whole line."""
        return float(np.linalg.norm(self.translations, axis=1).max())

    def entries(self, reference: ReferenceState) -> list[dict[str, Any]]:
        """Return the faults as plain JSON."""
        return [
            {
                "b": fault.vector.tolist(),
                "b_minus": reference.minus.label(fault.vector),
                "mismatch": fault.mismatch,
                "kind": fault.kind,
            }
            for fault in self.faults
        ]


class _PerfectRegistry(NamedTuple):
    """The best registry of one pair of cuts: its mismatch with the crystals, and its place on their surface."""

    mismatch: float
    surface: MismatchSurface
    shift: Array
    gap: float


class _CutFaults(NamedTuple):
    """What one pair of cuts gave: the mismatch of its perfect registry, the mean of its two gaps, and its faults."""

    mismatch: float
    gap: float
    faults: tuple[Fault, ...]


def registries_of(reference: ReferenceState) -> Registries:
    """Return the faults of the terrace. Where they cannot be sought, the notes say why."""
    translations = SharedSymmetry(reference).stepless_lattice
    faultless = Registries(np.column_stack([translations, np.zeros(2)]))
    atomic_volume = min(abs(np.linalg.det(side.lattice)) / len(side.crystal.positions) for side in reference.sides)
    if np.linalg.norm(translations, axis=1).max() < 2 * DISTINCT_REGISTRIES * atomic_volume ** (1 / 3):
        # No shift is then far enough from a translation to be another registry.
        return faultless
    searched, notes = _search_cuts(reference, translations)
    if not searched:
        notes = notes or ["No faults were sought: the atoms form no distinct layers along this terrace."]
        return replace(faultless, notes=tuple(notes))
    faults, cautions = _choose_faults(searched)
    return replace(faultless, faults=faults, notes=(*notes, *cautions))


def _search_cuts(reference: ReferenceState, translations: Array) -> tuple[list[_CutFaults], list[str]]:
    """Return what each cut gave, the widest first, and a note if the budget ran out."""
    searched: list[_CutFaults] = []
    try:
        for perfect in _perfect_registries(reference, translations):
            best_so_far = min((cut.mismatch for cut in searched), default=np.inf)
            is_rival = perfect.mismatch < best_so_far + RIVAL_CUT
            faults = _faults(reference, perfect) if is_rival else ()
            searched.append(_CutFaults(perfect.mismatch, perfect.surface.gap, faults))
    except TooManyContactsError:
        tried = "Faults were sought only between the widest layers" if searched else "No faults were sought"
        return searched, [f"{tried}: the terrace's cell holds too many atoms."]
    return searched, []


def _choose_faults(searched: Sequence[_CutFaults]) -> tuple[tuple[Fault, ...], list[str]]:
    """Return the faults of the widest cut that has any that fit about as well as the best, and notes on them."""
    best_mismatch = min(cut.mismatch for cut in searched)
    rivals = [cut for cut in searched if cut.mismatch < best_mismatch + RIVAL_CUT]
    faulted = [cut for cut in rivals if cut.faults]
    if not faulted:
        return (), []
    best_fault = min(cut.faults[0].mismatch for cut in faulted)
    chosen = next(cut for cut in faulted if cut.faults[0].mismatch < best_fault + RIVAL_CUT / 2)

    notes = []
    widest = max(cut.gap for cut in rivals)
    if widest > chosen.gap * (1 + WIDER_GAP):
        notes.append(
            f"The fault lies between layers {chosen.gap:.2f} A apart. Lines that lie between the layers "
            f"{widest:.2f} A apart cannot split in this way."
        )
    if chosen.faults[0].mismatch > CLOSE_FIT:
        notes.append("The fault changes some atoms' near neighbours, so its energy is likely to be high.")
    return chosen.faults, notes


def _perfect_registries(reference: ReferenceState, translations: Array) -> Iterator[_PerfectRegistry]:
    """Yield the perfect registry of each distinct cut of minus, with the cut of plus that suits it best."""
    lower_cuts = cuts_of(reference.minus, MAX_CUTS, MAX_PAIRS)
    upper_cuts = cuts_of(reference.plus, MAX_CUTS, MAX_PAIRS)
    budget = DistanceBudget(MAX_DISTANCES)
    plus_continues = _continues(reference.minus, reference.plus)

    def surface_of(lower: LayerCut, upper: LayerCut) -> MismatchSurface:
        return _surface(reference, lower, upper, translations, budget)

    for number, cut in enumerate(lower_cuts):
        if any(_are_copies(cut, earlier) for earlier in lower_cuts[:number]):
            continue
        if cut.is_unbonded and upper_cuts and upper_cuts[0].is_unbonded:
            surface = surface_of(cut, upper_cuts[0])
            packings = surface.minima(MAX_MISMATCH, MAX_MINIMA // 2, of_gap=True)
            yield _PerfectRegistry(0.0, surface, packings.shifts[0], float(packings.gaps[0]))
        elif plus_continues:
            scale = reference.plus.layer_spacing / reference.minus.layer_spacing
            same_cut = replace(cut, side=reference.plus, height=cut.height * scale, gap=cut.gap * scale)
            surface = surface_of(cut, same_cut)
            yield _PerfectRegistry(0.0, surface, np.zeros(2), surface.gap)
        else:
            rivals = [_best_registry(surface_of(cut, partner)) for partner in _partners(cut, upper_cuts)]
            if rivals:
                yield min(rivals, key=lambda rival: rival.mismatch)


def _are_copies(cut: LayerCut, other: LayerCut) -> bool:
    return abs(cut.gap - other.gap) < ROUNDING and cut.difference_from(other) < SAME_CUT


def _continues(minus: Side, plus: Side) -> bool:
    """Return whether plus is minus carried on, but for its elements and the spacing of its layers."""
    if minus.crystal.positions.shape != plus.crystal.positions.shape or (minus.layering != plus.layering).any():
        return False
    same_sites = np.abs(minus.crystal.positions - plus.crystal.positions).max() < ROUNDING
    same_lattice = np.abs(minus.lattice[:, :2] - plus.lattice[:, :2]).max() < ROUNDING
    return same_sites and same_lattice and np.array_equal(ion_signs_of(minus.crystal), ion_signs_of(plus.crystal))


def _partners(cut: LayerCut, upper_cuts: Sequence[LayerCut]) -> list[LayerCut]:
    """Return the cuts of plus whose contacts are most like those of a cut of minus, the likest first."""
    usable = [upper for upper in upper_cuts if any(_wanted_spectra(cut, upper))]
    differences = {upper: round(cut.difference_from(upper), 5) for upper in usable}
    likest = sorted(usable, key=differences.__getitem__)[:MAX_PARTNERS]
    return [upper for upper in likest if differences[upper] < differences[likest[0]] + RIVAL_CUT]


def _best_registry(surface: MismatchSurface) -> _PerfectRegistry:
    minima = surface.minima(MAX_MISMATCH, MAX_MINIMA // 2)
    return _PerfectRegistry(round(float(minima.mismatches[0]), 3), surface, minima.shifts[0], float(minima.gaps[0]))


def _wanted_spectra(lower: LayerCut, upper: LayerCut) -> tuple[ContactSpectrum | None, ContactSpectrum | None]:
    """Return the contacts that each crystal asks for. A metal on a compound sits where the compound's cations would."""
    if lower.has_ions == upper.has_ions:
        return lower.spectrum, upper.spectrum
    if lower.has_ions:
        return lower.cation_spectrum(upper=True), None
    return None, upper.cation_spectrum(upper=False)


def _lattice_points(side: Side) -> Array:
    """Return (sigma, 2): the points of a crystal's terrace that differ by no translation of the common cell."""
    (rows, _), (_, columns) = hermite_normal_form(side.supercell.tolist())
    return np.indices((abs(rows), abs(columns))).reshape(2, -1).T @ side.lattice[:2, :2]


def _surface(
    reference: ReferenceState, lower: LayerCut, upper: LayerCut, translations: Array, budget: DistanceBudget
) -> MismatchSurface:
    """Return the mismatch of a cut of minus under a cut of plus with the contacts within the two crystals."""
    length = (lower.contact_length + upper.contact_length) / 2
    pairs = ContactPairs.between(
        lower.face(CONTACT_CUTOFF * length, _lattice_points(lower.side), upper=False),
        upper.face(CONTACT_CUTOFF * length, _lattice_points(upper.side), upper=True),
        cell=reference.terrace_cell[:, :2],
        length=length,
        max_shift=longest_slide(translations),
        max_pairs=MAX_PAIRS,
    )
    targets = []
    for spectrum, cut, cells in zip(_wanted_spectra(lower, upper), (lower, upper), reference.sigma, strict=True):
        if spectrum is not None:
            targets.append(MismatchTarget(spectrum.repeated(cells), pairs.charge_classes(cut.has_ions)))
    norm = float(np.mean([target.spectrum.norm for target in targets]))
    gap = (lower.closed_gap + upper.closed_gap) / 2
    return MismatchSurface(pairs, translations, gap, norm, targets, budget)


def _faults(reference: ReferenceState, perfect: _PerfectRegistry) -> tuple[Fault, ...]:
    """Return the faults of a perfect registry, sorted by kind."""
    surface = perfect.surface.relative_to(perfect.shift, perfect.gap)
    translations = surface.translations
    length = surface.pairs.length
    max_mismatch = MAX_MISMATCH if surface.pairs.charges.any() else CLOSE_FIT
    minima = surface.minima(MAX_MISMATCH + RIVAL_CUT, MAX_MINIMA, excluding=perfect.shift)

    known_registries = _moved_terraces(reference, length)
    faults: list[Fault] = []
    for shift, mismatch, gap in zip(minima.shifts, minima.mismatches.tolist(), minima.gaps, strict=True):
        vector = shortest_images(_snapped(shift - perfect.shift, translations, length), translations)
        paths = shortest_images(known_registries - vector, translations)
        distances = np.linalg.norm(paths, axis=1)
        if mismatch > max_mismatch or distances.min() < DISTINCT_REGISTRIES * length:
            continue
        must_be_hollow = mismatch > CLOSE_FIT or abs(gap - perfect.gap) > SAME_GAP * length
        if must_be_hollow and not surface.is_hollow(shift):
            continue
        if not surface.has_barrier(shift, paths[distances.argmin()], mismatch):
            continue
        kind = _kind_of(vector, mismatch, faults, length)
        # Adding zero turns -0.0 into 0.0.
        faults.append(Fault(np.append(vector, 0.0).round(12) + 0.0, round(mismatch, 4), kind))
        known_registries = np.vstack([known_registries, vector])
    return tuple(sorted(faults, key=lambda fault: fault.kind))


def _kind_of(vector: Array, mismatch: float, better_faults: Sequence[Fault], length: float) -> int:
    """Return the kind of an earlier fault with the same mismatch and length of vector, or else a new kind."""
    for fault in better_faults:
        is_as_long = abs(np.linalg.norm(fault.vector) - np.linalg.norm(vector)) < SNAP_DISTANCE * length / 4
        if is_as_long and mismatch - fault.mismatch < SAME_KIND:
            return fault.kind
    return len({fault.kind for fault in better_faults})


def _snapped(vector: Array, translations: Array, length: float) -> Array:
    """Return the simplest fraction of the translations that is near a (2,) shift, or else the shift itself."""
    fractions = vector @ np.linalg.inv(translations)
    for denominator in DENOMINATORS:
        simple = np.rint(fractions * denominator) @ translations / denominator
        if np.linalg.norm(simple - vector) < SNAP_DISTANCE * length / denominator:
            return simple
    return vector


def _moved_terraces(reference: ReferenceState, length: float) -> Array:
    """Return (k, 2): the shifts that only move the perfect terrace to a layer nearby, and so are no faults.

    They are the Burgers vectors of small steps, where those lie in the terrace. Between two substances there is only
    zero.
    """
    minus, plus = reference.sides
    if minus.crystal.formula != plus.crystal.formula:
        return np.zeros((1, 2))
    highest_step = max(CONTACT_CUTOFF * length, minus.layer_spacing, plus.layer_spacing) * (1 + ROUNDING)
    most_layers = int(highest_step / minus.layer_spacing)
    minus_layers = np.arange(-most_layers, most_layers + 1)[:, None]
    plus_layers = np.rint(minus_layers * minus.layer_spacing / plus.layer_spacing)
    burgers = plus_layers * plus.lattice[2] - minus_layers * minus.lattice[2]
    is_in_terrace = np.abs(burgers[:, 2]) < DISTINCT_REGISTRIES * length / 2
    return burgers[is_in_terrace, :2]
