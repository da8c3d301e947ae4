"""Compare the elastic energy of Cu (001) twist boundaries with LAMMPS, and draw docs/images/energy-lammps.png.

The elastic constants are the potential's own, and the core radius is the one fitted number. Takes a few minutes.
"""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import minimize_scalar

from interface_gfbe import Crystal, Job, build, solve, verify
from interface_gfbe.atoms.analysis.energy import unstrained
from interface_gfbe.atoms.model import running
from interface_gfbe.atoms.model.potentials import load_potential, locate
from interface_gfbe.energy.elastic import least_energy

POTENTIAL = "Cu_mishin1"
# A twist of 2 atan(1 / n), with n odd, has an exact cell.
ANGLES = np.degrees(2 * np.arctan(1 / np.array([55, 41, 31, 23, 19, 15])))
IMAGE = Path(__file__).parent.parent / "docs" / "images" / "energy-lammps.png"
GPA = 160.2176634  # one eV per cubic angstrom
STRAIN = 2e-3


def cubic_constants(crystal: Crystal) -> dict[str, float]:
    """From the potential's energy at small strains of either sign."""
    atoms, _ = unstrained(crystal, ["Cu"])
    shapes = [np.diag([1, 0, 0]), np.diag([1, 1, 0]), np.outer([0, 1, 0], [1, 0, 0])]
    maps = [np.eye(3) + size * shape for shape in shapes for size in (-STRAIN, 0, STRAIN)]
    with running(load_potential([locate(POTENTIAL)], ["Cu"])) as engine:
        energies = [engine.relax(replace(atoms, box=atoms.box @ m, positions=atoms.positions @ m)).energy for m in maps]
    along, both, shear = np.reshape(energies, (3, 3)) @ [1, -2, 1] / STRAIN**2 / np.linalg.det(atoms.box) * GPA
    return {"C11": along, "C12": both / 2 - along, "C44": shear}


def relaxed_energy(job: Job) -> float:
    with tempfile.TemporaryDirectory() as folder:
        built = build(job, output=folder)
        checked = verify(folder, potential=POTENTIAL, thicken=False)
    print(f"{job.keys['natural']['twist']:.3f} degrees, {len(built.atoms)} atoms, agrees: {checked.agrees}", flush=True)
    return checked.cell_energy


def main() -> None:
    job = Job.from_structures("Cu", "Cu", relationship="cube-on-cube", terrace="001")
    constants = cubic_constants(job.minus)
    print(", ".join(f"{name} = {value:.1f} GPa" for name, value in constants.items()))
    job = job.with_keys(minus={"elastic": constants}, plus={"elastic": constants})
    measured = np.array([relaxed_energy(job.with_keys(twist=angle)) for angle in ANGLES])
    fields = [solve(job, twist=angle).elastic_field() for angle in ANGLES]

    def errors(radius: float) -> np.ndarray:
        return np.array([least_energy(field, radius) for field in fields]) / measured - 1

    radius = minimize_scalar(lambda r: (errors(r) ** 2).sum(), bounds=(0.1, 3), method="bounded").x
    print(f"Core radius {radius:.3f} angstrom\n\n| Twist | LAMMPS | Elastic | Error |\n|---|---|---|---|")
    for angle, energy, error in zip(ANGLES, measured, errors(radius), strict=True):
        print(f"| {angle:.2f}° | {energy:.4f} | {energy * (1 + error):.4f} | {error:+.1%} |")

    curve = np.linspace(0.1, 8, 40)
    figure = Figure(figsize=(4.6, 3.2), layout="constrained")
    axes = figure.subplots()
    elastic = [least_energy(solve(job, twist=angle).elastic_field(), radius) for angle in curve]
    axes.plot(curve, elastic, label=f"Elastic, core radius {radius:.2f} Å")
    axes.plot(ANGLES, measured, "o", color="black", label="LAMMPS")
    axes.set(xlabel="Twist (degrees)", ylabel="Energy (J/m²)", xlim=(0, 8), ylim=(0, None), title="Cu (001) twist")
    axes.legend(frameon=False)
    figure.savefig(IMAGE, dpi=110)


if __name__ == "__main__":
    main()
