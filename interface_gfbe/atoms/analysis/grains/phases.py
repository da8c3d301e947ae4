"""Which crystals a frame holds: the user's structures, or else the common structure types.

Both are judged on a random sample of the atoms. A sampled atom counts for a phase only if it and its neighbours all
hold their sites, so that neither a liquid nor a fault passes for a crystal.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import combinations, permutations
from typing import NamedTuple

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.analysis.grains.matching import MAX_SCALE_ERROR, Phase, PhaseMatcher, SiteMatches
from interface_gfbe.atoms.analysis.grains.prototypes import (
    PROTOTYPE_NAMES,
    SINGLE_SUBLATTICE_NAMES,
    Prototype,
    prototype,
    scaled,
)
from interface_gfbe.atoms.analysis.grains.templates import SiteTemplate, site_templates
from interface_gfbe.atoms.analysis.space import AtomSpace
from interface_gfbe.atoms.cell.motif import Motif
from interface_gfbe.atoms.frame import AtomFrame
from interface_gfbe.crystal.crystal import Crystal
from interface_gfbe.errors import InputError

# So many atoms are sampled. A phase that makes up a hundredth of the frame is then seldom missed.
SAMPLED_ATOMS = 1000
# A structure type is taken if it explains at least this many of them, or this fraction if there are fewer.
MIN_EXPLAINED = 4
MIN_EXPLAINED_FRACTION = 0.02
# Their median misfit may exceed that of the commonest type by this many spacings.
MAX_EXTRA_MISFIT = 0.05
# An ordered type is taken only if at least this fraction of its atoms fit no commoner type.
MIN_NEW_FRACTION = 0.2
# Each ordered structure type is first tried on this many, since there are many ways to fill it.
FIRST_SAMPLE = 250
# Ordered types are tried for this many of the commonest elements.
MAX_ORDERED_ELEMENTS = 5
# An element forms a phase of its own if most of its atoms have at least this fraction of like neighbours.
PURE_SURROUNDINGS = 0.9
# Two atom types whose phases differ in size by less than this fraction only mark the grains of one crystal.
SAME_SIZE = 0.01
# An element with less than this fraction of a solid solution is left out of its formula.
MIN_SOLUTE = 0.02
# The elements of the structures are tried in every order for at most this many type numbers.
MAX_PERMUTED_TYPES = 4
# Another order than the structures' own is taken only if its score is higher by this fraction.
ORDER_MARGIN = 0.01
# Neighbours are right up to this distance in angstrom, which covers every structure type that is recognised.
NEIGHBOUR_CUTOFF = 8.0
# It is raised to this many times the longest vector of a template, if that is more.
CUTOFF_MARGIN = 1.4
# A frame needs at least this many atoms, counting their periodic images, to hold an atom with two shells of neighbours.
MIN_ATOMS = 55
# Atoms nearer than this many angstrom are taken to be one atom, listed twice.
SAME_POSITION = 0.05


@dataclass(frozen=True, eq=False)
class Phases:
    """The crystals that are sought in a frame, or in every frame of a trajectory.

    Attributes:
        phases: In the order of the user's structures, if there are any.
        elements: The element of each of the frame's species, where the file or the structures tell it.
        are_given: Whether they are the user's structures, whose order then tells which is minus.
        warnings: What was assumed.
    """

    phases: tuple[Phase, ...]
    elements: dict[str, str]
    are_given: bool
    warnings: tuple[str, ...]


def element_names(phases: Phases, frame: AtomFrame) -> tuple[str, ...]:
    """Return the element of each of the frame's species. A type number stays as it is if nothing tells its element."""
    return tuple(phases.elements.get(name, name) for name in frame.species)


def space_of(frame: AtomFrame, phases: Sequence[Phase] = ()) -> AtomSpace:
    """Return the frame's atoms in a periodic box, with neighbours that are right as far as these phases need."""
    lengths = [np.linalg.norm(template.vectors[-1]) for phase in phases for template in phase.templates.values()]
    cutoff = max(NEIGHBOUR_CUTOFF, CUTOFF_MARGIN * max(lengths, default=0))
    return AtomSpace.of(frame.positions, frame.cell[list(frame.periodic)], frame.origin, cutoff)


def sample_of(count: int, size: int = SAMPLED_ATOMS) -> Array:
    """Return the indices of a random sample of so many atoms, which is always the same."""
    return np.random.default_rng(0).choice(count, min(count, size), replace=False)


