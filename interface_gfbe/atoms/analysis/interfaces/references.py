"""The reference states in which a facet's lines could be measured, the likeliest first.

The orientations and the plane only propose them. A state is taken if the atoms then show its terraces.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.analysis.grains.lattices import GrainLattice
from interface_gfbe.crystal.crystal import Crystal
from interface_gfbe.crystal.indices import format_vector
from interface_gfbe.energy.ranking import Ranker
from interface_gfbe.errors import InputError
from interface_gfbe.lattice.rotations import rotation_matrix, rotation_vector
from interface_gfbe.measured.limits import SurveyLimits
from interface_gfbe.measured.misorientation import laue_rotations
from interface_gfbe.measured.survey import Survey
from interface_gfbe.measured.trials import MeasuredBoundaries
from interface_gfbe.reference.mode_lattice import ModeLattice
from interface_gfbe.reference.state import ReferenceState
from interface_gfbe.solver.line_cost import LineCost

# Up to this many degrees a grain boundary is first taken as a wall of lattice dislocations.
LOW_ANGLE = 15.0
# Up to this many it is tried as one if no coincidence serves. Beyond it, their cores overlap in any crystal.
MAX_WALL_ANGLE = 25.0
# The wider search, for a frame with few facets, tries this many states up to this score.
WIDE_SEARCH_STATES = 4
WIDE_SEARCH_SCORE = 1.0
# A facet with a lower score than this lies on its coincidence. If its atoms do not show that state's terraces, lines
# in any other would be an artefact.
EXACT_SCORE = 0.05
# The limits of both searches, in degrees: on the crystals' rotation from a state, and on the facet's from its terrace.
MAX_MISORIENTATION = 15.0
MAX_INCLINATION = 45.0
# A state with less strain than this is an exact coincidence.
SAME_LATTICE_STRAIN = 1e-6
# Indices are rounded to this many decimals before they are written as a fraction.
LABEL_DECIMALS = 10
# A vector's indices are shown as a fraction only up to this denominator.
MAX_LABEL_DENOMINATOR = 200


@dataclass(frozen=True, eq=False)
class FacetReference:
    """A reference state, as it lies in the atoms of one facet. All maps act on columns.

    Attributes:
        state: The reference state. It is None for a wall of lattice dislocations, whose reference is one perfect
            crystal with no terrace of its own.
        crystals: Of (minus, plus).
        to_frame: (2, 3, 3) from each grain's crystal axes into the reference state.
        to_file: (3, 3) rotation from the reference state into the file's axes, midway between the grains.
        job: The keys that state the facet on this reference state, or None.
        is_one_piece: Whether it is a wall whose two grains are known to join in perfect crystal somewhere.
        score: How near the facet lies to a coincidence, as ``Survey`` has it. Lower is nearer.
    """

    state: ReferenceState | None
    crystals: tuple[Crystal, Crystal]
    to_frame: Array
    to_file: Array
    job: dict[str, Any] | None = None
    is_one_piece: bool = False
    score: float = np.inf

    @property
    def has_steps(self) -> bool:
        """Whether the atoms show where a step is. In one perfect crystal they do not."""
        return self.state is not None

    @cached_property
    def _modes(self) -> ModeLattice:
        assert self.state is not None
        return ModeLattice(self.state)

    @cached_property
    def basis(self) -> Array:
        """(r, 4) rows (b, h) that generate every mode: four, or three with no step for a wall."""
        if self.state is None:
            return np.pad(self.crystals[0].primitive @ self.to_frame[0].T, ((0, 0), (0, 1)))
        return self._modes.basis

    @property
    def cell_length(self) -> float:
        """The longer edge of the terrace's cell in angstrom, over which even a perfect terrace is corrugated."""
        return 0.0 if self.state is None else float(np.linalg.norm(self.state.terrace_cell, axis=1).max())

    @property
    def description(self) -> str:
        """The reference state in words."""
        if self.state is None:
            return "the perfect crystal"
        minus, plus = self.state.sides
        ratio = ":".join(map(str, self.state.sigma))
        words = f"{minus.terrace_label} on {plus.terrace_label}, {ratio}"
        lattices = self.state.bicrystallography
        if lattices is not None and self.crystals[0] is self.crystals[1] and self.state.strain < SAME_LATTICE_STRAIN:
            return f"Sigma {lattices.sigma[0]}, {words}"
        return words

    def label(self, vector: Array, side: int = 0) -> str:
        """Return a (3,) vector of the reference state in the indices of minus, or of plus for side 1."""
        crystal = self.crystals[side]
        indices = np.linalg.solve(self.to_frame[side], vector) @ np.linalg.inv(crystal.cell)
        return format_vector(indices.round(LABEL_DECIMALS), crystal, max_denominator=MAX_LABEL_DENOMINATOR)

    def translation_labels(self, mode: Array) -> tuple[str, str]:
        """Return the shortest t- and t+ of a (4,) mode, each in its own crystal's indices."""
        if self.state is None:
            return self.label(np.zeros(3)), self.label(mode[:3], side=1)
        found = self._modes.nearest(mode)
        assert found.t_minus is not None and found.t_plus is not None
        return self.label(found.t_minus), self.label(found.t_plus, side=1)


