"""The tables of ``gfbe suggest``: likely interfaces of two crystals, each with the command that solves it."""

import html
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from interface_gfbe.lattice.plane_matching import STRAIN_TOLERANCE
from interface_gfbe.network.pattern import pattern_of
from interface_gfbe.report.tables.phrases import crystals_title, noun_for, parallel_pair, row_numbers
from interface_gfbe.report.tables.table import TEXT_WIDTH, Table, Tables, number, warning_paragraphs
from interface_gfbe.results.suggestions import Proposal, Suggestions
from interface_gfbe.solver.networks import LineArray

# In angstrom. A lower step would print as 0.00, and is not mentioned.
LOWEST_SHOWN_STEP = 0.005

_TOPOLOGY_NAMES = {
    "parallel": "Parallel lines",
    "grid": "A grid",
    "honeycomb": "A honeycomb",
    "triangular": "A triangular net",
    "mixed": "Lines in several directions",
}


@dataclass(frozen=True)
class _TableWithCommand(Table):
    """A table that ends in a command to copy into a shell.

    Attributes:
        command: The parts of the command. A line is broken only between two of them, with a backslash.
    """

    command: Sequence[str] = ()

    def as_text(self) -> str:
        return "\n".join([super().as_text(), *self._command_lines()])

    def as_html(self) -> str:
        if not self.command:
            return super().as_html()
        return super().as_html() + f"\n<pre>{html.escape(' '.join(self.command))}</pre>"

    def _command_lines(self) -> list[str]:
        """Return the command on as few lines as fit within ``TEXT_WIDTH``."""
        if not self.command:
            return []
        lines = [f"  {self.command[0]}"]
        for part in self.command[1:]:
            if len(f"{lines[-1]} {part} \\") > TEXT_WIDTH:
                lines[-1] += " \\"
                lines.append(f"    {part}")
            else:
                lines[-1] += f" {part}"
        return lines


def suggestion_tables(found: Suggestions, *, warnings: bool = True) -> Tables:
    """Return an overview of the suggested interfaces, and then the details of each."""
    tables = [_overview_table(found)]
    tables += [_details_table(rank, proposal) for rank, proposal in enumerate(found.proposals, 1)]
    if warnings:
        tables += warning_paragraphs(found.warnings, reason=found.reason)
    return Tables(tables)


def _closest_spacing(proposal: Proposal) -> float | None:
    families = pattern_of(proposal.network).families
    return min((family.array.spacing for family in families), default=None)


def _overview_table(found: Suggestions) -> Table:
    """Return one row for each suggested interface."""
    proposals = found.proposals
    columns = {
        "": row_numbers(len(proposals)),
        "parallel planes": [parallel_pair(proposal.planes) for proposal in proposals],
        "parallel directions": [parallel_pair(proposal.directions) for proposal in proposals],
        "score": [number(proposal.score, 2) for proposal in proposals],
        "spacing/A": [number(_closest_spacing(proposal), 1) for proposal in proposals],
        "usual name": [", ".join(proposal.names) for proposal in proposals],
    }
    remark = (
        "The score measures how well the atoms fit, and knows no chemistry, so take the first few as candidates. "
        "The spacing is that of the closest lines."
    )
    title = f"{crystals_title(found.job.minus, found.job.plus)}: likeliest first"
    return Table.from_columns(title, columns, remark=remark if proposals else "")


def _array_text(array: LineArray) -> str:
    text = f"{number(array.spacing, 1)} A apart, with a Burgers vector of {number(array.mode.burgers_length, 2)} A"
    if abs(array.step_height) >= LOWEST_SHOWN_STEP:
        text += f" and a step of {number(abs(array.step_height), 2)} A"
    return text


def _lines_text(proposal: Proposal) -> str:
    """Return a sentence on the lines of a proposal. Families that read the same are counted together."""
    if not proposal.network.arrays:
        return "None: the lattices fit exactly. Add --twist or --tilt to see those of a boundary nearby."
    pattern = pattern_of(proposal.network)
    counts = Counter(_array_text(family.array) for family in pattern.families)
    sets = [f"{count} {noun_for(count, 'set', 'sets')} {text}" for text, count in counts.items()]
    return f"{_TOPOLOGY_NAMES.get(pattern.topology, 'Lines')}: {'; '.join(sets)}."


def _details_table(rank: int, proposal: Proposal) -> Table:
    """Return why an interface is suggested, what lines it has, and the command that solves it."""
    reference = proposal.network.reference
    is_strained = reference.strain > STRAIN_TOLERANCE
    fit = f"after a strain of {100 * reference.strain:.2g}% in each" if is_strained else "exactly"
    points_minus, points_plus = reference.sigma

    facts = []
    if proposal.names:
        facts.append(("name", ", ".join(proposal.names)))
    facts.append(("why", proposal.reason))
    facts.append(("cell", f"The terrace's lattice points match {points_minus} to {points_plus}, {fit}."))
    facts.append(("lines", _lines_text(proposal)))
    for planes, directions in proposal.other_terraces:
        facts.append(("also on", f"{parallel_pair(planes)} with {parallel_pair(directions)}"))
    if proposal.warnings:
        facts.append(("note", f"Solving it gives {noun_for(len(proposal.warnings), 'a warning', 'warnings')}."))
    title = f"{rank}. {parallel_pair(proposal.planes)} with {parallel_pair(proposal.directions)}"
    return _TableWithCommand(title, facts, command=proposal.command_parts)
