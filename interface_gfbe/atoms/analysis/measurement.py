"""The lines on an interface, found from its atoms. No predicted network enters.

At each point of the interface the two crystals give two places in the reference state, X- and X+. The four
numbers (X+ - X-, mean height) are constant on a terrace and jump by (b, h) across a line. Terraces are the
plateaus of that field, and lines are the borders between them.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.analysis.borders import ModeLines, lines_between
from interface_gfbe.atoms.analysis.partials import FaultedTerraces, InnerFault, faulted_terraces, inner_fault
from interface_gfbe.atoms.analysis.terraces import IMAGE_CUTOFF, label_terraces
from interface_gfbe.atoms.analysis.tracing import (
    TracedCrystal,
    UntraceableError,
    are_alike,
    extend_crystals,
    is_of_elements,
    slab_tree,
    trace_crystals,
)
from interface_gfbe.atoms.cell.motif import Motif
from interface_gfbe.atoms.snapshot import Snapshot
from interface_gfbe.lattice.neighbours import wrapped_into_box
from interface_gfbe.lattice.reduction import reduce_basis
from interface_gfbe.reference.mode_lattice import ModeLattice, burgers_step
from interface_gfbe.reference.state import ReferenceState

# Angstrom: the interface is sampled this far apart,
GRID_SPACING = 0.8
# or wider apart to stay within this many points,
MAX_GRID_POINTS = 150_000
# but at no fewer points than this along an edge.
MIN_POINTS_PER_EDGE = 4
# Grid steps by which the points are set off from the cell's corner, and so from the atoms' places of high symmetry.
GRID_OFFSET = 0.37
# Angstrom: the height of the interface at a point is found to about this.
HEIGHT_TOLERANCE = 0.05
# A crystal's place in the reference state at a point is the mean of what this many of its nearest atoms give.
AVERAGED_ATOMS = 3
# The height of the interface is rough on the scale of an atom, so it counts for less than the disregistry.
STEP_WEIGHT = 0.4
# Square angstrom: a staircase that departs from its ramp by a smaller mean square holds no dislocations.
MIN_STAIRCASE_POWER = 1e-8


@dataclass(frozen=True, eq=False)
class FoundLines:
    """The lines that the atoms of an interface hold.

    Attributes:
        content: (2, 4): the sum of (b, h) over the lines that cross each edge, from Burgers circuits.
        lines: Those of each mode; None if no part of the interface is a coherent terrace.
        has_steps: False where the crystals are alike: steps cannot be seen there, and every h is 0.
        sharpness: 1 if the disregistry is a perfect staircase, 0 if it is a ramp; None without dislocations.
        height: Of the interface, on average.
        faulted: The faults that split lines have left on the terrace, if any.
        inner_faults: Those that they have left inside the crystals.
    """

    content: Array
    lines: tuple[ModeLines, ...] | None
    has_steps: bool
    sharpness: float | None
    height: float
    faulted: FaultedTerraces | None = None
    inner_faults: tuple[InnerFault, ...] = ()


def _grid_fractions(edges: Array) -> Array:
    """Return (n1, n2, 2): the fractional coordinates of the points at which the interface is sampled."""
    lengths = np.linalg.norm(edges, axis=1)
    spacing = max(GRID_SPACING, np.sqrt(lengths.prod() / MAX_GRID_POINTS))
    shape = np.maximum(lengths / spacing, MIN_POINTS_PER_EDGE).astype(int)
    return (np.moveaxis(np.indices(shape.tolist()), 0, -1) + GRID_OFFSET) / shape


def _cell_average(values: Array, edges: Array, terrace_cell: Array) -> Array:
    """Return the mean over one cell of the terrace about each point, which removes the terrace's own corrugation.

    Args:
        values: (n1, n2, 4), periodic over the grid.
        edges: (2, 3), of the grid.
        terrace_cell: (2, 3), in the same axes. Its Fourier transform is a product of two sinc functions.
    """
    frequencies = [np.fft.fftfreq(size, 1 / size) for size in values.shape[:2]]
    waves = np.stack(np.meshgrid(*frequencies, indexing="ij"), axis=-1)
    kernel = np.sinc(waves @ np.linalg.pinv(edges).T @ terrace_cell.T).prod(axis=-1)
    spectrum = np.fft.fft2(values, axes=(0, 1))
    return np.fft.ifft2(spectrum * kernel[..., None], axes=(0, 1)).real


class _FieldSampler:
    """Samples the field (X+ - X-, mean height) on a grid over the interface of a slab.

    Attributes:
        ramp: (n1, n2, 4), the field if the content were spread evenly.
    """

    def __init__(
        self,
        atoms: Snapshot,
        reference: ReferenceState,
        motifs: Sequence[Motif],
        deformations: Sequence[Array],
        content: Array,
    ) -> None:
        self._atoms = atoms
        self._motifs = motifs
        self._edges = atoms.box[:2]
        self._fractions = _grid_fractions(self._edges)
        # Takes columns from the cell to the reference state, midway between the two crystals.
        self._to_reference = np.mean([np.linalg.inv(F) for F in deformations], axis=0)
        self._terrace_cell = reference.terrace_cell @ np.linalg.inv(self._to_reference).T
        self.ramp = self._fractions @ content

    def _atoms_of_each_side(self, crystals: Sequence[TracedCrystal]) -> list[Array]:
        """Return the positions of the atoms that are known to belong to minus, and to plus."""
        if self._motifs[0].elements & self._motifs[1].elements:
            return [crystal.positions for crystal in crystals]
        # The elements then tell the side even of the atoms in the cores.
        atoms = self._atoms
        return [
            wrapped_into_box(atoms.positions[is_of_elements(atoms, motif.elements)], atoms.box, 2)
            for motif in self._motifs
        ]

    def _interface_points(self, crystals: Sequence[TracedCrystal]) -> Array:
        """Return (n1 n2, 3): the grid's points, each as far from the last atoms of minus as from the first of plus."""
        low, high = (float(np.median(crystal.positions[:, 2])) for crystal in crystals)
        if high <= low:
            raise UntraceableError("minus does not lie below plus")
        minus_tree, plus_tree = (
            slab_tree(positions, self._atoms.box, IMAGE_CUTOFF).tree for positions in self._atoms_of_each_side(crystals)
        )
        # Bisection between the middles of the two crystals.
        points = self._fractions.reshape(-1, 2) @ self._edges + [0, 0, (low + high) / 2]
        step = (high - low) / 4
        while step > HEIGHT_TOLERANCE:
            is_nearer_to_minus = minus_tree.query(points)[0] < plus_tree.query(points)[0]
            points[:, 2] += np.where(is_nearer_to_minus, step, -step)
            step /= 2
        return points

    def _displacement_at(self, points: Array, crystal: TracedCrystal) -> Array:
        """Return (m, 3): a crystal's X at each point, less the point's own image in the reference state."""
        tree = slab_tree(crystal.positions, self._atoms.box, IMAGE_CUTOFF)
        displacements = crystal.image_sites(tree) - tree.images @ self._to_reference.T
        _, nearest = tree.tree.query(points, k=min(AVERAGED_ATOMS, len(tree.images)))
        return displacements[nearest].mean(axis=1)

    def sample(self, crystals: Sequence[TracedCrystal]) -> tuple[Array, float]:
        """Return the (n1, n2, 4) field between these two crystals, smoothed, and the interface's mean height."""
        points = self._interface_points(crystals)
        minus = self._displacement_at(points, crystals[0])
        plus = self._displacement_at(points, crystals[1])
        reference_heights = (minus + plus)[:, 2] / 2 + points @ self._to_reference[2]
        field = np.column_stack([plus - minus, reference_heights]).reshape(self.ramp.shape)
        smoothed = self.ramp + _cell_average(field - self.ramp, self._edges, self._terrace_cell)
        return smoothed, float(points[:, 2].mean())