def least_rotation(minus: GrainLattice, plus: GrainLattice) -> tuple[Array, Array]:
    """Return the least rotation from minus to plus as a (3,) vector in the file's axes, in radians.

    Also return the (3, 3) map of columns from the crystal axes of plus to those of minus that it stands for.
    """
    between = plus.rotation.T @ minus.rotation
    of_minus = laue_rotations(minus.crystal)
    of_plus = np.eye(3)[None] if minus.crystal is plus.crystal else laue_rotations(plus.crystal)
    maps = (of_minus[:, None] @ of_plus).reshape(-1, 3, 3)
    # The rotation is R+ M^T R-^T, and the least has the largest trace.
    best = maps[np.einsum("gij,ji->g", maps, between).argmax()]
    return rotation_vector(plus.rotation @ best.T @ minus.rotation.T), best


def _wall_reference(minus: GrainLattice, plus: GrainLattice) -> FacetReference:
    """Return the perfect crystal as the reference state of two grains of one phase."""
    turn, plus_to_minus = least_rotation(minus, plus)
    to_file = rotation_matrix(turn / 2) @ minus.rotation
    return FacetReference(
        None,
        (minus.crystal, plus.crystal),
        np.array([np.eye(3), plus_to_minus]),
        to_file,
        is_one_piece=minus.piece == plus.piece,
    )


class ReferenceFinder:
    """Proposes reference states for the facets of one frame. It keeps the states that it has made."""

    def __init__(self) -> None:
        self._surveys: dict[tuple[int, int, bool], Survey] = {}

    def survey(self, minus: GrainLattice, plus: GrainLattice, wide: bool = False) -> Survey:
        """Return the search for states between the phases of two grains."""
        key = (minus.phase, plus.phase, wide)
        if key not in self._surveys:
            limits = SurveyLimits(
                max_score=WIDE_SEARCH_SCORE if wide else None,
                max_strain=None,
                max_misorientation=MAX_MISORIENTATION,
                max_inclination=MAX_INCLINATION,
                max_edge=None,
            )
            self._surveys[key] = Survey(
                minus.crystal,
                plus.crystal,
                limits,
                Ranker(LineCost.default_for(minus.crystal.primitive, plus.crystal.primitive)),
                x_axes=("a", "a"),
                strain_partition=0.5,
                mode_bounds=(None, None),
                step_equation="exact",
            )
        return self._surveys[key]

    def _coincidences(
        self, minus: GrainLattice, plus: GrainLattice, normal: Array, wide: bool
    ) -> Iterator[FacetReference]:
        """Yield the states that the search for measured boundaries finds, but for the perfect crystal."""
        boundary = MeasuredBoundaries(np.array([[minus.rotation.T, plus.rotation.T]]), normal[None])
        try:
            (verdict,) = self.survey(minus, plus, wide).verdicts(boundary, WIDE_SEARCH_STATES if wide else 1)
        except InputError:
            # The cells of these crystals are too many to search, so no state is proposed.
            return
        for trial in verdict.accepted:
            state = trial.image.known.reference
            lattices = state.bicrystallography
            if minus.phase == plus.phase and lattices is not None and lattices.sigma == (1, 1):
                continue
            stretches = np.array([side.stretch for side in state.sides])
            to_frame = np.linalg.inv(stretches) @ trial.image.orientations
            job = trial.job_keys(boundary)
            yield FacetReference(
                state, (minus.crystal, plus.crystal), to_frame, trial.to_sample, job, score=trial.score
            )

    def candidates(
        self, minus: GrainLattice, plus: GrainLattice, normal: Array, wide: bool
    ) -> Iterator[FacetReference]:
        """Yield the reference states to try for a facet. Each is sought only if those before it did not serve.

        Args:
            minus, plus: The grains.
            normal: (3,) from minus into plus, in the file's axes.
            wide: Whether to go on to states that lie farther from the facet, which takes much longer.
        """
        angle = np.degrees(np.linalg.norm(least_rotation(minus, plus)[0])) if minus.phase == plus.phase else np.inf
        if angle <= LOW_ANGLE:
            yield _wall_reference(minus, plus)
        nearest = list(self._coincidences(minus, plus, normal, wide=False))
        yield from nearest
        if nearest and nearest[0].score < EXACT_SCORE:
            return
        if LOW_ANGLE < angle <= MAX_WALL_ANGLE:
            yield _wall_reference(minus, plus)
        if wide:
            yield from self._coincidences(minus, plus, normal, wide=True)
