"""Print the tables of docs/atomistic-checks.md: python scripts/check_atomistics.py [lines] [patterns] [starts].

"lines" relaxes each interface and sets the result beside the prediction. "patterns" does so with OVITO's dislocation
analysis for twist boundaries. "starts" counts the iterations that each way of starting the atoms needs. Each takes
some minutes on one core.
"""

import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from pymatgen.core import Lattice, Structure

from interface_gfbe import Job, Verification, build, verify
from interface_gfbe._arrays import Array
from interface_gfbe.atoms.model.model import Model
from interface_gfbe.network.pattern import Pattern
from interface_gfbe.results.build import Build

CUBE_ON_CUBE = {"relationship": "cube-on-cube", "terrace": "001"}
TWIN = {"relationship": "twin", "terrace": "111"}
# Lattice parameters are those of the potentials, as gfbe verify reports them.
MAGNESIUM = {"a": 3.1842, "c": 5.1844}
BCC_ZIRCONIUM = Structure(Lattice.cubic(3.5756), ["Zr", "Zr"], [[0, 0, 0], [0.5, 0.5, 0.5]])
# Atoms beyond this many angstrom from the interface are held. Left free, the bcc crystal turns into hcp.
HOLD_BEYOND = {"Zr bcc/hcp, broad face": 8.0}
# The starts are compared on this many of the interfaces, from the first on.
INTERFACES_WITH_STARTS = 4


class TwistedMaterial(NamedTuple):
    """A crystal for twist boundaries, with OVITO's name for its lattice and the potential's lattice parameter."""

    structure: str
    ovito_lattice: str
    terrace: str
    potential: str
    lattice_parameter: float


class TwistCase(NamedTuple):
    """A key of ``MATERIALS``, the twist in degrees, and the thickness of each crystal in angstrom."""

    material: str
    twist: float
    thickness: float


MATERIALS = {
    "Cu": TwistedMaterial("Cu", "FCC", "111", "Cu_mishin1", 3.615),
    "Si": TwistedMaterial("Si", "CubicDiamond", "111", "Si.sw", 5.431),
    "Fe": TwistedMaterial("Fe-bcc", "BCC", "110", "Fe_mm", 2.8553),
}
# The (111) angles have exact cells.
TWIST_CASES = [
    TwistCase("Cu", twist=6.009, thickness=20),
    TwistCase("Cu", twist=2.646, thickness=30),
    TwistCase("Si", twist=6.009, thickness=22),
    TwistCase("Si", twist=3.481, thickness=30),
    TwistCase("Fe", twist=4.05, thickness=20),
    TwistCase("Fe", twist=2.89, thickness=25),
]
# OVITO analyses this many copies of the cell along each of its edges.
COPIES = 2
# OVITO's Burgers vector is within this many angstrom of that of its family. It is rotated with one of the crystals.
BURGERS_TOLERANCE = 0.4