class _Evidence(NamedTuple):
    """The sampled atoms that are surely of one phase: (m,) indices, sizes and misfits, and (m, k) neighbours."""

    atoms: Array
    scales: Array
    misfits: Array
    neighbours: Array

    @classmethod
    def of(cls, matches: Sequence[SiteMatches]) -> "_Evidence":
        """Join the matches to a phase's sites. An atom that matches several counts once."""
        atoms, first_rows = np.unique(np.concatenate([match.atoms for match in matches]), return_index=True)
        scales = np.concatenate([match.scales for match in matches])[first_rows]
        misfits = np.concatenate([match.misfits for match in matches])[first_rows]
        width = min(match.neighbours.shape[1] for match in matches)
        neighbours = np.vstack([match.neighbours[:, :width] for match in matches])[first_rows]
        return cls(atoms, scales, misfits, neighbours)

    def where(self, chosen: Array) -> "_Evidence":
        return _Evidence(*(column[chosen] for column in self))


class _Sample:
    """A sample of one frame's atoms, against which phases are tried."""

    def __init__(self, frame: AtomFrame, phases: Sequence[Phase] = ()) -> None:
        self.frame = frame
        self.space = space_of(frame, phases)
        if len(self.space.tree.images) < MIN_ATOMS:
            raise InputError(
                f"{len(frame)} atoms are too few to be a crystal. Give at least {MIN_ATOMS}, or a periodic box."
            )
        self.atoms = sample_of(len(frame))
        self.min_explained = max(1, min(MIN_EXPLAINED, round(MIN_EXPLAINED_FRACTION * len(self.atoms))))
        _, bonds = self.space.neighbours(self.atoms, 1)
        if bonds.size and np.median(np.linalg.norm(bonds, axis=2)) < SAME_POSITION:
            raise InputError("Most atoms lie on top of another. Check that the file lists each once, and in angstrom.")

    def evidence(self, phase: Phase, atoms: Array) -> _Evidence:
        return _Evidence.of(PhaseMatcher(phase, self.frame, self.space).seeds(atoms))


# The user's structures


def _elements_of(crystals: Sequence[Crystal]) -> list[str]:
    """Return the crystals' elements in the order of their formulas."""
    elements = []
    for crystal in crystals:
        present = {element for site in crystal.occupancies for element in site}
        elements += sorted(present, key=lambda element: (crystal.formula.find(element), element))
    return list(dict.fromkeys(elements))


def _allowed_species(
    crystal: Crystal, element_of: dict[str, str], claimed: Sequence[str]
) -> tuple[frozenset[str], ...]:
    """Return the species that may sit on each site: its own elements, and solutes that no structure has ``claimed``."""
    allowed = []
    for kind in Motif.from_crystal(crystal).kinds:
        on_site = {element for element, _ in kind}
        allowed.append(
            frozenset(name for name, element in element_of.items() if element in on_site or element not in claimed)
        )
    return tuple(allowed)


def _ways_to_name(frame: AtomFrame, elements: Sequence[str]) -> list[dict[str, str]]:
    """Return the ways in which the frame's species could be these elements. The most natural comes first."""
    if frame.knows_elements:
        return [{name: name for name in frame.species}]
    if len(elements) == 1:
        return [dict.fromkeys(frame.species, elements[0])]
    if len(elements) != len(frame.species):
        raise InputError(
            f"The file has {len(frame.species)} atom types and does not name their elements, and the structures have "
            f"{', '.join(elements)}. Name the element of each type with --elements."
        )
    orders = permutations(elements) if len(elements) <= MAX_PERMUTED_TYPES else [tuple(elements)]
    return [dict(zip(frame.species, order, strict=True)) for order in orders]


def _given_phases(frame: AtomFrame, structures: Sequence[Crystal]) -> Phases:
    """Return the user's structures as phases, at the size that the atoms have."""
    distinct = {repr(crystal.as_dict() | {"name": "", "notes": ""}): crystal for crystal in structures}
    crystals = list(distinct.values())
    elements = _elements_of(crystals)
    templates = [site_templates(crystal) for crystal in crystals]
    sample = _Sample(
        frame, [Phase(crystal, (), of_crystal) for crystal, of_crystal in zip(crystals, templates, strict=True)]
    )

    def evidence_for(element_of: dict[str, str]) -> list[_Evidence]:
        """Return the atoms that are of each structure, if the frame's species are these elements."""
        found = []
        for crystal, of_crystal in zip(crystals, templates, strict=True):
            phase = Phase(crystal, _allowed_species(crystal, element_of, elements), of_crystal)
            evidence = sample.evidence(phase, sample.atoms)
            found.append(evidence.where(np.abs(evidence.scales - 1) < MAX_SCALE_ERROR))
        return found

    def score(found: list[_Evidence]) -> float:
        # Two elements of one structure type are told apart by their size alone.
        return sum(float((1 - np.abs(evidence.scales - 1) / MAX_SCALE_ERROR).sum()) for evidence in found)

    element_of, *other_ways = _ways_to_name(frame, elements)
    found = evidence_for(element_of)
    for way in other_ways:
        other = evidence_for(way)
        if score(other) > (1 + ORDER_MARGIN) * score(found):
            element_of = way
            found = other

    names = " or ".join(crystal.name for crystal in crystals)
    if not any(len(evidence.atoms) for evidence in found):
        raise InputError(
            f"No atoms have the structure of {names}. The file holds {', '.join(frame.species)}. Check the structure "
            "and that lengths are in angstrom, or leave the structure out to have a common crystal recognised."
        )
    warnings = []
    if other_ways:
        assumed = ", ".join(f"{name} as {element}" for name, element in element_of.items())
        warnings.append(
            f"The file does not name its elements, so its types were taken: {assumed}. --elements names them."
        )
    phases = []
    for crystal, evidence in zip(crystals, found, strict=True):
        scale = float(np.median(evidence.scales)) if len(evidence.atoms) else 1.0
        phases.append(Phase(scaled(crystal, scale), _allowed_species(crystal, element_of, elements)))
    return Phases(tuple(phases), element_of, are_given=True, warnings=tuple(warnings))