def _sharpness(field: Array, staircase: Array, ramp: Array) -> float | None:
    """Return the s for which ramp + s (staircase - ramp) best fits the field's disregistry; None if they are equal."""
    sawtooth = (staircase - ramp)[..., :3]
    sawtooth -= sawtooth.mean(axis=(0, 1))
    power = float((sawtooth**2).mean())
    if power > MIN_STAIRCASE_POWER:
        return float((sawtooth * (field - ramp)[..., :3]).mean()) / power
    return None


def find_lines(atoms: Snapshot, reference: ReferenceState, deformations: Sequence[Array], height: float) -> FoundLines:
    """Return the lines on the one interface of a slab.

    Args:
        atoms: The slab, with minus below plus.
        reference: The reference state, in which Burgers vectors and steps are measured.
        deformations: For minus and plus, the (3, 3) F that takes columns from the reference state into the slab.
        height: About where the interface lies.

    Raises:
        UntraceableError: If the atoms do not form these crystals.
    """
    motifs = [Motif.from_side(side) for side in reference.sides]
    edges = atoms.box[:2]
    crystals = trace_crystals(atoms, motifs, deformations, height)
    has_steps = not are_alike(motifs[0], motifs[1])
    content = burgers_step(np.stack([crystal.periods for crystal in crystals], axis=1))
    sampler = _FieldSampler(atoms, reference, motifs, deformations, content)
    field, height = sampler.sample(crystals)

    # The weights scale (b, h) wherever two of them are compared.
    if has_steps:
        weights = np.array([1, 1, 1, STEP_WEIGHT])
        basis = ModeLattice(reference).basis
    else:
        weights = np.array([1, 1, 1, 0.0])
        basis = np.pad(reference.minus.lattice, ((0, 0), (0, 1)))
    basis = reduce_basis(basis * weights) @ basis

    terraces = label_terraces(field * weights, content * weights, basis * weights, edges)
    if terraces is None:
        return FoundLines(content, lines=None, has_steps=has_steps, sharpness=None, height=height)
    sharpness = _sharpness(field, terraces.labels @ basis, sampler.ramp)
    lines = tuple(lines_between(terraces, basis, edges))
    if not lines:
        return FoundLines(content, lines, has_steps, sharpness, height)

    # A fault shows only in the atoms right beside it, which belong to neither perfect crystal.
    extended = extend_crystals(atoms, crystals, motifs, deformations)
    extended_field, _ = sampler.sample(extended)
    faulted = faulted_terraces(extended_field, content, basis, weights, edges)
    line_density = sum(float(np.linalg.norm(of_mode.eta)) for of_mode in lines)
    inner_faults = []
    for side, crystal in enumerate(crystals):
        fault = inner_fault(
            extended,
            side,
            first_added=len(crystal.members),
            motif=motifs[side],
            F=deformations[side],
            box=atoms.box,
            line_density=line_density,
        )
        if fault is not None:
            inner_faults.append(fault)
    return FoundLines(content, lines, has_steps, sharpness, height, faulted, tuple(inner_faults))
