"""Sets the energies of ``gfbe solve --potential`` beside relaxed atoms, as a table for docs/potential-energies.md.

    python scripts/check_slip.py [WORD]          the table, for the interfaces whose names hold the word
    python scripts/check_slip.py atoms [WORD]    relax the atoms that check_slip.json lacks, and add them to it
    python scripts/check_slip.py variants        the flat ones without Rice's correction, and on a finer gamma surface
    python scripts/check_slip.py hexagons        the segments of Fe (110) twists, beside what OVITO finds in the atoms

The list was written before the models were, and no interface has left it.
"""

import json
import sys
import tempfile
import time
from dataclasses import replace
from math import atan, degrees, sqrt
from pathlib import Path
from typing import Any, NamedTuple, TypedDict
from unittest.mock import patch

import numpy as np

from interface_gfbe import InputError, Job, Result, build, slip_field, solve, verify
from interface_gfbe.atoms.analysis import gamma
from interface_gfbe.energy.slip import relax_slip
from interface_gfbe.workflow.job_model import named_model

RELAXED_FILE = Path(__file__).with_suffix(".json")

# So many of the cheapest networks are relaxed where lines are parallel and cells are thin,
PARALLEL_NETWORKS = 3
# and so many where lines cross.
CROSSING_NETWORKS = 1
# The most atoms in the cell of the cheapest network, and in those of the others.
FIRST_MAX_ATOMS = 12_000
OTHER_MAX_ATOMS = 4500
# Cells of up to this many atoms are thickened until their energy has converged.
MAX_THICKENED_ATOMS = 2500
# The most iterations of a relaxation.
MAX_ITERATIONS = 1500

# The relative error that the models aim for. A larger one is printed in bold.
TARGET_ERROR = 0.1
# Two relaxed networks whose energies differ by less than this fraction are equally low.
SAME_ENERGY = 0.01
# Modelled energies, in J/m^2, that agree to this many decimals are a tie, which the cheaper network wins.
TIE_DECIMALS = 6
# A cell that changes a spacing by more than this fraction is marked.
MARKED_CHANGE = 0.02


class Material(NamedTuple):
    """The names of two crystals, and the files of the potential for them."""

    minus: str
    plus: str
    potential: list[str]


CU = Material("Cu", "Cu", ["Cu_mishin1"])
AL = Material("Al", "Al", ["Al_mm"])
NI = Material("Ni", "Ni", ["Ni_u3"])
FE = Material("Fe-bcc", "Fe-bcc", ["Fe_mm"])
W = Material("W", "W", ["W_zhou"])
MG = Material("Mg", "Mg", ["Mg_mm"])
ZR = Material("Zr", "Zr", ["Zr_mm"])
# These metals have no bundled structure, and get ASE's.
FROM_ASE = ("W", "V", "Pt")


class CheckedInterface(NamedTuple):
    """The ``kind`` that the table prints, the ``material``, and the job's ``keys``."""

    kind: str
    material: Material
    keys: dict[str, Any]


def _aligned(terrace: str, direction: str) -> dict[str, Any]:
    """Return the keys of a reference state with this plane and this direction in both crystals."""
    return {"planes": [terrace, terrace], "directions": [direction, direction]}


def twist(material: Material, terrace: str, direction: str, tan_half: float) -> CheckedInterface:
    """Return a twist boundary at a coincidence, which is given by the tangent of half its angle."""
    return CheckedInterface("twist", material, _aligned(terrace, direction) | {"twist": 2 * degrees(atan(tan_half))})


def tilt(material: Material, terrace: str, axis: str, tan_half: float) -> CheckedInterface:
    """Return a tilt boundary at a coincidence, which is given by the tangent of half its angle."""
    return CheckedInterface("tilt", material, _aligned(terrace, axis) | {"tilt": 2 * degrees(atan(tan_half))})


def misfit(material: Material, terrace: str, direction: str) -> CheckedInterface:
    return CheckedInterface("misfit", material, _aligned(terrace, direction) | {"sigma": [1, 1]})


def stepped_twin(material: Material, terrace: str, axis: str, **angle: float) -> CheckedInterface:
    """Return a twin boundary with a ``tilt`` or an ``inclination`` about an axis, in degrees."""
    return CheckedInterface(
        "stepped", material, {"relationship": "twin", "terrace": terrace, **angle, "tilt_axis": axis}
    )


