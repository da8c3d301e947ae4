"""The charges of a compound's sites, in e.

There are three estimates, for three uses:

- ``oxidation_states`` follows the bonds. It gives the charges that a cell is balanced with and that are written.
- ``charges_from_formula`` needs only the formula. It tells which terminations are polar, and so numbers them.
- ``partial_charges`` exist for any formula, even an alloy's. They only rank registries.
"""

import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import islice, product
from typing import NamedTuple

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.cell.motif import Kind, Motif, SiteFormula, is_ordered_kind

# pymatgen's search for oxidation states grows fast with the formula, so it stops at this many atoms and elements.
MAX_FORMULA_ATOMS = 30
MAX_FORMULA_ELEMENTS = 4
# The most combinations of the cations' states that are tried.
MAX_STATE_COMBINATIONS = 20_000
# As a fraction of the cations' total charge: what rounded occupancies may leave over.
ROUNDED_CHARGE = 0.01
# A charge in e, or a number of atoms, that is zero but for rounding.
NEGLIGIBLE_AMOUNT = 1e-9
# The cost of a state that is known but uncommon. A common one costs nothing.
UNCOMMON_STATE_COST = 1.0
# The same in the first three groups and the rare earths.
UNCOMMON_EARLY_STATE_COST = 4.0
# The further cost of mixing two states of one element.
MIXED_STATE_COST = 1.5
# The bonds that a carbon atom makes.
CARBON_VALENCE = 4

# For each site, the formal charge of each element that it may hold.
States = tuple[dict[str, float], ...]


class _ElementChemistry(NamedTuple):
    """What the choice of a state needs to know of an element.

    Attributes:
        electronegativity: Pauling's, or 0 if there is none.
        missing_electrons: The number that would fill its shell.
        state_costs: The cost of each state that it may have as a cation.
    """

    electronegativity: float
    missing_electrons: int
    state_costs: dict[int, float]


@cache
def _chemistry(name: str) -> _ElementChemistry:
    """Look an element up in pymatgen."""
    from pymatgen.core import Element

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        element = Element(name)
        uncommon_cost = UNCOMMON_STATE_COST if element.group > 3 else UNCOMMON_EARLY_STATE_COST
        costs = dict.fromkeys(element.icsd_oxidation_states, uncommon_cost)
        costs |= dict.fromkeys(element.common_oxidation_states, 0.0)
        return _ElementChemistry(
            electronegativity=float(np.nan_to_num(element.X)),
            missing_electrons=1 if name == "H" else 18 - element.group,
            state_costs={state: cost for state, cost in costs.items() if state > 0},
        )


def site_charges(motif: Motif, states: States) -> Array:
    """Return (n,): the mean charge of each site."""
    charges = []
    for kind, site_states in zip(motif.kinds, states, strict=True):
        charges.append(sum(site_states[element] * occupancy for element, occupancy in kind))
    return np.array(charges)


@cache
def _guessed_states(formula: SiteFormula) -> dict[Kind, float] | None:
    """Return pymatgen's likeliest state for each kind of site; None if there is none, or it cannot be asked."""
    if not all(is_ordered_kind(kind) for kind, _ in formula):
        return None
    if len(formula) > MAX_FORMULA_ELEMENTS or sum(count for _, count in formula) > MAX_FORMULA_ATOMS:
        return None
    from pymatgen.core import Composition

    element_of = {kind: kind[0][0] for kind, _ in formula}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        guesses = Composition({element_of[kind]: count for kind, count in formula}).oxi_state_guesses()
    if not guesses:
        return None
    return {kind: guesses[0][element] for kind, element in element_of.items()}


def charges_from_formula(motif: Motif) -> Array | None:
    """Return (n,): the likeliest oxidation state of each site; None if the formula does not tell."""
    states = _guessed_states(motif.formula)
    return None if states is None else np.array([states[kind] for kind in motif.kinds])


def partial_charges(motif: Motif) -> Array:
    """Return (n,): how far each site's electronegativity lies below the crystal's mean. These sum to 0."""
    if len(motif.formula) == 1:
        return np.zeros(len(motif.kinds))
    site_means = []
    for kind in motif.kinds:
        electronegativities = [_chemistry(element).electronegativity for element, _ in kind]
        site_means.append(np.average(electronegativities, weights=[occupancy for _, occupancy in kind]))
    return np.mean(site_means) - np.array(site_means)