# The common structure types


@cache
def _prototype_templates(name: str) -> dict[int, SiteTemplate]:
    return site_templates(prototype(name).crystal)


def _trial_phase(kind: Prototype, allowed: Sequence[frozenset[str]]) -> Phase:
    """Return a structure type with these species on each sublattice, before its size is known."""
    return Phase(kind.crystal, tuple(allowed[number] for number in kind.sublattices), _prototype_templates(kind.name))


def _element_or_stand_in(name: str) -> str:
    """Return an element as it is. A type number gets the element of that atomic number, since a crystal needs some."""
    import gemmi

    return gemmi.Element(1 + (int(name) - 1) % 118).name if name.isdigit() else name


def _label_of(names: Sequence[str]) -> str:
    """Return what stands for the formula in the name of a crystal of type numbers, and "" for one of elements."""
    if not names[0].isdigit():
        return ""
    return f"type {names[0]}" if len(names) == 1 else f"types {' and '.join(names)}"


def _ordered_fillings(common: Sequence[str]) -> Iterator[tuple[Prototype, tuple[str, ...]]]:
    """Yield each ordered structure type with each way to put some of these species on its sublattices."""
    for name in PROTOTYPE_NAMES if len(common) > 1 else ():
        kind = prototype(name)
        if kind.sublattice_count > 1:
            choose = combinations if kind.has_equivalent_sublattices else permutations
            for filling in choose(common, kind.sublattice_count):
                yield kind, filling


def _ordered_phases(sample: _Sample) -> tuple[list[Phase], Array]:
    """Return the ordered phases that the sample holds, and the sampled atoms that they leave unexplained."""
    frame = sample.frame
    counts = np.bincount(frame.types[sample.atoms], minlength=len(frame.species))
    commonest = sorted(np.argsort(-counts, kind="stable")[:MAX_ORDERED_ELEMENTS].tolist())
    common = [frame.species[index] for index in commonest if counts[index]]
    found = []
    for kind, filling in _ordered_fillings(common):
        phase = _trial_phase(kind, [frozenset([name]) for name in filling])
        first_matches = PhaseMatcher(phase, frame, sample.space).search(0, sample.atoms[:FIRST_SAMPLE])
        if len(first_matches.atoms):
            found.append((kind, filling, sample.evidence(phase, sample.atoms)))

    phases = []
    unexplained = sample.atoms
    for kind, filling, evidence in sorted(found, key=lambda entry: -len(entry[2].atoms)):
        # The limit on the misfit allows for heat, and so lets B2 pass for L10. Such a type explains few new atoms.
        is_new = np.isin(evidence.atoms, unexplained)
        if is_new.sum() < sample.min_explained or is_new.mean() < MIN_NEW_FRACTION:
            continue
        unexplained = np.setdiff1d(unexplained, evidence.atoms)
        occupancies = [{_element_or_stand_in(name): 1.0} for name in filling]
        crystal = kind.filled(occupancies, float(np.median(evidence.scales)), _label_of(filling))
        phases.append(Phase(crystal, tuple(frozenset([filling[number]]) for number in kind.sublattices)))
    return phases, unexplained