INTERFACES = {
    "Cu (001), 7.63°": twist(CU, "001", "110", tan_half=1 / 15),
    "Cu (001), 4.98°": twist(CU, "001", "110", tan_half=1 / 23),
    "Ni (001), 8.80°": twist(NI, "001", "110", tan_half=1 / 13),
    "Cu (111), 6.01°": twist(CU, "111", "1-10", tan_half=1 / 11 / sqrt(3)),
    "Cu (111), 3.89°": twist(CU, "111", "1-10", tan_half=1 / 17 / sqrt(3)),
    "Al (111), 5.09°": twist(AL, "111", "1-10", tan_half=1 / 13 / sqrt(3)),
    "Fe (110), 5.39°": twist(FE, "110", "001", tan_half=1 / 15 / sqrt(2)),
    "W (110), 7.36°": twist(W, "110", "001", tan_half=1 / 11 / sqrt(2)),
    "Fe (001), 7.63°": twist(FE, "001", "100", tan_half=1 / 15),
    "Mg (0001), 5.09°": twist(MG, "0001", "2-1-10", tan_half=1 / 13 / sqrt(3)),
    "Zr (0001), 6.01°": twist(ZR, "0001", "2-1-10", tan_half=1 / 11 / sqrt(3)),
    "Ag/Cu (111)": misfit(Material("Ag", "Cu", ["Ag_u3", "Cu_u3"]), "111", "1-10"),
    "Pd/Ni (001)": misfit(Material("Pd", "Ni", ["Pd_u3", "Ni_u3"]), "001", "110"),
    "Pt/Cu (111)": misfit(Material("Pt", "Cu", ["Pt_u3", "Cu_u3"]), "111", "1-10"),
    "V/Fe (001)": misfit(Material("V", "Fe-bcc", ["VFe_mm"]), "001", "100"),
    "Cu (110) about [001], 2.29°": tilt(CU, "110", "001", tan_half=1 / 50),
    "Cu (110) about [1-12], 6.68°": tilt(CU, "110", "1-12", tan_half=sqrt(1.5) / 21),
    "Al (100) about [001], 5.45°": tilt(AL, "100", "001", tan_half=1 / 21),
    "Fe (100) about [001], 2.79°": tilt(FE, "100", "001", tan_half=1 / 41),
    "Fe (111) about [1-10], 6.48°": tilt(FE, "111", "1-10", tan_half=sqrt(2) / 25),
    "Mg (2-1-10) about [0001], 3.15°": tilt(MG, "2-1-10", "0001", tan_half=1 / 21 / sqrt(3)),
    "Zr (2-1-10) about [0001], 7.34°": tilt(ZR, "2-1-10", "0001", tan_half=1 / 9 / sqrt(3)),
    "Ni twin, tilted 2.53°": stepped_twin(NI, "111", "1-10", tilt=2.53),
    "Ni twin, tilted -4°": stepped_twin(NI, "111", "1-10", tilt=-4.0),
    "Cu twin, inclined 5°": stepped_twin(CU, "111", "1-10", inclination=5.0),
    "Fe {112} twin, inclined 6°": stepped_twin(FE, "112", "1-10", inclination=6.0),
    "Al Σ11 (113), inclined 4°": stepped_twin(AL, "113", "1-10", inclination=4.0),
    "Cu Σ5 (310), tilted 2°": stepped_twin(CU, "310", "001", tilt=2.0),
    "Mg {10-12} twin, tilted 2°": stepped_twin(MG, "10-12", "1-210", tilt=2.0),
}


class RelaxedNetwork(TypedDict):
    """A network whose atoms were relaxed, as check_slip.json has it. An interface's networks come cheapest first.

    Attributes:
        modes: The "b" and "h" of each array, as the job key ``use`` takes them.
        energy: In J/m^2.
        converged: Whether that energy has converged in the crystals' thickness.
        atoms: Their number.
        strain: That which made the cell periodic.
        change: The fraction by which that changed a spacing.
    """

    modes: list[dict[str, Any]]
    energy: float
    converged: bool
    atoms: int
    strain: float
    change: float


def read_relaxed() -> dict[str, list[RelaxedNetwork]]:
    return json.loads(RELAXED_FILE.read_text("utf-8")) if RELAXED_FILE.exists() else {}


def write_relaxed(relaxed: dict[str, list[RelaxedNetwork]]) -> None:
    """Write the file with one line for each interface."""
    lines = [f"{json.dumps(name, ensure_ascii=False)}: {json.dumps(networks)}" for name, networks in relaxed.items()]
    RELAXED_FILE.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


def job_of(interface: CheckedInterface) -> Job:
    """Return the interface's job, which names no potential."""
    from ase.build import bulk

    names = (interface.material.minus, interface.material.plus)
    structures = [bulk(name, cubic=True) if name in FROM_ASE else name for name in names]
    return Job.from_structures(*structures, **interface.keys)


