"""The facets of a habit plane, and the terraces that were tried for it."""

from interface_gfbe.reference.state import ReferenceState
from interface_gfbe.report.tables.table import Table, number
from interface_gfbe.results.result import Result
from interface_gfbe.solver.facets import FACET_ANGLE, misfit_per_cell, terrace_area
from interface_gfbe.solver.misfit import glissile
from interface_gfbe.solver.networks import Network


def tried_terraces(result: Result) -> bool:
    """Whether the result's alternatives are the other terraces of a habit plane."""
    return bool(result.alternatives) and "measured" not in result.job.keys


def _terrace(reference: ReferenceState) -> str:
    return " || ".join(side.terrace_label for side in reference.sides)


def _plane(network: Network) -> str:
    described = network.describe_plane()
    indices, nearest = described["plane_minus_indices"], described["plane_minus_nearest"]
    return indices if indices == nearest["indices"] else f"{indices}, {nearest['angle']:.1f} from {nearest['indices']}"


def _facets_table(facets: tuple[Network, ...]) -> Table:
    rows = [
        [
            str(i),
            _plane(facet),
            facet.reference.minus.terrace_label,
            number(misfit_per_cell(facet)),
            number(facet.misorientation, 2),
            "yes" if glissile(facet) else "no",
            ", ".join(number(array.spacing, 1) for array in facet.arrays) or "no lines",
        ]
        for i, facet in enumerate(facets, 1)
    ]
    return Table(
        f"Facets: planes with none better within {FACET_ANGLE:g} deg",
        header=["", "plane of minus, and degrees from", "terrace", "misfit/A^3", "turn/deg", "glissile", "spacings/A"],
        rows=rows,
        remark="Misfit is the cost of the lines over one cell of the terrace, without the height of steps that convert "
        "the crystals atom for atom. Each facet has its own turn from the relationship.",
    )


def _terraces_table(result: Result) -> Table:
    rows = [
        [
            _terrace(one.reference),
            "{}:{}".format(*one.reference.sigma),
            number(100 * one.reference.strain, 1),
            number(terrace_area(one.reference), 1),
            number(misfit_per_cell(one.best) if one.networks else None),
            _plane(one.best) if one.networks else "none",
        ]
        for one in (result, *result.alternatives)
    ]
    return Table(
        "Terraces tried",
        header=["terrace", "sigma", "strain/%", "cell/A^2", "misfit/A^3", "its best plane of minus"],
        rows=rows,
        remark="--all shows the network on each.",
    )


def habit_tables(result: Result) -> list[Table]:
    """None, unless the result is of a habit plane."""
    tables = [_facets_table(result.facets)] if result.facets else []
    return [*tables, _terraces_table(result)] if tried_terraces(result) else tables
