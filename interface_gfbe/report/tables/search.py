"""The tables of ``gfbe search``: matches of two lattices, or the reference states near a measured boundary."""

from typing import Any

from interface_gfbe.report.tables.names import name_tables
from interface_gfbe.report.tables.phrases import (
    crystals_title,
    joined_numbers,
    noun_for,
    parallel_pair,
    ratio,
    row_numbers,
)
from interface_gfbe.report.tables.table import Table, Tables, number, warning_paragraphs
from interface_gfbe.results.matches import Matches
from interface_gfbe.results.ranking import Candidate, Ranking

# The most matches that are printed without --all.
SHOWN_MATCHES = 30


def search_tables(found: Matches | Ranking, *, everything: bool = False, warnings: bool = True) -> Tables:
    """Return the tables of a search for reference states. With ``everything``, the list of matches is not cut."""
    title = crystals_title(found.job.minus, found.job.plus)
    if isinstance(found, Matches):
        tables = [_matches_table(found, title, limit=None if everything else SHOWN_MATCHES)]
    else:
        tables = [_ranking_table(found, title), *name_tables(found.names, found.job.minus)]
        for rank, state in enumerate(found.references, 1):
            if state.arrays:
                tables.append(_network_table(rank, state))
        if found.rejected:
            tables.append(Table("Rejected", [("-", reason) for reason in found.rejected]))
    if warnings:
        tables += warning_paragraphs(found.warnings, reason=found.reason)
    return Tables(tables)


def _matches_table(found: Matches, title: str, limit: int | None) -> Table:
    """Return the ``limit`` smallest common cells of the two lattices."""
    count = len(found.references)
    matches = found.references[:limit]
    twist_origins = [parallel_pair(match.twist_origin) for match in matches]
    facts = [("limits", f"area up to {found.max_area:g} A^2, strain up to {100 * found.max_strain:g}%")]
    columns = {
        "": row_numbers(len(matches)),
        "planes": [parallel_pair(match.planes) for match in matches],
        "sigma": [ratio(match.sigma) for match in matches],
        "twist/deg": [number(match.twist, 2) for match in matches],
        "zero twist": twist_origins,
        "strain/%": [number(100 * match.strain) for match in matches],
        "area/A^2": [number(match.area, 1) for match in matches],
        "cell of minus": [", ".join(match.cell[0]) for match in matches],
        "cell of plus": [", ".join(match.cell[1]) for match in matches],
    }
    if len(set(twist_origins)) == 1:
        # The directions that are parallel at zero twist are the same in every row, so they are given once.
        del columns["zero twist"]
        facts.append(("zero twist", twist_origins[0]))
    remark = f"The {len(matches)} smallest are shown; --all shows the rest." if len(matches) < count else ""
    title += f": {count} {noun_for(count, 'match', 'matches')}"
    return Table.from_columns(title, columns, facts=facts, remark=remark)


def _ranking_table(found: Ranking, title: str) -> Table:
    """Return the reference states near a measured boundary, the best first."""
    facts = []
    if found.disorientation is not None:
        facts.append(("disorientation", f"{found.disorientation:.2f} degrees"))
    if found.sigma_3d:
        facts.append(("3D Sigma", str(found.sigma_3d)))
    if found.chance:
        facts.append(("chance", f"{100 * found.chance:.1f}% of random boundaries match as well"))
    states = found.references
    columns = {
        "": row_numbers(len(states)),
        "terrace": [parallel_pair(state.planes) for state in states],
        "sigma": [ratio(state.sigma) for state in states],
        "score": [number(state.score) for state in states],
        "area/A^2": [number(state.area, 1) for state in states],
        "strain/%": [number(100 * state.strain) for state in states],
        "turn/deg": [number(state.misorientation, 2) for state in states],
        "inclination/deg": [number(state.inclination, 2) for state in states],
        "spacings/A": [joined_numbers(state.spacings, 1) or "no lines" for state in states],
    }
    return Table.from_columns(f"{title}: reference states near the measured boundary", columns, facts=facts)


def _spacing_range_text(array: dict[str, Any]) -> str:
    """Return the spacings that an array can have, given the error of the measurement."""
    if array["within_error"]:
        return "within the error"
    low, high = array["spacing_range"]
    if high is None:
        return f"{number(low, 1)} or more"
    return f"{number(low, 1)} to {number(high, 1)}"


def _network_table(rank: int, state: Candidate) -> Table:
    """Return the arrays on one reference state, with line directions in the sample's axes."""
    arrays = state.arrays
    columns = {
        "b (minus)": [array["burgers"] for array in arrays],
        "h/A": [number(array["step"]) for array in arrays],
        "spacing/A": [number(array["spacing"], 1) for array in arrays],
        "line (sample x y z)": [joined_numbers(array["line"], separator=" ") for array in arrays],
    }
    if "within_error" in arrays[0]:
        columns["range/A"] = [_spacing_range_text(array) for array in arrays]
    return Table.from_columns(f"The cheapest network on state {rank}", columns)
