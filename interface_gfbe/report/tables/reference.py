"""The table of a reference state."""

from interface_gfbe.reference.state import ReferenceState
from interface_gfbe.report.tables.phrases import crystals_title, parallel_pair, ratio
from interface_gfbe.report.tables.table import Table


def reference_title(reference: ReferenceState) -> str:
    """Return the names of the two crystals, and the reference state's title if it has one."""
    title = crystals_title(reference.minus.crystal, reference.plus.crystal)
    return f"{title}: {reference.title}" if reference.title else title


def reference_table(reference: ReferenceState, *, lattices: bool = False) -> Table:
    """Return the terrace of a reference state and its coincidence. ``lattices`` adds the bases of its lattices."""
    saved = reference.entries()
    layers = "natural" if reference.layers is None else ratio(reference.layers)
    facts = [
        ("terrace", f"{parallel_pair(saved['terrace'])}, e1 along {parallel_pair(saved['e1'])}"),
        ("cell", f"sigma {ratio(reference.sigma)}, strain {100 * reference.strain:.3g}%, layers {layers}"),
    ]
    coincidence = reference.bicrystallography
    if coincidence is None:
        facts.append(("3D CSL", "none: the crystals share a lattice in the terrace only"))
    else:
        facts.append(("3D CSL", f"Sigma {ratio(coincidence.sigma)}, pure step {coincidence.step_period:.4f} A"))

    if lattices:
        facts.append(("terrace cell", " and ".join(saved["terrace_cell_minus"]) + " of minus"))
        facts.append(("", " and ".join(saved["terrace_cell_plus"]) + " of plus"))
    if lattices and coincidence is not None:
        for name, basis in (("CSL basis", coincidence.csl), ("DSC basis", coincidence.dsc)):
            facts.append((name, ", ".join(reference.minus.label(vector) for vector in basis) + " of minus"))
    return Table(reference_title(reference), facts)
