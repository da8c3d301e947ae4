"""The output of ``gfbe solve`` and ``gfbe modes``: which tables a result gets, and in what order."""

from dataclasses import replace

from interface_gfbe.report.tables.facets import habit_tables, tried_terraces
from interface_gfbe.report.tables.film import film_tables
from interface_gfbe.report.tables.headline import headline
from interface_gfbe.report.tables.lath import lath_tables
from interface_gfbe.report.tables.modes import SHOWN_MODES, modes_table, special_mode_tables
from interface_gfbe.report.tables.names import result_name_tables
from interface_gfbe.report.tables.network import (
    SHOWN_RUNNERS_UP,
    comparison_table,
    network_table,
    runners_up_table,
    solution_set_table,
)
from interface_gfbe.report.tables.other_views import compound_partials_tables, lattice_wall_tables, pseudo_cubic_tables
from interface_gfbe.report.tables.plates import plate_tables, plates_headline
from interface_gfbe.report.tables.reference import reference_table, reference_title
from interface_gfbe.report.tables.slip import energy_tables
from interface_gfbe.report.tables.split import split_tables
from interface_gfbe.report.tables.table import Table, Tables, warning_paragraphs
from interface_gfbe.results.result import Result


def summary(
    result: Result, *, everything: bool = False, compare: bool = False, warnings: bool = True, technical: bool = False
) -> Tables:
    """Return a few sentences and then the networks; or the reference state and its modes, if only those were listed.

    Args:
        result: What ``solve`` or ``list_modes`` returned.
        everything: Whether to give every table, in its technical form, and to cut no list.
        compare: Whether to add what the older theories give.
        warnings: Whether to end with the warnings, and the reason if there is no solution.
        technical: Whether to add the paper's case and the other terms of the theory.
    """
    technical = technical or everything
    only_modes_were_asked = not result.networks and result.reason is None
    lists_modes = only_modes_were_asked or everything

    tables = []
    if result.networks:
        tables.append(Table(reference_title(result.reference), remark=headline(result)))
        if everything:
            tables.append(replace(reference_table(result.reference, lattices=True), title="Reference state"))
    else:
        tables.append(reference_table(result.reference, lattices=lists_modes))
        if result.plates_lead and not only_modes_were_asked:
            tables.append(Table(remark=plates_headline(result) or ""))
    tables += result_name_tables(result)
    if lists_modes:
        tables.append(modes_table(result, limit=None if everything else SHOWN_MODES))

    if not only_modes_were_asked:
        plates = plate_tables(result, everything=everything)
        solutions = _solution_tables(result, everything=everything, technical=technical)
        tables += plates + solutions if result.plates_lead else solutions + plates
    tables += special_mode_tables(result, listing=lists_modes, everything=everything)
    comparisons = result.comparisons if compare else None
    if comparisons:
        tables.append(comparison_table(result.best, comparisons))
    # The other terraces of a habit plane already have a row each.
    if everything or not tried_terraces(result):
        tables += _alternative_state_tables(result, technical=technical)

    if warnings:
        if result.reason is not None:
            tables.append(Table("No solution", remark=result.reason))
        tables += warning_paragraphs(result.warnings)
    return Tables(tables)


def _solution_tables(result: Result, *, everything: bool, technical: bool) -> list[Table]:
    """Return the best network with its partials and its energy, and then the other solutions."""
    tables = []
    if result.networks:
        tables += film_tables(result)
        tables += lattice_wall_tables(result)
        tables.append(network_table(result.best, technical=technical))
        tables += pseudo_cubic_tables(result)
        tables += compound_partials_tables(result)
        tables += split_tables(result)
        tables += energy_tables(result.best)
    tables += habit_tables(result)
    tables += lath_tables(result)
    if result.solution_set is not None and (technical or not result.facets):
        tables.append(solution_set_table(result.solution_set, technical=technical))
    if len(result.networks) > 1:
        tables.append(runners_up_table(result, limit=None if everything else SHOWN_RUNNERS_UP, technical=technical))
    return tables


def _alternative_state_tables(result: Result, *, technical: bool) -> list[Table]:
    """Return each further reference state that was solved, with its best network."""
    tables = []
    for rank, alternative in enumerate(result.alternatives, 2):
        state = reference_table(alternative.reference)
        # In plain output, the network's table names the terrace.
        facts = state.facts if technical or not alternative.networks else ()
        tables.append(Table(f"Reference state {rank}. {state.title}", facts, remark=alternative.reason or ""))
        if alternative.networks:
            tables.append(network_table(alternative.best, "Its network", technical=technical))
    return tables