def with_potential_lattices(job: Job, potential: list[str]) -> Job:
    """Return the job with the lattice parameters that the potential has at zero stress."""
    species = list(dict.fromkeys([job.minus.formula, job.plus.formula]))
    keys = {}
    with named_model(species, potential) as model:
        for side, given in (("minus", job.minus), ("plus", job.plus)):
            crystal = model.stress_free(given).crystal
            a, _, c = crystal.parameters[:3]
            keys[side] = {"a": a, "c": c} if crystal.hexagonal_axes else {"a": a}
    return job.with_keys(**keys)


def relax_network(result: Result, number: int, potential: list[str]) -> RelaxedNetwork | None:
    """Build the network of this number, counted from 1, and relax it by ``verify``. None if it cannot be built."""
    max_atoms = FIRST_MAX_ATOMS if number == 1 else OTHER_MAX_ATOMS
    with tempfile.TemporaryDirectory() as folder:
        try:
            built = build(result, output=folder, network_number=number, max_atoms=max_atoms)
        except InputError:
            return None
        is_small = len(built.atoms) <= MAX_THICKENED_ATOMS
        checked = verify(folder, potential=potential, thicken=is_small, max_iterations=MAX_ITERATIONS)
    arrays = result.networks[number - 1].arrays
    return RelaxedNetwork(
        modes=[{"b": array.burgers.round(6).tolist(), "h": round(array.step_height, 6)} for array in arrays],
        energy=round(checked.cell_energy, 5),
        converged=checked.energy is not None,
        atoms=checked.atoms,
        strain=round(built.cell.strain, 5),
        change=round(built.cell.change, 4),
    )


def relax_cheapest_networks(interface: CheckedInterface) -> list[RelaxedNetwork]:
    """Return those of the cheapest networks that can be built, each relaxed in the potential's lattice."""
    potential = interface.material.potential
    result = solve(with_potential_lattices(job_of(interface), potential))
    wanted = PARALLEL_NETWORKS if result.pattern().topology == "parallel" else CROSSING_NETWORKS
    count = min(wanted, len(result.networks))
    networks = [relax_network(result, number, potential) for number in range(1, count + 1)]
    return [network for network in networks if network is not None]


def add_atoms(names: list[str]) -> None:
    """Relax the interfaces that the file lacks. It is saved after each, so an interrupted run loses little."""
    for name in names:
        relaxed = read_relaxed()
        if name in relaxed:
            continue
        start = time.monotonic()
        relaxed[name] = relax_cheapest_networks(INTERFACES[name])
        write_relaxed(relaxed)
        summary = [(network["energy"], network["atoms"]) for network in relaxed[name]]
        print(name, summary, f"{time.monotonic() - start:.0f} s")


class EnergyPair(NamedTuple):
    """A ``relaxed`` network, and the energy ``modelled`` for it by ``solve``, in J/m^2; None if it gives none."""

    relaxed: RelaxedNetwork
    modelled: float | None

    @property
    def error(self) -> float:
        """The model's relative error, or NaN."""
        if self.modelled is None:
            return np.nan
        return (self.modelled - self.relaxed["energy"]) / abs(self.relaxed["energy"])


def model_energies(interface: CheckedInterface, networks: list[RelaxedNetwork]) -> list[EnergyPair]:
    """Return the relaxed networks with their modelled energies, in the order of those."""
    job = job_of(interface).with_keys(energy={"potential": interface.material.potential})
    pairs = [EnergyPair(network, solve(job, use=network["modes"]).best.interface_energy) for network in networks]
    return sorted(pairs, key=lambda pair: np.inf if pair.modelled is None else round(pair.modelled, TIE_DECIMALS))


def is_lowest(network: RelaxedNetwork, networks: list[RelaxedNetwork]) -> bool:
    """Whether a network's atoms relaxed as low as those of any of the networks."""
    lowest = min(other["energy"] for other in networks)
    return network["energy"] <= lowest + SAME_ENERGY * abs(lowest)


def format_relaxed(network: RelaxedNetwork) -> str:
    """Format its energy, with an asterisk if that has not converged, and a dagger if the cell changed a spacing."""
    text = f"{network['energy']:.3f}"
    if not network["converged"]:
        text += "\\*"
    if network["change"] > MARKED_CHANGE:
        text += "†"
    return text


def format_modelled(energy: float | None) -> str:
    return "none" if energy is None else f"{energy:.3f}"


def format_error(error: float) -> str:
    if np.isnan(error):
        return "none"
    return f"{error:+.0%}" if abs(error) <= TARGET_ERROR else f"**{error:+.0%}**"


