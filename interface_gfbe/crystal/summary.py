"""The facts by which a user can check that a structure was read as meant."""

from typing import Any

import numpy as np

from interface_gfbe._saved import FORMATS
from interface_gfbe._version import __version__
from interface_gfbe.crystal.cell import wrapped
from interface_gfbe.crystal.checks import closest_pairs, mass_density
from interface_gfbe.crystal.crystal import Crystal
from interface_gfbe.crystal.indices import format_vector
from interface_gfbe.crystal.sites import composition, format_formula

# The most sites that the table lists.
MAX_SITES_SHOWN = 12

_LATTICE_NAMES = {
    "aP": "triclinic",
    "mP": "primitive monoclinic",
    "mS": "centred monoclinic",
    "oP": "primitive orthorhombic",
    "oS": "base-centred orthorhombic",
    "oI": "body-centred orthorhombic",
    "oF": "face-centred orthorhombic",
    "tP": "primitive tetragonal",
    "tI": "body-centred tetragonal",
    "hR": "rhombohedral",
    "hP": "hexagonal",
    "cP": "primitive cubic",
    "cI": "body-centred cubic",
    "cF": "face-centred cubic",
}


def summarise(crystal: Crystal) -> dict[str, Any]:
    """Return the facts as plain JSON, with round-off removed.

    The sites are those of one primitive cell, with coordinates in the cell that indices refer to.
    """
    primitive_in_cell = np.linalg.inv(crystal.centring)
    closest, _ = closest_pairs(crystal.primitive, crystal.positions, crystal.occupancies)
    positions = wrapped(np.round(crystal.positions @ primitive_in_cell, 12)).tolist()
    return {
        "format": FORMATS["crystal"],
        "version": __version__,
        "name": crystal.name,
        "formula": crystal.formula,
        "space_group": crystal.space_group,
        "symbol": crystal.symbol,
        "bravais": crystal.bravais,
        "cell": list(crystal.parameters),
        "hexagonal_axes": crystal.hexagonal_axes,
        "volume": round(float(np.linalg.det(crystal.cell)), 9),
        "density": round(mass_density(crystal.primitive, composition(crystal.occupancies)), 6),
        "lattice_points": round(np.linalg.det(crystal.centring)),
        "primitive_vectors": [format_vector(row, crystal) for row in primitive_in_cell],
        "primitive_sites": len(positions),
        "closest_distance": round(closest.distance, 9),
        "closest_elements": list(closest.elements),
        "sites": [
            {"occupancy": dict(occupancy), "position": position}
            for occupancy, position in zip(crystal.occupancies, positions, strict=True)
        ],
        "notes": list(crystal.notes),
    }


def summary_text(summary: dict[str, Any]) -> str:
    """Return what ``summarise`` gave as a short table."""
    a, b, c, alpha, beta, gamma = summary["cell"]
    site_count = summary["primitive_sites"]
    site_noun = "site" if site_count == 1 else "sites"
    index_count = "three or four" if summary["hexagonal_axes"] else "three"
    rows = [
        ("Structure", summary["name"]),
        ("Formula", summary["formula"]),
        ("Space group", f"{summary['symbol']} ({summary['space_group']})"),
        ("Lattice", f"{summary['bravais']}, {_LATTICE_NAMES[summary['bravais']]}"),
        ("Cell", f"a = {a:.6g}, b = {b:.6g}, c = {c:.6g} angstrom"),
        ("", f"alpha = {alpha:.6g}, beta = {beta:.6g}, gamma = {gamma:.6g} degrees"),
        ("Indices", f"refer to this cell; {index_count} numbers"),
        ("Volume", f"{summary['volume']:.6g} cubic angstrom, {site_count * summary['lattice_points']} sites"),
        ("Density", f"{summary['density']:.4g} g/cm^3"),
        ("Closest atoms", f"{'-'.join(summary['closest_elements'])}, {summary['closest_distance']:.4f} angstrom"),
        ("Primitive cell", f"{', '.join(summary['primitive_vectors'])}, with {site_count} {site_noun}"),
    ]

    shown = summary["sites"][:MAX_SITES_SHOWN]
    names = [format_formula(site["occupancy"]) for site in shown]
    name_width = max(map(len, names))
    for name, site in zip(names, shown, strict=True):
        coordinates = "".join(f"{coordinate:9.5f}" for coordinate in site["position"])
        rows.append(("", name.ljust(name_width) + coordinates))
    if site_count > MAX_SITES_SHOWN:
        rows.append(("", f"and {site_count - MAX_SITES_SHOWN} more, which --json lists"))
    return "\n".join(f"{label:<16}{text}" for label, text in rows)
