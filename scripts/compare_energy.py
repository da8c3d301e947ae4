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
from interface_gfbe._arrays import Array
from interface_gfbe.atoms.analysis.energy import unstrained
from interface_gfbe.atoms.model.model import Model
from interface_gfbe.atoms.snapshot import Snapshot
from interface_gfbe.atoms.units import EV_PER_VOLUME
from interface_gfbe.energy.elastic import least_energy
from interface_gfbe.energy.fields import ElasticNetwork
from interface_gfbe.workflow.job_model import named_model

POTENTIAL = "Cu_mishin1"
IMAGE = Path(__file__).parent.parent / "docs" / "images" / "energy-lammps.png"
# In degrees. A twist of 2 atan(1 / n), with n odd, has an exact cell.
TWISTS = np.degrees(2 * np.arctan(1 / np.array([55, 41, 31, 23, 19, 15])))
# The twists at which the elastic curve is drawn.
CURVE_TWISTS = np.linspace(0.1, 8, 40)
# The step of the finite differences that give the elastic constants.
STRAIN = 2e-3
# The core radius is sought in this range, in angstrom.
CORE_RADIUS_RANGE = (0.1, 3)


def modulus(model: Model, atoms: Snapshot, strain_pattern: Array) -> float:
    """Return (d^2 E / d e^2) / V in GPa, by central differences, for the deformation I + e * strain_pattern."""
    energies = []
    for size in (-STRAIN, 0, STRAIN):
        deformation = np.eye(3) + size * strain_pattern
        strained = replace(atoms, box=atoms.box @ deformation, positions=atoms.positions @ deformation)
        energies.append(model.relax(strained).energy)
    curvature = np.dot(energies, [1, -2, 1]) / STRAIN**2
    return curvature / np.linalg.det(atoms.box) * EV_PER_VOLUME


def cubic_constants(crystal: Crystal) -> dict[str, float]:
    """Return the potential's elastic constants of copper, in GPa."""
    atoms, _ = unstrained(crystal, ["Cu"])
    with named_model(["Cu"], [POTENTIAL]) as model:
        c11 = modulus(model, atoms, np.diag([1, 0, 0]))
        # This is 2 (C11 + C12).
        biaxial = modulus(model, atoms, np.diag([1, 1, 0]))
        c44 = modulus(model, atoms, np.outer([0, 1, 0], [1, 0, 0]))
    return {"C11": c11, "C12": biaxial / 2 - c11, "C44": c44}


def relaxed_energy(job: Job, twist: float) -> float:
    """Return the energy of a twist boundary's relaxed atoms, in J/m^2, and print a line about them."""
    with tempfile.TemporaryDirectory() as folder:
        built = build(job.with_keys(twist=twist), output=folder)
        checked = verify(folder, potential=POTENTIAL, thicken=False)
    print(f"{twist:.3f} degrees, {len(built.atoms)} atoms, agrees: {checked.agrees}", flush=True)
    return checked.cell_energy


def elastic_networks(job: Job, twists: Array) -> list[ElasticNetwork]:
    return [solve(job, twist=twist).elastic_field() for twist in twists]


def elastic_energies(networks: list[ElasticNetwork], core_radius: float) -> Array:
    return np.array([least_energy(network, core_radius) for network in networks])


def fit_core_radius(networks: list[ElasticNetwork], relaxed: Array) -> float:
    """Return the core radius with the least sum of squared relative errors against the relaxed energies."""

    def squared_error(core_radius: float) -> float:
        errors = elastic_energies(networks, core_radius) / relaxed - 1
        return (errors**2).sum()

    return minimize_scalar(squared_error, bounds=CORE_RADIUS_RANGE, method="bounded").x


def draw(job: Job, relaxed: Array, core_radius: float) -> None:
    """Save the picture of the elastic curve and the relaxed energies."""
    curve = elastic_energies(elastic_networks(job, CURVE_TWISTS), core_radius)
    figure = Figure(figsize=(4.6, 3.2), layout="constrained")
    axes = figure.subplots()
    axes.plot(CURVE_TWISTS, curve, label=f"Elastic, core radius {core_radius:.2f} Å")
    axes.plot(TWISTS, relaxed, "o", color="black", label="LAMMPS")
    axes.set(xlabel="Twist (degrees)", ylabel="Energy (J/m²)", xlim=(0, 8), ylim=(0, None), title="Cu (001) twist")
    axes.legend(frameon=False)
    figure.savefig(IMAGE, dpi=110)


def main() -> None:
    """Print the constants and the table, and draw the picture."""
    job = Job.from_structures("Cu", "Cu", relationship="cube-on-cube", terrace="001")
    constants = cubic_constants(job.minus)
    print(", ".join(f"{name} = {value:.1f} GPa" for name, value in constants.items()))
    job = job.with_keys(minus={"elastic": constants}, plus={"elastic": constants})

    relaxed = np.array([relaxed_energy(job, twist) for twist in TWISTS])
    networks = elastic_networks(job, TWISTS)
    core_radius = fit_core_radius(networks, relaxed)
    elastic = elastic_energies(networks, core_radius)

    print(f"Core radius {core_radius:.3f} angstrom\n")
    print("| Twist | LAMMPS | Elastic | Error |\n|---|---|---|---|")
    for twist, of_atoms, of_lines in zip(TWISTS, relaxed, elastic, strict=True):
        print(f"| {twist:.2f}° | {of_atoms:.4f} | {of_lines:.4f} | {of_lines / of_atoms - 1:+.1%} |")
    draw(job, relaxed, core_radius)


if __name__ == "__main__":
    main()
