"""The search for the reference states near measured boundaries of two crystals: one boundary, or many at once.

For each boundary, the plane cells that the two lattices nearly share are listed by ascending score. Each cell gives a
reference state, on which the cheapest network is solved. The state serves if there is a network, and if its lines lie
farther apart than the state's own cell is wide.
"""

from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.crystal.crystal import Crystal
from interface_gfbe.energy.ranking import Ranker
from interface_gfbe.errors import InputError
from interface_gfbe.lattice.near_coincidence import NearCells, NearCoincidence
from interface_gfbe.lattice.plane_matching import STRAIN_TOLERANCE
from interface_gfbe.lattice.rotations import unit
from interface_gfbe.lattice.short_vectors import TooManyPointsError
from interface_gfbe.measured.limits import (
    DEFAULT_MAX_SCORE,
    DENSE_PLANE_ANGLE,
    DENSE_PLANE_MAX_SCORE,
    TRACE_MAX_SCORE,
    SurveyLimits,
    default_max_strain,
    dense_normals,
    is_one_phase,
)
from interface_gfbe.measured.misorientation import Misorientations
from interface_gfbe.measured.names.naming import BoundaryName, namer_for
from interface_gfbe.measured.orientations import XAxis, measuring_axes
from interface_gfbe.measured.trial_geometry import trial_geometry
from interface_gfbe.measured.trials import MeasuredBoundaries, StateTrial, Verdict
from interface_gfbe.reference.nearby import CACHED_STATES, StateImage, StateLibrary
from interface_gfbe.solver.equation import NaturalState, StepEquation
from interface_gfbe.solver.networks import Network
from interface_gfbe.solver.selection import ListedModes, solve_many
from interface_gfbe.solver.validity import crowded_cell

# Degrees. An angle this near to its limit is within it.
ANGLE_LIMIT_TOLERANCE = 1e-6
# A component of a unit trace that is no larger than this counts as zero.
TRACE_COMPONENT_TOLERANCE = 1e-9
# Degrees. Where a name gives the plane, a terrace may be inclined by this much to the plane through the trace.
KNOWN_PLANE_INCLINATION = 8.0
# The most states whose networks are tried for one boundary.
MAX_TRIED = 200

# The fractions of max_score up to which states are sought in turn. A good state spares the wider and slower searches.
SHELL_FRACTIONS = (0.25, 0.55, 1.0)
# Once a state serves, runners-up are sought up to this score, so that there is something to compare it with.
RUNNER_UP_SCORE = 1.0
# If not even a rejected runner-up is found, the search goes on to this score.
LAST_RUNNER_UP_SCORE = 1.5
# In each shell beyond max_score, this many more states are tried than are wanted.
EXTRA_RUNNER_UP_TRIALS = 6

# The scores up to which the nearest state of a general boundary is sought in turn.
_NEAREST_SCORES = 0.4 * 1.4 ** np.arange(8)
# Under this many of those scores, a state within max_strain is sought first.
_NEAREST_SCORES_WITHIN_STRAIN = 5
# Degrees. The inclination allowed then: every plane of a cubic crystal is within this of a close-packed one.
_NEAREST_INCLINATION = 55.0
# The strain allowed if that finds nothing, as a fraction. Any inclination is then allowed too.
_LAST_RESORT_STRAIN = 0.5


class _LimitCheck(NamedTuple):
    """A limit by its job key and its value, with a mask of the cells that are beyond it."""

    key: str
    limit: float
    exceeded: Array


def _objection_to(network: Network | None) -> str:
    """Return why a state with this cheapest network does not serve, or empty text if it does."""
    if network is None:
        return "its modes within modes.max_burgers and max_step cannot carry the content"
    crowding = crowded_cell(network)
    if crowding is None:
        return ""
    spacing, cell_width = crowding
    return (
        f"its lines would lie {spacing:.3g} angstrom apart, closer than the {cell_width:.3g} angstrom of its own cell"
    )


