"""Print the tables of docs/atomistic-checks.md: python scripts/check_atomistics.py [lines] [patterns] [starts].

"lines" relaxes each interface and sets the result beside the prediction. "patterns" does so with OVITO's dislocation
analysis for twist boundaries. "starts" counts the iterations that each way of starting the atoms needs. Each takes
some minutes on one core.
"""

import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from pymatgen.core import Lattice, Structure

from interface_gfbe import Job, Verification, build, verify
from interface_gfbe.atoms.analysis.verification import ArrayCheck
from interface_gfbe.atoms.model import running
from interface_gfbe.network.pattern import Pattern
from interface_gfbe.workflow.build import Build

CUBE = {"relationship": "cube-on-cube", "terrace": "001"}
TWIN = {"relationship": "twin", "terrace": "111"}
# Lattice parameters are those of the potentials, as gfbe verify reports them.
MAGNESIUM = {"a": 3.1842, "c": 5.1844}
BCC_ZIRCONIUM = Structure(Lattice.cubic(3.5756), ["Zr", "Zr"], [[0, 0, 0], [0.5, 0.5, 0.5]])
# Left free, the bcc crystal turns into hcp.
HELD = {"Zr bcc/hcp, broad face": 8.0}
# The structure, OVITO's name for its lattice, the terrace, the potential, and that one's lattice parameter.
TWISTED = {
    "Cu": ("Cu", "FCC", "111", "Cu_mishin1", 3.615),
    "Si": ("Si", "CubicDiamond", "111", "Si.sw", 5.431),
    "Fe": ("Fe-bcc", "BCC", "110", "Fe_mm", 2.8553),
}
# Twists and thicknesses. The (111) angles have exact cells.
TWISTS = ("Cu", 6.009, 20), ("Cu", 2.646, 30), ("Si", 6.009, 22), ("Si", 3.481, 30), ("Fe", 4.05, 20), ("Fe", 2.89, 25)
# Angstrom: OVITO's Burgers vector is this near to that of its family. It is turned with one of the crystals.
SAME_VECTOR = 0.4


def jobs() -> dict[str, Job]:
    return {
        "Cu (001) twist, 4.979°": Job.from_structures("Cu", "Cu", **CUBE, twist=4.979, potential="Cu_mishin1"),
        "Au/Pd (001)": Job.from_structures(
            "Au",
            "Pd",
            **CUBE,
            minus={"a": 4.08},
            plus={"a": 3.89},
            max_spacing_change=0.03,
            potential=["Au_u3", "Pd_u3"],
        ),
        "Ni twin, tilted 2.53°": Job.from_structures("Ni", "Ni", **TWIN, tilt=2.53, potential="NiAlH_jea"),
        "Ni twin, tilted −2.53°": Job.from_structures("Ni", "Ni", **TWIN, tilt=-2.53, potential="NiAlH_jea"),
        "Mg {10-12} twin, inclined 6°": Job.from_structures(
            "Mg",
            "Mg",
            minus=MAGNESIUM,
            plus=MAGNESIUM,
            relationship="twin",
            terrace="10-12",
            inclination=6,
            atoms={"thickness": 30, "max_spacing_change": 0.05, "potential": "Mg_mm"},
        ),
        "Zr bcc/hcp, broad face": Job.from_structures(
            BCC_ZIRCONIUM,
            "Zr",
            plus={"a": 3.2341, "c": 5.1676},
            reference={"planes": ["1-12", "0-110"], "directions": ["110", "0001"], "sigma": [1, 1], "layers": [2, 1]},
            free="both",
            use=[{"minus": "[001]", "plus": "1/3[-1-120]"}, {"minus": "1/2[111]", "plus": "[0000]"}],
            atoms={"thickness": 18, "max_strain": 0.005, "max_spacing_change": 0.1, "potential": "Zr_mm"},
        ),
    }


def described(checked: Verification) -> str:
    def one(array: ArrayCheck) -> str:
        step = "" if array.h is None else f", h = {array.h / checked.plane_spacing:.3g} planes"
        return f"{array.label}{step}, {array.spacing:.1f} Å"

    return "; ".join(one(array) for array in checked.arrays if array.spacing) or checked.verdict


def lines(folder: Path) -> None:
    print("| Interface | Atoms | Strain | Spacings before, in the cell | As built | Relaxed | J/m² | Agrees |")
    print("|---" * 8 + "|")
    for name, job in jobs().items():
        built = build(job, output=folder, force=True)
        start, end = verify(folder, max_iterations=0), verify(folder, hold_beyond=HELD.get(name))
        spacings = "; ".join(f"{a['spacing_before']:.1f}, {a['spacing']:.1f}" for a in built.as_dict()["arrays"])
        print(
            f"| {name} | {len(built.atoms):,} | {built.cell.strain:.3%} | {spacings} | {described(start)} | "
            f"{described(end)} | {end.cell_energy:.3f} | as built: {start.verdict}; relaxed: {end.verdict} |",
            f"Relaxed with {end.atoms:,} atoms.",
            *(change.text for change in end.changes),
            *end.warnings,
            flush=True,
        )


