"""CPU time and memory of ``gfbe measure`` on a polycrystal, against OVITO's reading, DXA and grain segmentation.

    python scripts/benchmarks/measure.py [MILLIONS ...]    for so many million atoms; by default for 1

Both read one LAMMPS dump on one thread, each in a process of its own. Our time is that of the whole command, with its
imports and its printed report. OVITO is told the crystal structure, which we must recognise, and writes nothing. Its
time is printed stage by stage. Above ``MAX_PEER_MILLIONS`` it is left out, since it takes about 1.5 GB a million.
"""

import json
import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from _timing import format_time, format_with_ratio, in_new_process, print_header, print_row, run_python, two_digits
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

# Copper, in angstrom.
LATTICE_PARAMETER = 3.615
FCC_BASIS = np.array([[0, 0, 0], [0, 0.5, 0.5], [0.5, 0, 0.5], [0.5, 0.5, 0]])
# Each grain has about 50,000 atoms, and is 10 nm across.
GRAINS_PER_MILLION = 20
# The standard deviation of each coordinate in angstrom, which is about that of room temperature.
THERMAL_NOISE = 0.08
# Of two atoms of different grains that are nearer than this many angstrom, one is removed.
TOO_CLOSE = 1.9
# A grain is cut from a cube that reaches this many mean grain sizes from its centre.
GRAIN_REACH = 1.3
MAX_PEER_MILLIONS = 3
# OVITO's fastest segmentation, the minimum spanning tree, joins atoms whose orientations are within this many degrees.
MERGING_DEGREES = 1.5


def write_polycrystal(path: Path, millions: float) -> int:
    """Write a dump of periodic Voronoi grains in random orientations, and return the number of atoms."""
    random = np.random.default_rng(7)
    edge = LATTICE_PARAMETER * np.cbrt(millions * 1e6 / len(FCC_BASIS))
    grain_count = max(2, round(GRAINS_PER_MILLION * millions))
    centres = random.random((grain_count, 3)) * edge
    nearest_centre = cKDTree(centres, boxsize=edge)

    reach = min(edge / 2, GRAIN_REACH * edge / np.cbrt(grain_count))
    cells = int(np.sqrt(3) * reach / LATTICE_PARAMETER) + 1
    lattice_points = np.indices([2 * cells + 1] * 3).reshape(3, -1).T - cells
    block = LATTICE_PARAMETER * (lattice_points[:, None] + FCC_BASIS).reshape(-1, 3)
    grains = []
    for number, rotation in enumerate(Rotation.random(grain_count, random_state=7)):
        offsets = rotation.apply(block)
        positions = (centres[number] + offsets[(np.abs(offsets) < reach).all(axis=1)]) % edge
        grains.append(positions[nearest_centre.query(positions)[1] == number])

    positions = np.vstack(grains)
    overlapping = cKDTree(positions, boxsize=edge).query_pairs(TOO_CLOSE, output_type="ndarray")[:, 1]
    positions = np.delete(positions, overlapping, axis=0)
    positions = (positions + random.normal(0, THERMAL_NOISE, positions.shape)) % edge
    header = ["ITEM: TIMESTEP", "0", "ITEM: NUMBER OF ATOMS", str(len(positions)), "ITEM: BOX BOUNDS pp pp pp"]
    header += [f"0 {edge:.6f}"] * 3 + ["ITEM: ATOMS id element x y z"]
    rows = np.column_stack([np.arange(1, len(positions) + 1), positions])
    np.savetxt(path, rows, fmt="%d Cu %.4f %.4f %.4f", header="\n".join(header), comments="")
    return len(positions)


def run_peer(path: str) -> None:
    """Print as JSON the CPU seconds of each of OVITO's stages, and the number of grains that it finds."""
    os.environ["OVITO_THREAD_COUNT"] = "1"
    from ovito import modifiers
    from ovito.io import import_file

    seconds = {"imports": time.process_time()}

    def end_stage(name: str) -> None:
        seconds[name] = time.process_time() - sum(seconds.values())

    data = import_file(path).compute()
    end_stage("reading")
    extraction = modifiers.DislocationAnalysisModifier()
    extraction.input_crystal_structure = extraction.Lattice.FCC
    extraction.defect_mesh_smoothing_level = 0
    data.clone().apply(extraction)
    end_stage("DXA")
    matching = modifiers.PolyhedralTemplateMatchingModifier(output_orientation=True)
    for structure in matching.structures:
        structure.enabled = structure.id == matching.Type.FCC
    data.apply(matching)
    end_stage("template matching")
    segmentation = modifiers.GrainSegmentationModifier(color_particles=False, merging_threshold=MERGING_DEGREES)
    segmentation.algorithm = segmentation.Algorithm.MinimumSpanningTree
    data.apply(segmentation)
    end_stage("grain segmentation")
    print(json.dumps({"seconds": seconds, "grains": int(data.attributes["GrainSegmentation.grain_count"])}))


def compare(millions: float, folder: Path) -> None:
    """Print one row of the table, and where OVITO's time goes."""
    dump = folder / "polycrystal.dump"
    output = folder / "output.json"
    atoms = in_new_process(write_polycrystal, dump, millions)
    with output.open("w") as stream:
        ours = run_python("-m", "interface_gfbe", "measure", str(dump), "--json", stdout=stream)
    our_grains = len(json.loads(output.read_text())["frames"][0]["grains"])
    row = [f"{atoms:,}", format_time(ours.seconds), f"{two_digits(ours.peak_bytes / 1e9)} GB", our_grains]
    if millions > MAX_PEER_MILLIONS:
        print_row(*row, "", "", "")
        return
    with output.open("w") as stream:
        theirs = run_python(__file__, "--peer", str(dump), stdout=stream)
    report = json.loads(output.read_text())
    their_memory = f"{two_digits(theirs.peak_bytes / 1e9)} GB"
    print_row(*row, format_with_ratio(theirs.seconds, ours.seconds), their_memory, report["grains"])
    stages = ", ".join(f"{name} {format_time(seconds)}" for name, seconds in report["seconds"].items())
    print(f"OVITO: {stages}", file=sys.stderr)


def main(arguments: list[str]) -> None:
    if arguments[:1] == ["--peer"]:
        run_peer(arguments[1])
        return
    print_header("Atoms", "`gfbe measure`", "Memory", "Grains", "OVITO", "Memory", "Grains")
    for millions in map(float, arguments or ["1"]):
        with tempfile.TemporaryDirectory() as folder:
            compare(millions, Path(folder))


if __name__ == "__main__":
    main(sys.argv[1:])
