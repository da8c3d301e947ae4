"""The lines on the interface of a built cell, found from its atoms. No predicted network enters.

The crystals and the reference state are known, so nothing is searched for. From there on the steps are those that
measure any frame: the mesh, the field, its plateaus, the lines between them, and their partials.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.analysis.borders import ModeLines, lines_by_mode
from interface_gfbe.atoms.analysis.grains.lattices import GrainLattice, LatticeSites
from interface_gfbe.atoms.analysis.grains.matching import Phase
from interface_gfbe.atoms.analysis.grains.phases import space_of
from interface_gfbe.atoms.analysis.graphs import (
    breadth_first_forest,
    components,
    members_by_label,
    parent_columns,
    sum_from_roots,
)
from interface_gfbe.atoms.analysis.interfaces.disregistry import (
    DisregistryField,
    anchor_translations,
    disregistry_field,
)
from interface_gfbe.atoms.analysis.interfaces.facets import Facet, facet_of
from interface_gfbe.atoms.analysis.interfaces.lines import Border, trace_borders
from interface_gfbe.atoms.analysis.interfaces.measuring import (
    MIN_WIDTH,
    WARM_MISFIT,
    WIDTH_PER_CELL,
    FacetLines,
    lasting_lines,
)
from interface_gfbe.atoms.analysis.interfaces.mesh import VOXEL_SIZE, Voxels, mesh_between_grains
from interface_gfbe.atoms.analysis.interfaces.plateaus import NoTerracesError, Plateaus, find_plateaus
from interface_gfbe.atoms.analysis.interfaces.references import FacetReference
from interface_gfbe.atoms.analysis.interfaces.splitting import FacetSplits, find_splits
from interface_gfbe.atoms.analysis.interfaces.surroundings import LooseAtoms
from interface_gfbe.atoms.analysis.tracing import TracedCrystal, UntraceableError, are_alike, trace_crystals
from interface_gfbe.atoms.cell.motif import Motif
from interface_gfbe.atoms.frame import AtomFrame
from interface_gfbe.atoms.snapshot import Snapshot
from interface_gfbe.reference.mode_lattice import burgers_step
from interface_gfbe.reference.state import ReferenceState

# Square angstrom: a staircase that departs from its ramp by a smaller mean square holds no dislocations.
MIN_STAIRCASE_POWER = 1e-8
# The lengths of segments are compared to a few angstrom, so the voxels are this fine, in spacings,
FINE_VOXEL_SIZE = 0.33
# unless the interface would then have more than this many faces.
MAX_FINE_FACES = 40_000
# The partials of a compact core stay within this many spacings of the interface.
COMPACT_CORE_DEPTH = 2.5


@dataclass(frozen=True, eq=False)
class FaultedTerraces:
    """An interface with more than one kind of terrace.

    Attributes:
        lines: Those between all terraces, partials included.
        fault_fraction: The fraction of the area that is not of the commonest kind.
    """

    lines: tuple[ModeLines, ...]
    fault_fraction: float


@dataclass(frozen=True, eq=False)
class InnerFault:
    """Stacking faults inside one crystal.

    Attributes:
        side: 0 for minus, and 1 for plus.
        depth: How many angstrom they reach from the interface.
    """

    side: int
    depth: float


@dataclass(frozen=True, eq=False)
class FoundLines:
    """The lines that the atoms of an interface hold.

    Attributes:
        content: (2, 4): the sum of (b, h) over the lines that cross each edge, from Burgers circuits.
        lines: Those of each mode; None if the interface shows no terraces.
        has_steps: False where the crystals are alike: steps cannot be seen there, and every h is 0.
        sharpness: 1 if the disregistry is a perfect staircase, 0 if it is a ramp; None without dislocations.
        height: Of the interface, on average.
        faulted: The faults that split lines have left on the terrace, if any.
        inner_faults: Those that they have left inside the crystals.
        reason: Why it shows no terraces, as a clause.
    """

    content: Array
    lines: tuple[ModeLines, ...] | None
    has_steps: bool
    sharpness: float | None
    height: float
    faulted: FaultedTerraces | None = None
    inner_faults: tuple[InnerFault, ...] = ()
    reason: str = ""


def _facet_reference(state: ReferenceState, has_steps: bool) -> FacetReference:
    """Return a build's reference state as that of a facet. Its Burgers vectors stay in that state's own axes."""
    to_frame = np.array([np.linalg.solve(side.crystal.primitive, side.primitive).T for side in state.sides])
    crystals = (state.minus.crystal, state.plus.crystal)
    return FacetReference(state if has_steps else None, crystals, to_frame, to_file=np.eye(3))


def _grain_lattices(
    traced: Sequence[TracedCrystal], reference: FacetReference, deformations: Sequence[Array], edges: Array
) -> list[GrainLattice]:
    """Return the two crystals as grains. Their deformations take up any scaling that the cell's edges have had."""
    grains = []
    for side, (crystal, F) in enumerate(zip(traced, deformations, strict=True)):
        into_cell = F + (edges.T - F @ crystal.periods.T) @ np.linalg.pinv(crystal.periods.T)
        grain = GrainLattice(
            phase=side,
            piece=side,
            crystal=reference.crystals[side],
            members=crystal.members,
            deformation=into_cell @ reference.to_frame[side],
            from_template=np.eye(3),
            site_positions=Motif.from_crystal(reference.crystals[side]).positions,
        )
        grains.append(grain)
    return grains