@dataclass(frozen=True)
class Judged:
    """One family of a pattern, and OVITO's segments of that Burgers vector. Lengths are in angstrom.

    Attributes:
        lengths: From node to node, signed by whether the segment runs along the predicted line direction.
        period: The mean distance from a segment to the nearest other one.
    """

    label: str
    burgers: float
    predicted_length: float
    predicted_count: float
    found_burgers: float
    lengths: np.ndarray
    period: float


def twisted(name: str, twist: float, thickness: float, folder: Path) -> tuple[Build, Verification]:
    structure, _, terrace, potential, a = TWISTED[name]
    keys = {"terrace": terrace, "twist": twist, "minus": {"a": a}, "plus": {"a": a}, "potential": potential}
    atoms = {"thickness": thickness, "max_spacing_change": 0.05}
    built = build(structure, structure, **CUBE | keys, atoms=atoms, output=folder, force=True)
    return built, verify(folder, thicken=False)


def judged(name: str, built: Build, pattern: Pattern, folder: Path) -> tuple[list[Judged], float]:
    """The relaxed cell, two by two, beside a pattern in the cell's axes; and the share of line length in no family."""
    from ovito.io import import_file
    from ovito.modifiers import DislocationAnalysisModifier, ReplicateModifier

    pipeline = import_file(str(folder / "verify.dump"))
    lattice = getattr(DislocationAnalysisModifier.Lattice, TWISTED[name][1])
    pipeline.modifiers.append(ReplicateModifier(num_x=2, num_y=2))
    pipeline.modifiers.append(DislocationAnalysisModifier(input_crystal_structure=lattice))
    data, edges, rows = pipeline.compute(), 2 * built.atoms.box[:2], []
    ends = np.array([[piece.points[0], piece.points[-1]] for piece in data.dislocations.lines])
    # OVITO's circuit has the opposite sense to ours.
    vectors = -np.array([piece.spatial_burgers_vector for piece in data.dislocations.lines])
    images = (np.indices((5, 5)).reshape(2, -1).T - 2) @ edges
    lengths, unmatched = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1), np.ones(len(ends), bool)
    for family in pattern.families:
        burgers, array = built.cell.rotation @ family.array.burgers, family.array
        signs = sum(sign * (np.linalg.norm(vectors - sign * burgers, axis=1) < SAME_VECTOR) for sign in (1, -1))
        own = np.flatnonzero(signs)
        unmatched[own] = False
        middles = ends[own].mean(axis=1)
        apart = np.linalg.norm(middles[:, None, None] - middles[:, None] + images, axis=3).reshape(len(own), -1)
        rows.append(
            Judged(
                pattern.network.reference.minus.label(array.burgers),
                float(np.linalg.norm(burgers)),
                family.length,
                float(np.linalg.norm(np.cross(*edges))) / array.spacing / family.length,
                float(np.linalg.norm(vectors[own], axis=1).mean()),
                signs[own] * ((ends[own, 1] - ends[own, 0]) @ array.line),
                float(np.sort(apart, axis=1)[:, 1].mean()),
            )
        )
    return rows, float(lengths[unmatched].sum() / lengths.sum())


def patterns(folder: Path) -> None:
    print(
        "| Twist | Atoms | verify | b | Its length | Segments | Their length | Period | Others |\n" + "|---" * 9 + "|"
    )
    for name, twist, thickness in TWISTS:
        built, checked = twisted(name, twist, thickness, folder)
        split = built.plan.result.splits.of(built.cell.network) if checked.partials else None
        rows, others = judged(name, built, pattern := split or built.cell.pattern, folder)
        named = ", ".join(change.kind + " (not predicted)" * (not change.predicted) for change in checked.changes)
        for row in rows:
            print(
                f"| {name} {twist}° | {len(built.atoms):,} | {checked.verdict}: {named} | {row.label} | "
                f"{row.burgers:.2f}, {row.found_burgers:.2f} | {row.predicted_count:.0f}, {len(row.lengths)} | "
                f"{row.predicted_length:.1f}, {row.lengths.mean():.1f} | "
                f"{np.linalg.norm(pattern.cell[0]):.1f}, {row.period:.1f} | {others:.0%} |",
                flush=True,
            )
        print("Faulted:", checked.fault_share, "Lengths by verify:", [array.length for array in checked.arrays])


def starts(folder: Path) -> None:
    print("| Interface | Start | Excess at the start | Total at the end | Iterations |\n" + "|---" * 5 + "|")
    for name, job in list(jobs().items())[:4]:
        for start in ("rigid", "coherent", "elastic"):
            built = build(job, start=start, output=folder, force=True)
            with running(built.potential) as engine:
                last = engine.relax(built.atoms)
            row = name, start, f"{verify(folder, max_iterations=0).cell_energy:.3f}", f"{last.energy:.3f}"
            print("|", " | ".join([*row, str(last.iterations)]), "|", flush=True)


def main() -> None:
    tables = {"lines": lines, "patterns": patterns, "starts": starts}
    if not set(sys.argv[1:]) <= set(tables):
        sys.exit(__doc__)
    for name in sys.argv[1:] or tables:
        with tempfile.TemporaryDirectory() as folder:
            tables[name](Path(folder))
        print()


if __name__ == "__main__":
    main()