class Survey:
    """Finds the reference states near boundaries of two crystals. It keeps its states, so later boundaries cost less.

    Args:
        minus, plus: The two crystals.
        limits: The job's limits on a state.
        ranker: Gives the cost of a line, by which the cheapest network is chosen.
        x_axes: Where the Cartesian x of minus and of plus lay in the measurement.
        strain_partition: Where a state's common cell lies between that of minus (0) and that of plus (1).
        mode_bounds: The job's ``modes.max_burgers`` and ``modes.max_step`` in angstrom, or None for their defaults.
        step_equation: The form of the equation for the steps.
        traced: Whether the boundaries have traces in place of normals.
        variants_of: The relationship by which the grains came from a parent, if that is known.

    Attributes:
        axes: (2, 3, 3) the ``measuring_axes`` of minus and of plus.
        max_strain: The job's limit, or else the default for these crystals.
    """

    def __init__(
        self,
        minus: Crystal,
        plus: Crystal,
        limits: SurveyLimits,
        ranker: Ranker,
        *,
        x_axes: tuple[XAxis | None, XAxis | None],
        strain_partition: float,
        mode_bounds: tuple[float | None, float | None],
        step_equation: StepEquation,
        traced: bool = False,
        variants_of: str | None = None,
    ) -> None:
        self.crystals = (minus, plus)
        self.limits = limits
        self.traced = traced
        self.strain_partition = strain_partition
        self.axes = np.array([measuring_axes(minus, x_axes[0]), measuring_axes(plus, x_axes[1])])
        self.max_strain = default_max_strain(minus, plus) if limits.max_strain is None else limits.max_strain
        self._variants_of = variants_of
        self._ranker = ranker
        self._step_equation = step_equation
        self._dense_normals = (dense_normals(minus), dense_normals(plus))
        self._cell_search = self._new_cell_search()
        self._states = StateLibrary(minus, plus, strain_partition)
        self._modes_of = lru_cache(CACHED_STATES)(lambda reference: ListedModes(reference, mode_bounds, ranker.cost))

    def _new_cell_search(self) -> NearCoincidence:
        minus, plus = self.crystals
        try:
            return NearCoincidence(
                minus.primitive, plus.primitive, self.limits.max_edge, self.strain_partition, traced=self.traced
            )
        except TooManyPointsError:
            raise InputError("Cells of this size are too many to search. Lower measured.max_edge.") from None

    @cached_property
    def on_known_planes(self) -> "Survey":
        """The same search for boundaries with normals, which takes only terraces that are parallel to them."""
        other = copy(self)
        other.traced = False
        other.limits = replace(self.limits, max_inclination=min(self.limits.max_inclination, KNOWN_PLANE_INCLINATION))
        other._cell_search = other._new_cell_search()
        return other

    def names(self, boundaries: MeasuredBoundaries) -> list[list[BoundaryName]]:
        """Return the names that each boundary is near to, best first."""
        namer = namer_for(*self.crystals, self._variants_of)
        return namer.candidates(boundaries.misorientations, boundaries.normals_minus, boundaries.traces_minus)

    @cached_property
    def misorientations(self) -> Misorientations:
        """Gives the disorientation and Sigma of boundaries between these crystals."""
        return Misorientations(*self.crystals, same_lattice=is_one_phase(*self.crystals))

    @property
    def max_score(self) -> float:
        """The limit on the score of the best state, for a boundary that is on no dense plane."""
        if self.limits.max_score:
            return self.limits.max_score
        return TRACE_MAX_SCORE if self.traced else DEFAULT_MAX_SCORE

    @property
    def shells(self) -> list[float]:
        """The scores up to which the best state is sought in turn. The last is ``max_score``."""
        return [self.max_score * fraction for fraction in SHELL_FRACTIONS]

    def boundaries(self, orientations: Array, vectors: Array) -> MeasuredBoundaries:
        """Return measurements in the form that the search takes.

        Args:
            orientations: (n, 2, 3, 3) take sample coordinates to the measuring axes of minus and of plus.
            vectors: (n, 3) normals, or traces if the survey is ``traced``, in the sample's axes and of any length.
                Plus lies to the left of a trace as seen from the sample's +z, or from +x for a trace along z.
        """
        orientations = self.axes @ orientations
        largest_components = np.abs(vectors).max(axis=1, keepdims=True)
        directions = unit(vectors / largest_components)
        if not self.traced:
            return MeasuredBoundaries(orientations, normals=directions)
        is_off_z = np.abs(directions[:, :2]).max(axis=1) > TRACE_COMPONENT_TOLERANCE
        seen_from = np.where(is_off_z[:, None], [0.0, 0.0, 1.0], [1.0, 0.0, 0.0])
        to_the_left = unit(np.cross(seen_from, directions))
        return MeasuredBoundaries(orientations, normals=to_the_left, traces=directions)

    def max_scores(self, boundaries: MeasuredBoundaries) -> Array:
        """Return the limit (n,) on the score of each boundary's best state. By default dense planes raise it."""
        if self.limits.max_score is not None or self.traced:
            return np.full(len(boundaries), self.max_score)
        normals_minus, normals_plus = np.einsum("nsij,nj->sni", boundaries.orientations, boundaries.normals)
        dense_minus, dense_plus = self._dense_normals
        cosines_minus = np.abs(normals_minus @ dense_minus.T).max(axis=1)
        cosines_plus = np.abs(normals_plus @ dense_plus.T).max(axis=1)
        on_dense_planes = np.minimum(cosines_minus, cosines_plus) >= np.cos(np.radians(DENSE_PLANE_ANGLE))
        return np.where(on_dense_planes, DENSE_PLANE_MAX_SCORE, DEFAULT_MAX_SCORE)

    def cells(self, boundaries: MeasuredBoundaries, which: Array, max_score: float) -> NearCells:
        """Return the common cells that meet every limit, boundary by boundary and then by ascending score.

        Args:
            boundaries: All boundaries. Each cell's ``orientation_index`` is a position among these.
            which: The ascending positions of the boundaries to search for.
            max_score: The highest score of a cell.
        """
        cells = self._cells_up_to(boundaries, which, max_score)
        exceeded = [check.exceeded for check in self._check_limits(cells, max_score)]
        return cells[~np.any(exceeded, axis=0)]

    def verdicts(self, boundaries: MeasuredBoundaries, wanted: int = 1) -> list[Verdict]:
        """Search for the states that serve each boundary, in shells of ascending score.

        Args:
            boundaries: The boundaries, which are searched together for speed.
            wanted: The search for a boundary stops once this many states serve it.

        Returns:
            One verdict for each boundary.
        """
        verdicts = [Verdict() for _ in range(len(boundaries))]
        searching = np.ones(len(boundaries), dtype=bool)
        max_scores = self.max_scores(boundaries)
        previous_shell = 0.0
        for shell in (*self.shells, RUNNER_UP_SCORE, LAST_RUNNER_UP_SCORE):
            # Beyond a boundary's limit only runners-up are sought, so it must have a state by then.
            is_served = np.array([bool(verdict.accepted) for verdict in verdicts], dtype=bool)
            searching &= is_served | (shell <= max_scores)
            if shell > RUNNER_UP_SCORE:
                searching &= [len(verdict.accepted) + len(verdict.rejected) == 1 for verdict in verdicts]
            if not searching.any():
                break
            try:
                cells = self.cells(boundaries, np.flatnonzero(searching), shell)
            except InputError:
                # A search that is too large is no error if it was only for runners-up.
                if is_served[searching].all():
                    break
                raise
            new_cells = cells[cells.score > previous_shell]
            self._try_shell(boundaries, new_cells, verdicts, searching, wanted, beyond_limit=shell > self.max_score)
            previous_shell = shell
        return verdicts

    def nearest(self, boundary: MeasuredBoundaries) -> StateTrial:
        """Return the best state outside the limits, for a single boundary that has none within them.

        A state within ``max_strain`` is preferred. The trial's ``objection`` names the limits that it fails.
        """
        attempts = [
            (score, self.max_strain, _NEAREST_INCLINATION) for score in _NEAREST_SCORES[:_NEAREST_SCORES_WITHIN_STRAIN]
        ]
        attempts += [(score, _LAST_RESORT_STRAIN, 90.0) for score in _NEAREST_SCORES]
        for max_score, max_strain, max_inclination in attempts:
            cells = self._cells_up_to(boundary, np.array([0]), max_score)
            fits = (cells.strain <= max_strain + STRAIN_TOLERANCE) & (cells.inclination <= max_inclination)
            if not fits.any():
                continue
            best = cells[np.flatnonzero(fits)[:1]]
            objection = self._failed_limits(best, self.max_scores(boundary)[0])
            trial = next(self._trials(boundary, best, objection))
            if isinstance(trial, InputError):
                raise trial
            return trial
        raise InputError(
            f"The crystals share no cell with edges up to {self._cell_search.max_edge:.3g} angstrom in anything like "
            "this orientation. Raise measured.max_edge."
        )

    def warnings(self, network: Network, *, has_lines: bool = True) -> list[str]:
        """Return the warnings that a solve on the same state would give.

        Args:
            network: A trial's network.
            has_lines: False if the errors of the measurement explain every array. Cheaper modes are not sought for
                lines that may not be there.
        """
        about_modes = self._modes_of(network.reference).bound_warnings(network) if has_lines else []
        return about_modes + self._ranker.warnings(network)

    def _cells_up_to(self, boundaries: MeasuredBoundaries, which: Array, max_score: float) -> NearCells:
        """Return what ``cells`` does, but with no limit other than the score."""
        chosen = boundaries[which]
        try:
            cells = self._cell_search.within(
                chosen.misorientations, chosen.normals_minus, max_score, chosen.traces_minus
            )
        except TooManyPointsError:
            raise InputError("Too many cells lie within the limits. Lower measured.max_score or max_edge.") from None
        cells.orientation_index[:] = which[cells.orientation_index]
        return cells

    def _check_limits(self, cells: NearCells, max_score: float) -> list[_LimitCheck]:
        """Return which of the cells are beyond each limit."""

        def check(key: str, values: Array, limit: float, tolerance: float) -> _LimitCheck:
            return _LimitCheck(key, limit, exceeded=values > limit + tolerance)

        return [
            check("max_strain", cells.strain, self.max_strain, STRAIN_TOLERANCE),
            check("max_misorientation", cells.misorientation, self.limits.max_misorientation, ANGLE_LIMIT_TOLERANCE),
            check("max_inclination", cells.inclination, self.limits.max_inclination, ANGLE_LIMIT_TOLERANCE),
            check("max_score", cells.score, max_score, tolerance=0),
        ]

    def _failed_limits(self, cell: NearCells, max_score: float) -> str:
        """Return the objection that names the limits which a single cell fails, or empty text if it fails none."""
        checks = self._check_limits(cell, max_score)
        failed = [f"measured.{check.key} = {check.limit:g}" for check in checks if check.exceeded[0]]
        if not failed:
            return ""
        measures = f"with a score of {cell.score[0]:.3g} and a strain of {cell.strain[0]:.3f}"
        return f"{measures} it is beyond {' and '.join(failed)}"

    def _try_shell(
        self,
        boundaries: MeasuredBoundaries,
        cells: NearCells,
        verdicts: list[Verdict],
        searching: Array,
        wanted: int,
        *,
        beyond_limit: bool,
    ) -> None:
        """Try the cells of one shell in rounds: the best cell of every boundary together, then the second, and so on.

        Args:
            boundaries: All boundaries.
            cells: The cells of this shell, as ``cells`` orders them.
            verdicts: One for each boundary. The trials are added to these.
            searching: (n,) marks the boundaries that need more states. It is updated in place.
            wanted: How many states should serve each boundary.
            beyond_limit: Whether the shell is beyond ``max_score``, where few trials are spent on runners-up.
        """
        first_cell_of_boundary = np.searchsorted(cells.orientation_index, cells.orientation_index)
        ranks = np.arange(len(cells.orientation_index)) - first_cell_of_boundary
        for rank in range(MAX_TRIED):
            if beyond_limit and rank == wanted + EXTRA_RUNNER_UP_TRIALS:
                searching &= [not verdict.accepted for verdict in verdicts]
            batch = cells[(ranks == rank) & searching[cells.orientation_index]]
            if not len(batch.orientation_index):
                return
            for position, trial in zip(batch.orientation_index, self._trials(boundaries, batch), strict=True):
                verdict = verdicts[position]
                if isinstance(trial, InputError):
                    verdict.failure = trial
                else:
                    verdict.add(trial)
                may_go_on = verdict.tried < MAX_TRIED and verdict.failure is None
                searching[position] = may_go_on and len(verdict.accepted) < wanted

    def _trials(
        self, boundaries: MeasuredBoundaries, cells: NearCells, objection: str = ""
    ) -> Iterator[StateTrial | InputError]:
        """Try each cell's state on the boundary at its ``orientation_index``.

        Args:
            boundaries: All boundaries.
            cells: The cells to try.
            objection: A reason, known beforehand, why none of them serves. No network is then solved.

        Yields:
            For each cell its trial, or the error that solving its network raised.
        """
        images = [self._states.image(cell) for cell in cells.cells]
        geometry = trial_geometry(boundaries[cells.orientation_index], images)
        natural_states = [
            NaturalState(F_minus, F_plus, normal, self._step_equation)
            for F_minus, F_plus, normal in zip(geometry.F_minus, geometry.F_plus, geometry.normals, strict=True)
        ]
        networks = [None] * len(images) if objection else self._cheapest_networks(images, natural_states)
        for i, network in enumerate(networks):
            if isinstance(network, InputError):
                yield network
                continue
            yield StateTrial(
                image=images[i],
                score=float(cells.score[i]),
                area=float(cells.area[i]),
                distortion=float(cells.distortion[i]),
                rotation=geometry.rotations[i],
                normal=geometry.normals[i],
                to_sample=geometry.to_sample[i],
                network=network,
                objection=objection or _objection_to(network),
                trace=geometry.traces[i],
            )

    def _cheapest_networks(
        self, images: list[StateImage], natural_states: list[NaturalState]
    ) -> Sequence[Network | InputError | None]:
        """Solve all states in one stack. If that fails, bisect it, so that only the state at fault gets the error."""
        try:
            return solve_many([self._modes_of(image.known.reference) for image in images], natural_states)
        except (InputError, ArithmeticError) as error:
            if len(images) > 1:
                middle = len(images) // 2
                first_half = self._cheapest_networks(images[:middle], natural_states[:middle])
                second_half = self._cheapest_networks(images[middle:], natural_states[middle:])
                return [*first_half, *second_half]
            if isinstance(error, InputError):
                return [error]
            return [InputError(f"No answer could be checked: {error}. Round the orientations differently.")]