def _lattice_sites(traced: Sequence[TracedCrystal], reference: FacetReference, atom_count: int) -> LatticeSites:
    """Return each traced atom's place in its crystal's axes. The other atoms have none."""
    sites = LatticeSites(np.zeros(atom_count, int), np.full((atom_count, 3), np.nan), np.full((atom_count, 3), np.nan))
    for crystal, to_frame in zip(traced, reference.to_frame, strict=True):
        sites.site[crystal.members] = crystal.motif_sites
        sites.ideal[crystal.members] = crystal.sites @ np.linalg.inv(to_frame).T
        sites.unwrapped[crystal.members] = crystal.positions
    return sites


def _loose_atoms(atoms: Snapshot, reference: FacetReference, grain_of_atom: Array, sites: LatticeSites) -> LooseAtoms:
    """Return the slab as a frame, with a phase for each of its two crystals."""
    frame = AtomFrame(atoms.box, np.zeros(3), (True, True, False), atoms.positions, atoms.types, atoms.species)
    phases = []
    for crystal in reference.crystals:
        allowed = tuple(frozenset(element for element, _ in kind) for kind in Motif.from_crystal(crystal).kinds)
        phases.append(Phase(crystal, allowed))
    return LooseAtoms(frame, space_of(frame, phases), phases, is_loose=grain_of_atom < 0, site=sites.site)


def _whole_interface(loose: LooseAtoms, grain_of_atom: Array, spacing: float) -> Facet:
    """Return the surface between the two crystals as one facet, however tall its steps are."""
    frame = loose.frame
    edges = frame.cell[:2]
    voxel_size = np.clip(
        np.sqrt(frame.cell[0, 0] * frame.cell[1, 1] / MAX_FINE_FACES) / spacing, FINE_VOXEL_SIZE, VOXEL_SIZE
    )
    voxels = Voxels.of(frame.positions, grain_of_atom, edges, frame.origin, spacing, voxel_size)
    mesh = mesh_between_grains(voxels, grain_of_atom, loose.space, spacing)
    if not len(mesh):
        raise UntraceableError("the two crystals do not touch")
    surfaces = components(mesh.neighbours)
    facet = facet_of(mesh, max(members_by_label(surfaces, surfaces.max() + 1), key=len), edges, frame.origin)
    if facet.normal[2] < 0:
        raise UntraceableError("minus does not lie below plus")
    return facet


def _terraces_and_lines(
    field: DisregistryField, facet: Facet, reference: FacetReference
) -> tuple[Plateaus, list[Border]]:
    """Return the terraces and the lines between them. In a cold cell they need not be sharp, since that is reported."""
    if field.is_warm:
        return lasting_lines(field, facet, reference, is_warm=True)
    width = max(MIN_WIDTH, WIDTH_PER_CELL * reference.cell_length)
    plateaus = find_plateaus(field, facet, width, is_trial=False)
    return plateaus, trace_borders(facet, plateaus.jumps)


