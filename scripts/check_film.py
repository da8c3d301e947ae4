"""Compare a film's critical thickness with relaxed atoms, and draw docs/images/film-atoms.png.

Films of Ni on Cu (001) are relaxed with and without one 60 degree line. The lattice parameters and the elastic
constants of the prediction are the potential's own, and nothing is fitted. It takes about two minutes.
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from interface_gfbe import Job, Result, build, list_modes, solve
from interface_gfbe._arrays import Array
from interface_gfbe.atoms.model.limits import SHAKE_AMPLITUDE
from interface_gfbe.atoms.model.model import Model
from interface_gfbe.atoms.units import EV_PER_VOLUME
from interface_gfbe.energy.film import strain_vector
from interface_gfbe.job.film import coherent_film, slip_of
from interface_gfbe.workflow.job_model import named_model

POTENTIAL = "CuNi.eam.alloy"
IMAGE = Path(__file__).parent.parent / "docs" / "images" / "film-atoms.png"
# One slip system gives parallel lines, so the cell is one atom long along them.
SLIP_SYSTEM = "1/2[10-1](111)"
# The cell takes the spacing that its line has in a film of this many critical thicknesses, which is about 200 angstrom.
WIDTH_FROM_THICKNESS = 1.7
# In angstrom: five times the critical thickness. At half of this the far surface lowers the energy of the line.
SUBSTRATE_THICKNESS = 80.0
# The thicknesses of the films, in (002) layers. In a thinner film the surface pulls a partial out of the line.
LAYERS = (7, 8, 10, 12, 17)
# A count of lines must be within this of 1. A lone partial gives 1/3 or 2/3.
LINE_COUNT_TOLERANCE = 0.15
# In angstrom: the top of a film, whose rows of atoms show whether its line is still there,
SURFACE_DEPTH = 5.0
# and the distance within which an atom's neighbour lies of where a coherent film would have it.
NEIGHBOUR_SLACK = 0.5


def potential_job() -> Job:
    """Return the job of the film, with the potential's lattice parameters and elastic constants."""
    keys = {"relationship": "cube-on-cube", "terrace": "001", "film": {"thickness": 1, "slip": SLIP_SYSTEM}}
    return solve("Cu", "Ni", **keys, **{"energy.potential": POTENTIAL}).job.with_keys(**{"energy.potential": None})


def rows_gained(positions: Array, box: Array, substrate_row: float) -> float:
    """Return by how many half rows the top of a film is denser than the substrate, across the cell: 1 for each line."""
    top = positions[positions[:, 2] > positions[:, 2].max() - SURFACE_DEPTH]
    offsets = top[:, None] - top
    offsets[..., :2] -= np.rint(offsets[..., :2] / box.diagonal()[:2]) * box.diagonal()[:2]
    is_next_row = np.linalg.norm(offsets - [0, substrate_row, 0], axis=2) < NEIGHBOUR_SLACK
    return float(2 * box[1, 1] * (1 / offsets[is_next_row, 1].mean() - 1 / substrate_row))


def relaxed_film(result: Result, thickness: float, model: Model) -> Array:
    """Build a result's lines under a film of any thickness, and relax the atoms.

    Returns:
        The atoms of the substrate, the atoms of the film and the energy in eV, each for a square angstrom.
    """
    assert result.film is not None
    resized = replace(result, film=replace(result.film, thickness=thickness))
    built = build(resized, thickness=SUBSTRATE_THICKNESS)
    atoms = built.atoms
    # Forces keep the symmetry of the start, so unshaken atoms may stop on a saddle.
    shake = np.random.default_rng(0).uniform(-SHAKE_AMPLITUDE, SHAKE_AMPLITUDE, atoms.positions.shape)
    energy, positions = model.settle(replace(atoms, positions=atoms.positions + shake))
    if result.best.arrays:
        lines = rows_gained(positions, atoms.box, substrate_row=result.job.minus.parameters[0] / 2**0.5)
        print(f"Relaxed {len(atoms)} atoms, whose surface shows {lines:.2f} lines", file=sys.stderr)
        if abs(lines - 1) > LINE_COUNT_TOLERANCE:
            raise ArithmeticError(f"The line, or one of its partials, has left the film of {thickness:.1f} angstrom.")
    return np.array([*np.bincount(atoms.grain), energy]) / built.cell.area