def oxidation_states(
    kinds: Sequence[Kind], elements: Sequence[str], signs: Sequence[int], neighbours: Sequence[Sequence[int]]
) -> States | None:
    """Return the formal charge of each element on each site; None if no usual ones make the crystal neutral.

    Anions fill their shells, and cations take the commonest states that make the crystal neutral. One element may have
    a mixed state, as Fe in Fe3O4. pymatgen's ``oxi_state_guesses`` sees no bonds and takes no partly filled sites.

    Args:
        kinds: What each site holds.
        elements: The main element of each site.
        signs: 1 for each cation and -1 for each anion.
        neighbours: For each site, the sites that it has covalent bonds to.
    """
    settled: list[dict[str, float]] = [{} for _ in kinds]
    settled_charge = 0.0
    cation_amounts: dict[str, float] = defaultdict(float)
    for site, kind in enumerate(kinds):
        for element, occupancy in kind:
            with_this_element = [*elements[:site], element, *elements[site + 1 :]]
            state = _state_from_bonds(site, with_this_element, signs[site], neighbours)
            if state is None:
                cation_amounts[element] += occupancy
            else:
                settled[site][element] = state
                settled_charge += state * occupancy

    assignments = list(_neutral_assignments(cation_amounts, settled_charge))
    if not assignments:
        return None
    _, cheapest = min(assignments, key=lambda assignment: assignment[0])
    cation_states = dict(zip(cation_amounts, np.round(cheapest, 12).tolist(), strict=True))
    states = []
    for kind, site_states in zip(kinds, settled, strict=True):
        known = cation_states | site_states
        states.append({element: float(known[element]) for element, _ in kind})
    return tuple(states)


def _state_from_bonds(
    site: int, elements: Sequence[str], sign: int, neighbours: Sequence[Sequence[int]]
) -> float | None:
    """Return the state of a site if its sign and its covalent bonds settle it: for carbon, anions and hydrogen."""
    element = elements[site]
    if element == "C" and neighbours[site]:
        return _carbon_state(site, elements, neighbours)
    if sign < 0:
        bonds_to_own_kind = sum(elements[other] == element for other in neighbours[site])
        return -max(_chemistry(element).missing_electrons - bonds_to_own_kind, 0)
    return 1 if element == "H" else None


def _carbon_state(site: int, elements: Sequence[str], neighbours: Sequence[Sequence[int]]) -> float:
    """Return the state of a bonded carbon atom. Each bond's electrons go to the more electronegative end."""
    partners = neighbours[site]
    carbon = _chemistry("C").electronegativity
    electrons_lost = np.sign([_chemistry(elements[other]).electronegativity - carbon for other in partners])
    state = float(electrons_lost.sum())
    # An atom with too few partners has multiple bonds. They are to another such carbon where they can be.
    has_unsaturated_carbon = any(
        elements[other] == "C" and len(neighbours[other]) < CARBON_VALENCE for other in partners
    )
    if not has_unsaturated_carbon and electrons_lost.max() > 0:
        state += max(CARBON_VALENCE - len(partners), 0)
    return state


def _neutral_assignments(amounts: dict[str, float], settled_charge: float) -> Iterator[tuple[float, Array]]:
    """Yield the cost and the states of each way in which the cations can make a crystal neutral.

    Args:
        amounts: The atoms of each cation's element in a primitive cell. The states come in this order.
        settled_charge: The total of all other atoms.
    """
    state_costs = [_chemistry(element).state_costs for element in amounts]
    weights = np.array(list(amounts.values()))
    for combination in islice(product(*state_costs), MAX_STATE_COMBINATIONS):
        cost = sum(costs[state] for costs, state in zip(state_costs, combination, strict=True))
        states = np.array(combination, dtype=float)
        net_charge = settled_charge + states @ weights
        if abs(net_charge) <= ROUNDED_CHARGE * abs(settled_charge) + NEGLIGIBLE_AMOUNT:
            # What rounded occupancies leave over is spread over all cations.
            yield cost, states - net_charge / max(weights.sum(), NEGLIGIBLE_AMOUNT)

        # Or one element makes up the charge, by a mixture with a state that is one or two higher.
        for i, costs in enumerate(state_costs):
            mean_state = states[i] - net_charge / weights[i]
            higher_costs = [costs[state] for state in costs if states[i] < mean_state < state <= states[i] + 2]
            if higher_costs:
                mixed_states = states.copy()
                mixed_states[i] = mean_state
                yield cost + min(higher_costs) + MIXED_STATE_COST, mixed_states