def interfaces() -> dict[str, Job]:
    """Return the jobs of the tables "lines" and "starts", by the names of their rows."""
    return {
        "Cu (001) twist, 4.979°": Job.from_structures("Cu", "Cu", **CUBE_ON_CUBE, twist=4.979, potential="Cu_mishin1"),
        "Au/Pd (001)": Job.from_structures(
            "Au",
            "Pd",
            **CUBE_ON_CUBE,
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


def table_row(*cells: str) -> str:
    return "| " + " | ".join(cells) + " |"


def print_header(*titles: str) -> None:
    print(table_row(*titles))
    print("|---" * len(titles) + "|")


def describe_arrays(checked: Verification) -> str:
    """Return the Burgers vector, step and spacing of each array that was measured; or the verdict, if none was."""
    texts = []
    for array in checked.arrays:
        if not array.spacing:
            continue
        step = "" if array.h is None else f", h = {array.h / checked.plane_spacing:.3g} planes"
        texts.append(f"{array.label}{step}, {array.spacing:.1f} Å")
    return "; ".join(texts) or checked.verdict


def print_lines(folder: Path) -> None:
    """Print the lines that ``verify`` finds in each interface, as built and relaxed. Its remarks follow each row."""
    print_header(
        "Interface", "Atoms", "Strain", "Spacings before, in the cell", "As built", "Relaxed", "J/m²", "Agrees"
    )
    for name, job in interfaces().items():
        built = build(job, output=folder, force=True)
        as_built = verify(folder, max_iterations=0)
        relaxed = verify(folder, hold_beyond=HOLD_BEYOND.get(name))
        spacings = [f"{array['spacing_before']:.1f}, {array['spacing']:.1f}" for array in built.as_dict()["arrays"]]
        row = table_row(
            name,
            f"{len(built.atoms):,}",
            f"{built.cell.strain:.3%}",
            "; ".join(spacings),
            describe_arrays(as_built),
            describe_arrays(relaxed),
            f"{relaxed.cell_energy:.3f}",
            f"as built: {as_built.verdict}; relaxed: {relaxed.verdict}",
        )
        changes = [change.text for change in relaxed.changes]
        print(row, f"Relaxed with {relaxed.atoms:,} atoms.", *changes, *relaxed.warnings, flush=True)


@dataclass(frozen=True)
class FamilyComparison:
    """One family of a pattern, and OVITO's segments of that Burgers vector. Lengths are in angstrom.

    Attributes:
        label: Of the predicted Burgers vector, in the indices of minus.
        burgers: The length of that vector.
        predicted_length: Of one segment.
        predicted_count: The segments in the copies of the cell that OVITO analyses.
        found_burgers: The mean length of OVITO's Burgers vectors.
        lengths: Of OVITO's segments from node to node, signed by whether they run along the predicted line direction.
        period: The mean distance from one of those segments to the nearest other one.
    """

    label: str
    burgers: float
    predicted_length: float
    predicted_count: float
    found_burgers: float
    lengths: Array
    period: float


class OvitoSegments(NamedTuple):
    """The dislocations that OVITO finds: their (n, 3) ``starts``, ``ends`` and ``burgers`` vectors, in our sense."""

    starts: Array
    ends: Array
    burgers: Array


def twisted(name: str, twist: float, thickness: float, folder: Path) -> tuple[Build, Verification]:
    """Build a twist boundary of one of the ``MATERIALS`` in a folder, and relax it there."""
    material = MATERIALS[name]
    built = build(
        material.structure,
        material.structure,
        relationship="cube-on-cube",
        terrace=material.terrace,
        twist=twist,
        minus={"a": material.lattice_parameter},
        plus={"a": material.lattice_parameter},
        potential=material.potential,
        atoms={"thickness": thickness, "max_spacing_change": 0.05},
        output=folder,
        force=True,
    )
    return built, verify(folder, thicken=False)


def ovito_segments(dump: Path, ovito_lattice: str) -> OvitoSegments:
    """Run OVITO's dislocation extraction algorithm (DXA) on ``COPIES`` by ``COPIES`` of a relaxed cell."""
    from ovito.io import import_file
    from ovito.modifiers import DislocationAnalysisModifier, ReplicateModifier

    lattice = getattr(DislocationAnalysisModifier.Lattice, ovito_lattice)
    pipeline = import_file(str(dump))
    pipeline.modifiers.append(ReplicateModifier(num_x=COPIES, num_y=COPIES))
    pipeline.modifiers.append(DislocationAnalysisModifier(input_crystal_structure=lattice))
    analysis = pipeline.compute()
    lines = analysis.dislocations.lines
    return OvitoSegments(
        starts=np.array([line.points[0] for line in lines]),
        ends=np.array([line.points[-1] for line in lines]),
        # OVITO's circuit has the opposite sense to ours.
        burgers=-np.array([line.spatial_burgers_vector for line in lines]),
    )


def mean_nearest_distance(points: Array, edges: Array) -> float:
    """Return the mean distance from each of the (n, 3) points to the nearest other, in a cell with (2, 3) edges."""
    steps = range(-2, 3)
    translations = np.array([(i, j) for i in steps for j in steps]) @ edges
    images = (points[:, None] + translations).reshape(-1, 3)
    distances = np.linalg.norm(points[:, None] - images, axis=2)
    # The nearest image of all is the point itself.
    return float(np.sort(distances, axis=1)[:, 1].mean())


def judged(name: str, built: Build, pattern: Pattern, folder: Path) -> tuple[list[FamilyComparison], float]:
    """Compare a pattern with the dislocations that OVITO finds in the relaxed cell.

    Args:
        name: A key of ``MATERIALS``.
        built: The cell.
        pattern: The predicted lines, in the cell's axes.
        folder: Where ``verify`` has left the relaxed atoms.

    Returns:
        A comparison for each family, and the fraction of OVITO's line length that belongs to none of them.
    """
    segments = ovito_segments(folder / "verify.dump", MATERIALS[name].ovito_lattice)
    chords = segments.ends - segments.starts
    middles = (segments.starts + segments.ends) / 2
    edges = COPIES * built.atoms.box[:2]
    area = float(np.linalg.norm(np.cross(*edges)))

    comparisons = []
    is_unexplained = np.ones(len(chords), bool)
    for family in pattern.families:
        array = family.array
        burgers = built.cell.rotation @ array.burgers
        # A segment that OVITO follows the other way has the opposite Burgers vector.
        is_forward = np.linalg.norm(segments.burgers - burgers, axis=1) < BURGERS_TOLERANCE
        is_reversed = np.linalg.norm(segments.burgers + burgers, axis=1) < BURGERS_TOLERANCE
        is_member = is_forward | is_reversed
        is_unexplained[is_member] = False
        signed_lengths = np.where(is_forward, 1, -1) * (chords @ array.line)
        comparisons.append(
            FamilyComparison(
                label=pattern.network.reference.minus.label(array.burgers),
                burgers=float(np.linalg.norm(burgers)),
                predicted_length=family.length,
                predicted_count=area / array.spacing / family.length,
                found_burgers=float(np.linalg.norm(segments.burgers[is_member], axis=1).mean()),
                lengths=signed_lengths[is_member],
                period=mean_nearest_distance(middles[is_member], edges),
            )
        )
    lengths = np.linalg.norm(chords, axis=1)
    return comparisons, float(lengths[is_unexplained].sum() / lengths.sum())


def describe_verdict(checked: Verification) -> str:
    kinds = [change.kind if change.predicted else f"{change.kind} (not predicted)" for change in checked.changes]
    return f"{checked.verdict}: {', '.join(kinds)}"


def print_patterns(folder: Path) -> None:
    """Print a row for each family of each twist boundary. A pair of numbers is the prediction, and then OVITO's."""
    print_header("Twist", "Atoms", "verify", "b", "Its length", "Segments", "Their length", "Period", "Others")
    for name, twist, thickness in TWIST_CASES:
        built, checked = twisted(name, twist, thickness, folder)
        split = built.plan.result.splits.of(built.cell.network) if checked.partials else None
        pattern = split or built.cell.pattern
        families, unexplained_fraction = judged(name, built, pattern, folder)
        for family in families:
            row = table_row(
                f"{name} {twist}°",
                f"{len(built.atoms):,}",
                describe_verdict(checked),
                family.label,
                f"{family.burgers:.2f}, {family.found_burgers:.2f}",
                f"{family.predicted_count:.0f}, {len(family.lengths)}",
                f"{family.predicted_length:.1f}, {family.lengths.mean():.1f}",
                f"{np.linalg.norm(pattern.cell[0]):.1f}, {family.period:.1f}",
                f"{unexplained_fraction:.0%}",
            )
            print(row, flush=True)
        print("Faulted:", checked.fault_share, "Lengths by verify:", [array.length for array in checked.arrays])


def print_starts(folder: Path) -> None:
    """Print how high each way of starting the atoms begins, where it ends, and the iterations in between."""
    print_header("Interface", "Start", "Excess at the start", "Total at the end", "Iterations")
    for name, job in list(interfaces().items())[:INTERFACES_WITH_STARTS]:
        for start in ("rigid", "coherent", "elastic"):
            built = build(job, start=start, output=folder, force=True)
            excess = verify(folder, max_iterations=0).cell_energy
            with Model(built.potential, built.atoms.species) as model:
                relaxed = model.relax(built.atoms)
            print(table_row(name, start, f"{excess:.3f}", f"{relaxed.energy:.3f}", str(relaxed.iterations)), flush=True)


def main() -> None:
    """Print the tables that the arguments name, or all."""
    printers = {"lines": print_lines, "patterns": print_patterns, "starts": print_starts}
    names = sys.argv[1:] or list(printers)
    if any(name not in printers for name in names):
        sys.exit(__doc__)
    for name in names:
        with tempfile.TemporaryDirectory() as folder:
            printers[name](Path(folder))
        print()


if __name__ == "__main__":
    main()
