"""Suggested interfaces as tables for a person to read."""

import html
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from interface_gfbe.lattice.plane_matching import STRAIN_TOLERANCE
from interface_gfbe.network.pattern import pattern_of
from interface_gfbe.report.tables.table import TEXT_WIDTH, Table, Tables, number
from interface_gfbe.results.suggestions import Proposal, Suggestions

_PATTERNS = {
    "parallel": "Parallel lines",
    "grid": "A grid",
    "honeycomb": "A honeycomb",
    "triangular": "A triangular net",
    "mixed": "Lines in several directions",
}
# Angstrom. Lower steps are not mentioned.
_SHOWN_STEP = 0.005


@dataclass(frozen=True)
class _WithCommand(Table):
    """Ends in a command, which is broken only where a shell allows."""

    command: Sequence[str] = ()

    def _lines(self) -> list[str]:
        lines = ["  " + part for part in self.command[:1]]
        for part in self.command[1:]:
            if len(f"{lines[-1]} {part} \\") > TEXT_WIDTH:
                lines[-1:] = [lines[-1] + " \\", "   "]
            lines[-1] += " " + part
        return lines

    def as_text(self) -> str:
        return "\n".join([super().as_text(), *self._lines()])

    def as_html(self) -> str:
        return super().as_html() + f"\n<pre>{html.escape(' '.join(self.command))}</pre>" * bool(self.command)


def _pair(labels: Sequence[str]) -> str:
    return " || ".join(labels)


def _name(proposal: Proposal) -> str:
    return ", ".join(proposal.names)


def _lines_text(proposal: Proposal) -> str:
    pattern = pattern_of(proposal.network)
    if not proposal.network.arrays:
        return "None: the lattices fit exactly. Add --twist or --tilt to see those of a boundary nearby."
    kinds = Counter(
        f"{number(array.spacing, 1)} A apart, with a Burgers vector of {number(array.mode.burgers_length, 2)} A"
        + f" and a step of {number(abs(array.step_height), 2)} A" * (abs(array.step_height) >= _SHOWN_STEP)
        for array in (family.array for family in pattern.families)
    )
    sets = (f"{count} {'set' if count == 1 else 'sets'} {kind}" for kind, count in kinds.items())
    return f"{_PATTERNS.get(pattern.topology, 'Lines')}: {'; '.join(sets)}."


def _overview(found: Suggestions) -> Table:
    rows = []
    for i, proposal in enumerate(found.proposals, 1):
        spacings = [family.array.spacing for family in pattern_of(proposal.network).families]
        closest = number(min(spacings), 1) if spacings else "-"
        rows.append(
            [
                str(i),
                _pair(proposal.planes),
                _pair(proposal.directions),
                number(proposal.score, 2),
                closest,
                _name(proposal),
            ]
        )
    header = ["", "parallel planes", "parallel directions", "score", "spacing/A", "usual name"]
    remark = (
        "The score measures how well the atoms fit, and knows no chemistry, so take the first few as candidates. "
        "The spacing is that of the closest lines."
    )
    title = f"{found.job.minus.name} (minus) / {found.job.plus.name} (plus): likeliest first"
    return Table(title, header=header, rows=rows, remark=remark * bool(rows))


def _details(rank: int, proposal: Proposal) -> Table:
    state = proposal.network.reference
    fit = f"after a strain of {100 * state.strain:.2g}% in each" if state.strain > STRAIN_TOLERANCE else "exactly"
    cell = "The terrace's lattice points match {} to {}, ".format(*state.sigma) + f"{fit}."
    facts = [("name", _name(proposal))] * bool(proposal.names)
    facts += [("why", proposal.reason), ("cell", cell), ("lines", _lines_text(proposal))]
    facts += [("also on", f"{_pair(planes)} with {_pair(rows)}") for planes, rows in proposal.other_terraces]
    facts += [("note", f"Solving it gives {'a warning' if len(proposal.warnings) == 1 else 'warnings'}.")] * bool(
        proposal.warnings
    )
    title = f"{rank}. {_pair(proposal.planes)} with {_pair(proposal.directions)}"
    return _WithCommand(title, facts, command=proposal.command_parts)


def suggestion_tables(found: Suggestions, *, warnings: bool = True) -> Tables:
    tables = [_overview(found), *(_details(rank, proposal) for rank, proposal in enumerate(found.proposals, 1))]
    remarks = [found.reason or "", *(f"Warning: {warning}" for warning in found.warnings)] if warnings else []
    return Tables(tables + [Table(remark=remark) for remark in remarks if remark])