def print_table(names: list[str]) -> None:
    """Print a row for each interface, led by the network that the model puts lowest; and then a summary."""
    relaxed = read_relaxed()
    errors = []
    # For each interface with several networks: whether the atoms are lowest in the model's choice, and in the cheapest.
    model_is_right = []
    cost_is_right = []
    print("| Interface | Kind | Potential | Atoms | Relaxed | Model | Error | Others: relaxed, model | Same lowest |")
    print("|---" * 9 + "|")
    for name in names:
        interface = INTERFACES[name]
        networks = relaxed[name]
        chosen, *others = model_energies(interface, networks)
        errors.append(chosen.error)
        verdict = ""
        if others:
            model_is_right.append(is_lowest(chosen.relaxed, networks))
            cost_is_right.append(is_lowest(networks[0], networks))
            verdict = "Yes" if model_is_right[-1] else "**No**"
        cells = [
            name,
            interface.kind,
            " ".join(interface.material.potential),
            f"{chosen.relaxed['atoms']:,}",
            format_relaxed(chosen.relaxed),
            format_modelled(chosen.modelled),
            format_error(chosen.error),
            "; ".join(f"{format_relaxed(other.relaxed)}, {format_modelled(other.modelled)}" for other in others),
            verdict,
        ]
        print("| " + " | ".join(cells) + " |", flush=True)

    sizes = np.abs(errors)
    on_target = np.count_nonzero(sizes <= TARGET_ERROR)
    print(
        f"\n{on_target} of {len(sizes)} are within {TARGET_ERROR:.0%}; the median error is {np.nanmedian(sizes):.1%}."
    )
    print(
        f"The lowest network is the same in {sum(model_is_right)} of {len(model_is_right)}, "
        f"and is the cheapest in {sum(cost_is_right)}."
    )


def print_variants(names: list[str]) -> None:
    """Print each flat interface's error without Rice's correction, and its change on a twice finer gamma surface."""
    relaxed = read_relaxed()
    for name in names:
        interface = INTERFACES[name]
        if interface.kind not in ("twist", "misfit"):
            continue
        potential = interface.material.potential
        usual = slip_field(job_of(interface), potential=potential)

        # Rice's correction vanishes if the planes that slip have no separation.
        uncorrected_model = replace(usual.field.model, gamma=replace(usual.gamma, separation=0.0))
        uncorrected_energy = usual.gamma.terrace_energy + relax_slip(uncorrected_model).energy
        error = EnergyPair(relaxed[name][0], uncorrected_energy).error

        # An empty cache keeps the usual surface from being read, and the finer one from being kept.
        with tempfile.TemporaryDirectory() as folder, patch.object(gamma, "POINTS", 2 * gamma.POINTS):
            finer = slip_field(job_of(interface), potential=potential, cache=folder)
        change = finer.field.energy / usual.field.energy - 1
        print(f"{name}: {error:+.0%} without the correction; finer {change:+.2%}")


def ovito_segment_lengths(result: Result) -> list[float]:
    """Build and relax a boundary of iron, and return the lengths of OVITO's dislocations in it, longest first."""
    from ovito.io import import_file
    from ovito.modifiers import DislocationAnalysisModifier

    with tempfile.TemporaryDirectory() as folder:
        build(result, output=folder, thickness=25, atoms={"max_strain": 0.004, "max_spacing_change": 0.05})
        verify(folder, potential=FE.potential, thicken=False, max_iterations=400)
        pipeline = import_file(f"{folder}/verify.dump")
        bcc = DislocationAnalysisModifier.Lattice.BCC
        pipeline.modifiers.append(DislocationAnalysisModifier(input_crystal_structure=bcc))
        return sorted((line.length for line in pipeline.compute().dislocations.lines), reverse=True)


def print_hexagons(twists: tuple[float, ...] = (3, 2)) -> None:
    """Print the segments of Fe (110) twist boundaries in angstrom: by the slip model, in the atoms, and by cost."""
    for angle in twists:
        job = Job.from_structures(FE.minus, FE.plus, **_aligned("110", "001"), twist=angle)
        found = slip_field(job, potential=FE.potential)
        by_slip = np.round([family.length for family in found.lines.families], 1)
        in_atoms = np.round(ovito_segment_lengths(found.result), 1)
        by_cost = np.round([family.length for family in found.result.pattern().families], 1)
        print(f"{angle}°: slip {by_slip}, atoms {in_atoms}, by cost {by_cost}")


def names_with(words: list[str]) -> list[str]:
    return [name for name in INTERFACES if "".join(words) in name]


def main() -> None:
    """Run the task that the first argument names, or else print the table."""
    match sys.argv[1:]:
        case ["atoms", *words]:
            add_atoms(names_with(words))
        case ["variants", *words]:
            print_variants(names_with(words))
        case ["hexagons", *_]:
            print_hexagons()
        case words:
            print_table(names_with(words))


if __name__ == "__main__":
    main()