def predicted_costs(job: Job, lined: Result, thicknesses: Array, width: float) -> Array:
    """Return what the theory gives for one line in a cell of this width, in eV for each angstrom of the line."""
    coherent = solve(job)
    film = coherent_film(job, list_modes(job).reference)
    energy = film.with_glide(slip_of(job, lined.reference)).energy
    misfit = strain_vector(coherent.film.misfit)
    kind = int(energy.onsets(misfit).argmin())
    strain = misfit + energy.strains[kind] / width
    relief = width * (strain @ energy.modulus @ strain - misfit @ energy.modulus @ misfit) / 2
    return np.array([energy.line_energies(t)[kind] + relief * t for t in thicknesses]) / EV_PER_VOLUME


def crossing(thicknesses: Array, costs: Array) -> float:
    """Return the thickness at which the cost of the line last passes through zero."""
    last = np.flatnonzero(costs > 0)[-1]
    return float(np.interp(0, costs[[last + 1, last]], thicknesses[[last + 1, last]]))


def draw(thicknesses: Array, costs: Array, curve: tuple[Array, Array], critical_thickness: float) -> None:
    """Draw the cost of a line by the atoms, and the theory's curve as (thicknesses, costs)."""
    figure = Figure(figsize=(5.5, 3.6), layout="constrained")
    axes = figure.subplots()
    axes.axhline(0, color="grey", lw=0.6)
    axes.axvline(critical_thickness, color="grey", ls=":", label="predicted critical thickness")
    axes.plot(*curve, label="the theory, for this cell")
    axes.plot(thicknesses, costs, "ko", label="relaxed atoms")
    axes.set(xlabel="thickness of Ni on Cu (Å)", ylabel="energy with a line, less without (eV/Å)")
    axes.legend(frameon=False)
    figure.savefig(IMAGE, dpi=110)


def main() -> None:
    """Print the table and the crossings, and draw the picture."""
    job = potential_job()
    coherent = solve(job)
    critical_thickness = coherent.film.critical_thickness
    lined = solve(job, film_thickness=WIDTH_FROM_THICKNESS * critical_thickness)
    cell = build(lined, thickness=SUBSTRATE_THICKNESS).cell
    width = cell.network.arrays[0].spacing
    layer = job.plus.parameters[0] / 2 * (1 + coherent.film.normal_strain)

    with named_model(["Cu", "Ni"], [POTENTIAL]) as model:
        with_line = np.array([relaxed_film(lined, count * layer, model) for count in LAYERS])
        without = np.array([relaxed_film(coherent, count * layer, model) for count in LAYERS])
    if not np.allclose(with_line[:, 0], without[:, 0]):
        raise ArithmeticError("The two cells have different substrates.")
    # The coherent film's energy is linear in its atoms, so it can be taken at just as many as the other film has.
    # No chemical potential then enters.
    coherent_energies = np.polyval(np.polyfit(without[:, 1], without[:, 2], 1), with_line[:, 1])
    costs = width * (with_line[:, 2] - coherent_energies)
    thicknesses = with_line[:, 1] * job.plus.parameters[0] ** 3 / 4

    print("| Thickness/Å | Atoms, eV/Å | Theory, eV/Å |\n|---|---|---|")
    for row in zip(thicknesses, costs, predicted_costs(job, lined, thicknesses, width), strict=True):
        print("| {:.1f} | {:+.3f} | {:+.3f} |".format(*row))
    fine = np.linspace(critical_thickness / 2, 1.8 * critical_thickness, 200)
    curve = predicted_costs(job, lined, fine, width)
    most_atoms = round(with_line[-1, :2].sum() * cell.area)
    print(f"\nThe cells are {width:.0f} angstrom wide, with up to {most_atoms} atoms.")
    print(f"The critical thickness is {critical_thickness:.1f} angstrom, and {crossing(fine, curve):.1f} in this cell.")
    print(f"The atoms cross at {crossing(thicknesses, costs):.1f} angstrom.")
    draw(thicknesses, costs, (fine, curve), critical_thickness)


if __name__ == "__main__":
    main()