def _solid_solutions(sample: _Sample, kind: Prototype, evidence: _Evidence) -> list[Phase]:
    """Return the phases of a structure type with one sublattice: one for each pure element, or else one for all."""
    frame = sample.frame
    types = frame.types[evidence.atoms]
    like_neighbours = frame.types[sample.space.tree.sources[evidence.neighbours]] == types[:, None]
    is_pure = like_neighbours.mean(axis=1) >= PURE_SURROUNDINGS
    host_scales = {}
    for index, name in enumerate(frame.species):
        is_of_type = types == index
        if is_of_type.sum() >= sample.min_explained and is_pure[is_of_type].mean() > 0.5:
            host_scales[name] = float(np.median(evidence.scales[is_of_type]))
    site_count = len(kind.sublattices)

    sizes = list(host_scales.values())
    only_mark_grains = len(sizes) > 1 and not frame.knows_elements and max(sizes) < (1 + SAME_SIZE) * min(sizes)
    if len(host_scales) > 1 and not only_mark_grains:
        solutes = frozenset(frame.species) - set(host_scales)
        return [
            Phase(
                kind.filled([{_element_or_stand_in(name): 1.0}], scale, _label_of([name])),
                (solutes | {name},) * site_count,
            )
            for name, scale in host_scales.items()
        ]

    fractions = np.bincount(types, minlength=len(frame.species)) / len(types)
    present = {name: float(part) for name, part in zip(frame.species, fractions, strict=True) if part >= MIN_SOLUTE}
    label = _label_of(list(present))
    if only_mark_grains:
        present = {next(iter(present)): 1.0}
    total = sum(present.values())
    occupancy = {_element_or_stand_in(name): round(part / total, 2) for name, part in present.items()}
    # The rounded fractions must still fill the site.
    main_element = max(occupancy, key=lambda element: occupancy[element])
    occupancy[main_element] = round(1 - sum(occupancy.values()) + occupancy[main_element], 2)
    crystal = kind.filled([occupancy], float(np.median(evidence.scales)), label)
    return [Phase(crystal, (frozenset(frame.species),) * site_count)]


def _disordered_phases(sample: _Sample, atoms: Array) -> list[Phase]:
    """Return the elements and solid solutions that some of the sampled atoms are of, the commonest first."""
    kinds = [prototype(name) for name in SINGLE_SUBLATTICE_NAMES]
    trials = [_trial_phase(kind, [frozenset(sample.frame.species)]) for kind in kinds]
    matchers = [PhaseMatcher(phase, sample.frame, sample.space) for phase in trials]
    # The limit on the misfit allows for heat, and so lets fcc pass for bcc. Each atom counts only for its best fit.
    matches = [matcher.search(0, atoms) for matcher in matchers]
    least_misfit = np.full(len(sample.frame), np.inf, np.float32)
    for match in matches:
        np.minimum.at(least_misfit, match.atoms, match.misfits.astype(np.float32))
    found = []
    for kind, matcher, match in zip(kinds, matchers, matches, strict=True):
        best_fits = match.where(match.misfits.astype(np.float32) <= least_misfit[match.atoms])
        found.append((kind, _Evidence.of([matcher.confirmed(best_fits)])))

    # Beside an antisite or a boundary, an ordered phase's atoms fit only the type without the order.
    fewest = max(sample.min_explained, MIN_EXPLAINED_FRACTION * (len(sample.atoms) - len(atoms)))
    found = sorted((entry for entry in found if len(entry[1].atoms) >= fewest), key=lambda entry: -len(entry[1].atoms))
    phases = []
    for kind, evidence in found:
        # Just under a free surface an atom lacks some neighbours of its own type, and may fit another one poorly.
        if np.median(evidence.misfits) < np.median(found[0][1].misfits) + MAX_EXTRA_MISFIT:
            phases += _solid_solutions(sample, kind, evidence)
    return phases


def _recognised_phases(frame: AtomFrame) -> Phases:
    """Return the common crystals that the frame holds. Ordered ones come first, since fcc would also explain L12."""
    sample = _Sample(frame)
    phases, unexplained = _ordered_phases(sample)
    phases += _disordered_phases(sample, unexplained)
    if not phases:
        raise InputError(
            f"No crystal was recognised: the atoms are liquid or amorphous, or none of {', '.join(PROTOTYPE_NAMES)}. "
            "For another crystal, give its structure file after the atoms' file."
        )
    if frame.knows_elements:
        return Phases(tuple(phases), {name: name for name in frame.species}, are_given=False, warnings=())
    warning = (
        "The file does not name its elements. That changes no measurement, but in the jobs type 1 stands as H, type 2 "
        "as He, and so on. Name them with --elements, or give the structures."
    )
    return Phases(tuple(phases), {}, are_given=False, warnings=(warning,))


def recognise_phases(frame: AtomFrame, structures: Sequence[Crystal] = ()) -> Phases:
    """Return the crystals to seek in a frame: the given structures, or else the common ones that it holds.

    Raises:
        InputError: If no atoms are crystalline, or none has any of the given structures.
    """
    return _given_phases(frame, structures) if structures else _recognised_phases(frame)
