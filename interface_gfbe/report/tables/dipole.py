"""The tables of a cell with single lines."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from interface_gfbe.report.tables.phrases import edge_lengths, joined_numbers
from interface_gfbe.report.tables.table import Table, number


def _counts_text(counts: Mapping[str, int], sign: str = "") -> str:
    return ", ".join(f"{count:{sign},} {element}" for element, count in counts.items()) or "none"


def _place_facts(dipole: Mapping[str, Any]) -> list[tuple[str, str]]:
    """Return where the lines lie, and which way they run."""
    if dipole["loop"]:
        return [("Loop", f"{number(dipole['width'], 1)} A across, in the middle of the box")]
    first, second = (number(line["points"][0][1], 1) for line in dipole["lines"])
    return [
        ("Width", f"{number(dipole['width'], 1)} A, in a period of {number(dipole['period'], 1)} A"),
        ("Lines", f"along +x at y = {first} A, and along -x at y = {second} A"),
    ]


def dipole_tables(saved: Mapping[str, Any]) -> list[Table]:
    """Return the tables of the slab and of its lines, from the saved form of a build that has a dipole."""
    dipole = saved["dipole"]
    thickness_minus, thickness_plus = saved["thickness_built"]
    below, above = dipole["held"]
    slab = [
        ("Atoms", f"{saved['atoms']:,}: {_counts_text(saved['composition'])}"),
        ("Box", f"{edge_lengths(saved['box'])} A, with x along {dipole['direction']} of minus"),
        ("Thickness", f"{thickness_minus:.1f} A of minus, {thickness_plus:.1f} A of plus"),
        ("Terrace", "as gfbe relax found it" if dipole["relaxed_terrace"] else "as built, not relaxed"),
        ("Held along x and y", f"below z = {number(below, 1)} A and above z = {number(above, 1)} A"),
    ]
    if dipole["shear"]:
        slab.append(("Shear along b", f"{dipole['shear']:g}"))
    length = number(float(np.linalg.norm(dipole["b"])))
    lines = [
        ("b", f"{dipole['mode']['b_minus']} of minus, {length} A long: ({joined_numbers(dipole['b'], 3)}) in the box"),
        ("h", f"{number(dipole['h'])} A"),
        *_place_facts(dipole),
        ("Atoms added", _counts_text(dipole["added"], sign="+")),
        ("Closest pair", f"{number(saved['closest_pair'])} A, round the cores"),
    ]
    shape = "Loop" if dipole["loop"] else "Dipole"
    return [Table("Bicrystal", slab), Table(f"{shape} of {dipole['name']}", lines)]