def _sharpness(plateaus: Plateaus, content: Array, edges: Array) -> float | None:
    """Return the s for which ramp + s (staircase - ramp) best fits the field's disregistry; None if they are equal."""
    mesh = plateaus.field.mesh
    burgers = plateaus.field.basis[:, :3]
    parents, _ = breadth_first_forest(mesh.neighbours, np.array([0]))
    columns = parent_columns(mesh.neighbours, parents)
    ramp_steps = mesh.steps[parents, columns] @ np.linalg.pinv(edges) @ content[:, :3]
    sawtooth, _ = sum_from_roots(parents, plateaus.jumps[parents, columns] @ burgers - ramp_steps)
    sawtooth -= sawtooth.mean(axis=0)
    power = float((sawtooth**2).mean())
    if power < MIN_STAIRCASE_POWER:
        return None
    off_staircase = (plateaus.values - plateaus.labels) @ burgers
    return 1 + float((sawtooth * off_staircase).mean()) / power


def _inner_faults(splits: FacetSplits, paths: Sequence[Array], spacing: float) -> tuple[InnerFault, ...]:
    """Return how far partials have drawn faults into each crystal from the lines with these (k, 3) paths."""
    heights = [
        float(partial.points[:, 2].mean() - path[:, 2].mean())
        for partials, path in zip(splits.in_grains, paths, strict=True)
        for partial in partials
    ]
    depths = (-min(heights, default=0), max(heights, default=0))
    return tuple(InnerFault(side, depth) for side, depth in enumerate(depths) if depth > COMPACT_CORE_DEPTH * spacing)


def find_lines(atoms: Snapshot, state: ReferenceState, deformations: Sequence[Array], height: float) -> FoundLines:
    """Return the lines on the one interface of a slab.

    Args:
        atoms: The slab, with minus below plus.
        state: The reference state, in which Burgers vectors and steps are measured.
        deformations: For minus and plus, the (3, 3) F that takes columns from the reference state into the slab.
        height: About where the interface lies.

    Raises:
        UntraceableError: If the atoms do not form these crystals.
    """
    motifs = [Motif.from_side(side) for side in state.sides]
    edges = atoms.box[:2]
    traced = trace_crystals(atoms, motifs, deformations, height)
    content = burgers_step(np.stack([crystal.periods for crystal in traced], axis=1))
    has_steps = not are_alike(motifs[0], motifs[1])
    reference = _facet_reference(state, has_steps)
    grains = _grain_lattices(traced, reference, deformations, edges)
    grain_of_atom = np.full(len(atoms), -1)
    for side, crystal in enumerate(traced):
        grain_of_atom[crystal.members] = side
    sites = _lattice_sites(traced, reference, len(atoms))
    loose = _loose_atoms(atoms, reference, grain_of_atom, sites)
    spacing = float(np.mean([phase.spacing for phase in loose.phases]))
    facet = _whole_interface(loose, grain_of_atom, spacing)
    height = float(facet.centre[2])

    is_warm = max(crystal.misfit for crystal in traced) > WARM_MISFIT * spacing
    translations = np.array([anchor_translations(facet.mesh, side, grains[side], sites) for side in (0, 1)])
    field = disregistry_field(facet.mesh, grains, sites, translations, reference, is_warm)
    try:
        plateaus, borders = _terraces_and_lines(field, facet, reference)
    except NoTerracesError as error:
        return FoundLines(content, lines=None, has_steps=has_steps, sharpness=None, height=height, reason=str(error))
    found = FacetLines(reference, plateaus=plateaus, borders=tuple(borders))
    lines = lines_by_mode(borders, field.basis, edges)
    if not lines:
        return FoundLines(content, lines, has_steps, sharpness=None, height=height)

    splits = find_splits(facet, grains, found, loose)
    faults = splits.terrace_faults
    faulted = None
    if faults is not None:
        faulted = FaultedTerraces(lines_by_mode(faults.borders, faults.basis, edges), faults.fraction)
    inner_faults = _inner_faults(splits, [border.points for border in borders], spacing)
    sharpness = _sharpness(plateaus, content, edges)
    return FoundLines(content, lines, has_steps, sharpness, height, faulted, inner_faults)
