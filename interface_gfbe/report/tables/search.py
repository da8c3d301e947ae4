"""The outcome of a search as tables for a person to read."""

from typing import Any

from interface_gfbe.report.tables.table import Table, Tables, number
from interface_gfbe.results.matches import Matches
from interface_gfbe.results.ranking import Candidate, Ranking

SHOWN_MATCHES = 30


def _pair(labels: list[str]) -> str:
    return " || ".join(labels)


def _matches_table(found: Matches, title: str, limit: int | None) -> Table:
    shown = found.references[:limit]
    origins = [_pair(match.twist_origin) for match in shown]
    several = len(set(origins)) > 1
    rows = [
        [str(i), _pair(match.planes), "{}:{}".format(*match.sigma), number(match.twist, 2), *[origin] * several]
        + [number(100 * match.strain), number(match.area, 1), *(", ".join(cell) for cell in match.cell)]
        for i, (match, origin) in enumerate(zip(shown, origins, strict=True), 1)
    ]
    facts = [("limits", f"area up to {found.max_area:g} A^2, strain up to {100 * found.max_strain:g}%")]
    header = ["", "planes", "sigma", "twist/deg", *["zero twist"] * several, "strain/%", "area/A^2"]
    return Table(
        f"{title}: {len(found.references)} {'match' if len(found.references) == 1 else 'matches'}",
        facts + [("zero twist", origin) for origin in origins[: 0 if several else 1]],
        [*header, "cell of minus", "cell of plus"],
        rows,
        f"The {len(rows)} smallest are shown; --all shows the rest." * (len(rows) < len(found.references)),
    )


def _ranking_table(found: Ranking, title: str) -> Table:
    rows = [
        [str(i), _pair(state.planes), "{}:{}".format(*state.sigma), number(state.score), number(state.area, 1)]
        + [number(100 * state.strain), number(state.misorientation, 2), number(state.inclination, 2)]
        + [", ".join(number(spacing, 1) for spacing in state.spacings) or "no lines"]
        for i, state in enumerate(found.references, 1)
    ]
    header = ["", "terrace", "sigma", "score", "area/A^2", "strain/%", "turn/deg", "inclination/deg", "spacings/A"]
    facts = [("disorientation", f"{found.disorientation:.2f} degrees")] if found.disorientation is not None else []
    facts += [("3D Sigma", str(found.sigma_3d))] if found.sigma_3d else []
    facts += [("chance", f"{100 * found.chance:.1f}% of random boundaries match as well")] if found.chance else []
    return Table(f"{title}: reference states near the measured boundary", facts, header, rows)


def _range(array: dict[str, Any]) -> str:
    if array["within_error"]:
        return "within the error"
    low, high = array["spacing_range"]
    return f"{number(low, 1)} {'or more' if high is None else f'to {number(high, 1)}'}"


def _network_table(rank: int, state: Candidate) -> Table:
    rows = [
        [array["burgers"], number(array["step"]), number(array["spacing"], 1), " ".join(map(number, array["line"]))]
        for array in state.arrays
    ]
    header = ["b (minus)", "h/A", "spacing/A", "line (sample x y z)"]
    if "within_error" in state.arrays[0]:
        header, rows = [*header, "range/A"], [[*row, _range(a)] for row, a in zip(rows, state.arrays, strict=True)]
    return Table(f"The cheapest network on state {rank}", header=header, rows=rows)


def tables_of(found: Matches | Ranking, *, everything: bool = False, warnings: bool = True) -> Tables:
    title = f"{found.job.minus.name} (minus) / {found.job.plus.name} (plus)"
    if isinstance(found, Matches):
        tables = [_matches_table(found, title, None if everything else SHOWN_MATCHES)]
    else:
        tables = [_ranking_table(found, title)]
        tables += [_network_table(rank, state) for rank, state in enumerate(found.references, 1) if state.arrays]
        tables += [Table("Rejected", [("-", text) for text in found.rejected])] * bool(found.rejected)
    remarks = [found.reason or "", *(f"Warning: {warning}" for warning in found.warnings)] if warnings else []
    return Tables(tables + [Table(remark=remark) for remark in remarks if remark])
