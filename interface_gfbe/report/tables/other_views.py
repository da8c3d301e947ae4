"""Other views of the best network: in pseudo-cubic indices, as lattice dislocations, or as a compound's partials."""

from dataclasses import replace

from interface_gfbe.report.tables.headline import character_text, seen_arrays
from interface_gfbe.report.tables.phrases import NEGLIGIBLE_ANGLE, joined_numbers, row_numbers
from interface_gfbe.report.tables.table import Table, number
from interface_gfbe.results.confidence import CLOSE_CALL_MARGIN
from interface_gfbe.results.pseudo_cubic import pseudo_cubic_entries
from interface_gfbe.results.result import Result
from interface_gfbe.solver.lattice_wall import LatticeWall
from interface_gfbe.solver.networks import LineArray

_PARTIALS_TITLES = {"termination": "Partials that change the termination", "climb": "Partials that split by climb"}
_PARTIALS_REMARKS = {
    "termination": "The terraces between them end on different layers of atoms, or rest on each other differently.",
    "climb": "They are shown evenly spaced. Faults of high energy draw them together into groups.",
}


def pseudo_cubic_tables(result: Result) -> list[Table]:
    """Return the best network's lines in pseudo-cubic indices, or no table if neither crystal needs them."""
    by_side = pseudo_cubic_entries(result.best)
    if not by_side:
        return []
    facts = []
    for name, entries in by_side.items():
        edges = f"{', '.join(entries['edges'])} of {joined_numbers(entries['lengths'], 3)} A"
        facts.append((f"cube of {name}", f"edges {edges}; terrace {entries['terrace']}"))
    name, entries = next(iter(by_side.items()))
    columns = {
        "": row_numbers(len(entries["arrays"])),
        "Burgers vector": [array["b"] for array in entries["arrays"]],
        "spacing/A": [number(array.spacing) for array in result.best.arrays],
        "line direction": [_line_text(**array["line_nearest"]) for array in entries["arrays"]],
    }
    return [Table.from_columns(f"In pseudo-cubic indices of {name}", columns, facts=facts)]


def _line_text(indices: str, angle: float) -> str:
    return indices if angle < NEGLIGIBLE_ANGLE else f"{angle:.1f} deg from {indices}"


def _wall_table(title: str, wall: LatticeWall, arrays: tuple[LineArray, ...]) -> Table:
    entries = [wall.array_entries(array) for array in arrays]
    columns = {
        "": row_numbers(len(arrays)),
        "Burgers vector": [array["b_indices"] for array in entries],
        "length/A": [number(array.mode.burgers_length) for array in arrays],
        "spacing/A": [number(array.spacing) for array in arrays],
        "character": [character_text(array) for array in arrays],
        "line direction": [array["line_indices"] for array in entries],
    }
    return Table.from_columns(title, columns)


def lattice_wall_tables(result: Result) -> list[Table]:
    """Return the lattice dislocations of a low-angle boundary that a Sigma or a twin names, and any close rival."""
    wall = result.lattice_wall
    if wall is None:
        return []
    remark = "Indices are those of a crystal halfway between the grains. A stands for angstrom."
    tables = [replace(_wall_table("Lattice dislocations", wall, wall.arrays), remark=remark)]
    if wall.margin is not None and wall.margin < CLOSE_CALL_MARGIN:
        tables.append(_wall_table("Or, at about the same cost", wall, wall.rival))
    return tables


def compound_partials_tables(result: Result) -> list[Table]:
    """Return the partials that may take the place of the best network's perfect lines, if there are any."""
    partials = result.compound_partials
    if partials is None:
        return []
    arrays = seen_arrays(partials.network.arrays)
    columns = {
        "": row_numbers(len(arrays)),
        "Burgers vector": [result.reference.minus.label(array.burgers) for array in arrays],
        "length/A": [number(array.mode.burgers_length) for array in arrays],
        "step/A": [number(abs(array.step_height)) for array in arrays],
        "spacing/A": [number(array.spacing) for array in arrays],
        "character": [character_text(array) for array in arrays],
    }
    facts = [
        ("they keep", f"the lattice of the {partials.framework}"),
        ("cost", f"{partials.network.cost:.5f} A without the faults, against {result.best.cost:.5f} for perfect lines"),
    ]
    remark = f"{_PARTIALS_REMARKS[partials.kind]} Steps may go up or down: --json has each array."
    return [Table.from_columns(_PARTIALS_TITLES[partials.kind], columns, facts=facts, remark=remark)]
