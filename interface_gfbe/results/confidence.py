"""How far the first network of a result can be trusted, and why.

The *margin* over the nearest rival sets a level. Each thing that the model cannot know for this kind of interface sets
another. The lowest of them all is the confidence, and comes with its reason.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Literal, NamedTuple, cast

import numpy as np

from interface_gfbe.crystal.ions import main_elements, metal_sites
from interface_gfbe.job.job import settings_of
from interface_gfbe.reference.operations import is_one_crystal
from interface_gfbe.reference.state import ReferenceState
from interface_gfbe.solver.facets import misfit_per_cell
from interface_gfbe.solver.networks import Network
from interface_gfbe.solver.rivals import is_rival
from interface_gfbe.solver.validity import range_warnings

if TYPE_CHECKING:
    from interface_gfbe.results.result import Result

Level = Literal["low", "medium", "high"]
LEVELS: tuple[Level, ...] = ("low", "medium", "high")

# A rival within this fraction of the best network cannot be told from it. Core energies vary by as much.
CLOSE_CALL_MARGIN = 0.1
# Where lines are free to reach their least energy, a margin is clear from this fraction on. The cost leaves out a
# line's character and the crystals' anisotropy, which each change its energy by about a quarter.
EQUILIBRIUM_MARGIN = 0.25
# Elsewhere the way in which lines form competes with their energy, and a margin is clear only from this fraction on.
CLEAR_MARGIN = 0.5
# Above this misfit a film is coherent for a few atomic layers at most. Its lines form at the edges of islands, and need
# not glide in.
ISLAND_MISFIT = 0.04
# Networks whose interface energies differ by less than this fraction have relaxed to one state.
SAME_RELAXED_ENERGY = 1e-6

# The words by which a warning says that a measurement's errors explain all of its lines, or some.
ERRORS_EXPLAIN_ALL = "The errors alone explain every array"
ERRORS_EXPLAIN_SOME = "The errors alone explain the arrays"


class Confidence(NamedTuple):
    """A level of trust, and its reason as a clause without a full stop."""

    level: Level
    reason: str


# What a warning leaves of the confidence, by words that only that warning has. A saved result keeps nothing but its
# warnings of the searches that gave them.
_WARNING_DOUBTS = {
    "The match may be an accident": Confidence("low", "many random boundaries match a reference state as well"),
    "so any trace would fit it": Confidence("low", "the terrace lies almost in the section, so any trace would fit"),
    "The reference state is a close call": Confidence("low", "another reference state scores about as well"),
    ERRORS_EXPLAIN_SOME: Confidence("medium", "the errors of the measurement alone explain some of these lines"),
    "A trace does not fix": Confidence("medium", "a trace does not show how the boundary dips"),
    "Modes beyond the default bounds": Confidence("medium", "modes beyond the default bounds would cost less"),
    "with other Burgers vectors. Compare": Confidence("medium", "another cell fits the terrace about as well"),
    "Only the relationship's own terrace": Confidence("medium", "only one terrace was tried"),
    "is a supercell with defects": Confidence("low", "a structure file may be a supercell, and not the crystal's cell"),
    "The choice by energy may favour them": Confidence("low", "the elastic energy fails for lines so close together"),
}


class _Measure(NamedTuple):
    """The quantity by which networks were ordered: its name in a sentence, and its value for a network."""

    name: str
    value_of: Callable[[Network], float | None]


def has_warning(result: "Result", words: str) -> bool:
    """Return whether any of the result's warnings holds these words."""
    return any(words in warning for warning in result.warnings)


def is_ranked_by_potential(result: "Result") -> bool:
    """Return whether the interface energy from a potential or a table ordered the networks."""
    energy_model = result.best.energy_model
    return bool(energy_model and energy_model.model) and settings_of(result.job).energy.rank_by != "cost"


def _line_energy(network: Network) -> float | None:
    return None if network.energy_model is None else network.energy_model.lines


def _ranking_measure(result: "Result") -> _Measure | None:
    """Return the quantity that ordered the networks, or None if a criterion of the user's did."""
    settings = settings_of(result.job)
    if is_ranked_by_potential(result):
        if result.facets:
            return _Measure("interface energy", lambda network: network.interface_energy)
        # All share one terrace, whose own energy would only hide the difference.
        return _Measure("the energy of its lines", _line_energy)
    if settings.energy.ranks_by_energy:
        return _Measure("energy", lambda network: network.total_energy or network.elastic_energy)
    if result.best.misfit_cost is not None:
        return _Measure("misfit", misfit_per_cell)
    if result.solution_set is not None:
        has_user_function = "own" in result.solution_set.optima
        if has_user_function or settings.natural.criterion != "min-rotation":
            return None
    return _Measure("cost", lambda network: network.cost)


def _misfit(reference: ReferenceState) -> float:
    """Return the least principal misfit in the terrace. A film must pass ``ISLAND_MISFIT`` in every direction."""
    minus, plus = (side.stretch[:2, :2] for side in reference.sides)
    return float(np.abs(np.log(np.linalg.svd(plus @ np.linalg.inv(minus), compute_uv=False))).min())


