"""Tables of the facets of a habit plane, and of the terraces that were tried for it."""

from interface_gfbe.report.tables.phrases import joined_numbers, parallel_pair, ratio, row_numbers
from interface_gfbe.report.tables.table import Table, number
from interface_gfbe.results.result import Result
from interface_gfbe.solver.facets import FACET_ANGLE, misfit_per_cell, terrace_area
from interface_gfbe.solver.misfit import glissile
from interface_gfbe.solver.networks import Network


def habit_tables(result: Result) -> list[Table]:
    """Return the tables of a search for a habit plane. Any other result has none."""
    tables = []
    if result.facets:
        tables.append(_facets_table(result.facets))
    if tried_terraces(result):
        tables.append(_terraces_table(result))
    return tables


def tried_terraces(result: Result) -> bool:
    """Return whether the result's alternatives are other terraces of a habit plane, not states near a measurement."""
    return bool(result.alternatives) and "measured" not in result.job.keys


def _spacings_text(network: Network) -> str:
    """Return the spacings of a network's arrays in one cell."""
    spacings = [array.spacing for array in network.arrays]
    return joined_numbers(spacings, 1) or "no lines"


def _plane_text(network: Network) -> str:
    """Return the interface plane in indices of minus, with the degrees to the nearest low-index plane."""
    plane = network.describe_plane()
    indices = plane["plane_minus_indices"]
    nearest = plane["plane_minus_nearest"]
    if indices == nearest["indices"]:
        return indices
    return f"{indices}, {nearest['angle']:.1f} from {nearest['indices']}"


def _facets_table(facets: tuple[Network, ...]) -> Table:
    columns = {
        "": row_numbers(len(facets)),
        "plane of minus, and degrees from": [_plane_text(facet) for facet in facets],
        "terrace": [facet.reference.minus.terrace_label for facet in facets],
        "misfit/A^3": [number(misfit_per_cell(facet)) for facet in facets],
        "turn/deg": [number(facet.misorientation, 2) for facet in facets],
        "glissile": ["yes" if glissile(facet) else "no" for facet in facets],
        "spacings/A": [_spacings_text(facet) for facet in facets],
    }
    remark = (
        "Misfit is the cost of the lines over one cell of the terrace, without the height of steps that convert "
        "the crystals atom for atom. Each facet has its own turn from the relationship."
    )
    return Table.from_columns(f"Facets: planes with none better within {FACET_ANGLE:g} deg", columns, remark=remark)


def _terraces_table(result: Result) -> Table:
    """Return a row for the chosen terrace and for each other one, with the best plane that it gives."""
    rows = []
    for tried in (result, *result.alternatives):
        reference = tried.reference
        rows.append(
            [
                parallel_pair(side.terrace_label for side in reference.sides),
                ratio(reference.sigma),
                number(100 * reference.strain, 1),
                number(terrace_area(reference), 1),
                number(misfit_per_cell(tried.best) if tried.networks else None),
                _plane_text(tried.best) if tried.networks else "none",
            ]
        )
    header = ["terrace", "sigma", "strain/%", "cell/A^2", "misfit/A^3", "its best plane of minus"]
    return Table("Terraces tried", header=header, rows=rows, remark="--all shows the network on each.")