def _reaches_equilibrium(reference: ReferenceState) -> bool:
    """Return whether the lines of this kind of interface can be expected to be those of least energy.

    A grain boundary forms with its lines. In metals they glide and react easily. At a large misfit they form in place.
    Otherwise they must come from a surface, and stay as they came.
    """
    are_metals = all(metal_sites(main_elements(side.crystal)).all() for side in reference.sides)
    return is_one_crystal(reference) or are_metals or _misfit(reference) > ISLAND_MISFIT


def _by_margin(margin: float, clear_margin: float, rival_noun: str, measure_name: str) -> Confidence:
    """Return the confidence that a margin gives by itself. Both margins are fractions."""
    if margin <= -CLOSE_CALL_MARGIN:
        return Confidence("low", f"another {rival_noun} is {-margin:.0%} lower in {measure_name}")
    if margin < CLOSE_CALL_MARGIN:
        percent = max(100 * abs(margin), 0.1)
        return Confidence(
            "low", f"it is a close call, with another {rival_noun} within {percent:.2g}% in {measure_name}"
        )
    if margin < clear_margin:
        return Confidence("medium", f"the next {rival_noun} is only {margin:.0%} higher in {measure_name}")
    return Confidence("high", f"the next {rival_noun} is {margin:.0%} higher in {measure_name}")


def _margins(result: "Result", others: list[Network], measure: _Measure) -> list[float]:
    """Return the fraction by which each of some networks is above the best, where both have a value."""
    best_value = measure.value_of(result.best)
    if not best_value or best_value < 0:
        return []
    margins = [value / best_value - 1 for value in map(measure.value_of, others) if value is not None]
    if is_ranked_by_potential(result):
        return [margin for margin in margins if abs(margin) > SAME_RELAXED_ENERGY]
    return margins


def _margin_confidence(result: "Result") -> Confidence:
    """Return the confidence from how far the best network is ahead of its nearest rival: a facet, or other lines."""
    best = result.best
    wall = result.lattice_wall
    if wall is not None:
        return _by_margin(wall.margin or 0.0, EQUILIBRIUM_MARGIN, "choice of lines", "cost")
    if not best.arrays:
        return Confidence("high", "that follows from the geometry alone")
    if settings_of(result.job).modes.use:
        return Confidence("medium", "geometry sets the spacings, but the modes are those that you gave")
    measure = _ranking_measure(result)
    if measure is None:
        return Confidence("medium", "it is the best of the networks tried, by the criterion that you gave")

    is_habit_plane = bool(result.facets)
    clear_margin = EQUILIBRIUM_MARGIN if not is_habit_plane and _reaches_equilibrium(best.reference) else CLEAR_MARGIN
    others = list(result.facets[1:] if is_habit_plane else result.networks[1:])
    rivals = others if is_habit_plane else [other for other in others if is_rival(other, best)]
    margins = _margins(result, rivals, measure)
    if margins:
        return _by_margin(min(margins), clear_margin, "plane" if is_habit_plane else "choice of lines", measure.name)
    return Confidence("medium", "geometry sets the spacings, but no other choice of lines was compared with this one")


def _rejection_doubt(result: "Result") -> Confidence | None:
    return None if result.reason is None else Confidence("low", "this reference state was rejected")


def _range_doubt(result: "Result") -> Confidence | None:
    if result.lattice_wall is None and range_warnings(result.best):
        return Confidence("low", "that is outside the range of the theory, so separate lines may not be seen")
    return None


def _freedom_doubt(result: "Result") -> Confidence | None:
    if result.solution_set is not None and result.solution_set.dimension > 1:
        return Confidence("low", "these modes leave the geometry open in more than one way")
    return None


def _partials_doubt(result: "Result") -> Confidence | None:
    if result.compound_partials is None:
        return None
    return Confidence("medium", "the energy of their faults is not known, so either kind of line may be seen")


def _arrival_doubt(result: "Result") -> Confidence | None:
    """Return the doubt about two phases whose lines may have to glide in, whatever their energy."""
    if result.flat_film_lines is None or _reaches_equilibrium(result.reference):
        return None
    return Confidence("medium", "at so small a misfit, the lines that form depend on how the crystals were grown")


def _twinning_doubt(result: "Result") -> Confidence | None:
    if result.plates_lead:
        return Confidence("medium", "geometry does not say whether a plate twins or slips")
    return None


# Of equal levels, the first gives the reason.
_DOUBTS = (_rejection_doubt, _twinning_doubt, _range_doubt, _freedom_doubt, _partials_doubt, _arrival_doubt)


def confidence_of(result: "Result") -> Confidence:
    """Return how far the first network of a result can be trusted. The result must have one."""
    warned = [doubt for words, doubt in _WARNING_DOUBTS.items() if has_warning(result, words)]
    if has_warning(result, ERRORS_EXPLAIN_ALL):
        # No lines are claimed, so only the reference state is at stake.
        verdicts = [*warned, Confidence("high", "the boundary matches this reference state within its errors")]
    elif result.film is not None:
        level, reason = result.film.confidence
        verdicts = [Confidence(cast(Level, level), reason), *warned, *filter(None, [_range_doubt(result)])]
    else:
        doubts = filter(None, (rule(result) for rule in _DOUBTS))
        verdicts = [*warned, *doubts, _margin_confidence(result)]
    return min(verdicts, key=lambda verdict: LEVELS.index(verdict.level))
