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

import numpy as np

from interface_gfbe import InputError, Job, build, slip_field, solve, verify
from interface_gfbe.atoms.analysis import gamma
from interface_gfbe.atoms.model import running
from interface_gfbe.atoms.model.potentials import load_potential, locate
from interface_gfbe.energy.slip import relax_slip

DATA = Path(__file__).with_suffix(".json")
# So many of the cheapest networks are relaxed: where lines are parallel, and where they cross.
THIN_NETWORKS, WIDE_NETWORKS = 3, 1
# Cells of up to this many atoms are thickened until their energy has converged.
THICKENED = 2500
# The error that is aimed for; the share within which two relaxed networks are one; and a cell's change worth a mark.
AIM, SAME_ENERGY, CHANGED = 0.1, 0.01, 0.02

CU, AL, NI, FE, W, MG, ZR = ([name] for name in ("Cu_mishin1", "Al_mm", "Ni_u3", "Fe_mm", "W_zhou", "Mg_mm", "Zr_mm"))


def turn(tangent):
    """The angle of a coincidence, from the tangent of its half."""
    return 2 * degrees(atan(tangent))


def same(terrace, **keys):
    return {"planes": [terrace] * 2, "directions": [keys.pop("along")] * 2, **keys}


def twin(terrace, **keys):
    return {"relationship": "twin", "terrace": terrace, **keys}


def boundary(sigma, axis, terrace, **keys):
    return {
        "relationship": "grain-boundary",
        "sigma": sigma,
        "axis": axis,
        "terrace": terrace,
        "tilt_axis": axis,
        **keys,
    }


R2, R3 = sqrt(2), sqrt(3)
# Name: the kind, the crystals, the potential and the job's keys.
INTERFACES = {
    "Cu (001), 7.63°": ("twist", "Cu", "Cu", CU, same("001", along="110", twist=turn(1 / 15))),
    "Cu (001), 4.98°": ("twist", "Cu", "Cu", CU, same("001", along="110", twist=turn(1 / 23))),
    "Ni (001), 8.80°": ("twist", "Ni", "Ni", NI, same("001", along="110", twist=turn(1 / 13))),
    "Cu (111), 6.01°": ("twist", "Cu", "Cu", CU, same("111", along="1-10", twist=turn(1 / 11 / R3))),
    "Cu (111), 3.89°": ("twist", "Cu", "Cu", CU, same("111", along="1-10", twist=turn(1 / 17 / R3))),
    "Al (111), 5.09°": ("twist", "Al", "Al", AL, same("111", along="1-10", twist=turn(1 / 13 / R3))),
    "Fe (110), 5.39°": ("twist", "Fe-bcc", "Fe-bcc", FE, same("110", along="001", twist=turn(1 / 15 / R2))),
    "W (110), 7.36°": ("twist", "Fe-bcc", "Fe-bcc", W, same("110", along="001", twist=turn(1 / 11 / R2))),
    "Fe (001), 7.63°": ("twist", "Fe-bcc", "Fe-bcc", FE, same("001", along="100", twist=turn(1 / 15))),
    "Mg (0001), 5.09°": ("twist", "Mg", "Mg", MG, same("0001", along="2-1-10", twist=turn(1 / 13 / R3))),
    "Zr (0001), 6.01°": ("twist", "Zr", "Zr", ZR, same("0001", along="2-1-10", twist=turn(1 / 11 / R3))),
    "Ag/Cu (111)": ("misfit", "Ag", "Cu", ["Ag_u3", "Cu_u3"], same("111", along="1-10", sigma=[1, 1])),
    "Pd/Ni (001)": ("misfit", "Pd", "Ni", ["Pd_u3", "Ni_u3"], same("001", along="110", sigma=[1, 1])),
    "Pt/Cu (111)": ("misfit", "Pt", "Cu", ["Pt_u3", "Cu_u3"], same("111", along="1-10", sigma=[1, 1])),
    "V/Fe (001)": ("misfit", "V", "Fe-bcc", ["VFe_mm"], same("001", along="100", sigma=[1, 1])),
    "Cu (110) about [001], 2.29°": ("tilt", "Cu", "Cu", CU, same("110", along="001", tilt=turn(1 / 50))),
    "Cu (110) about [1-12], 6.68°": ("tilt", "Cu", "Cu", CU, same("110", along="1-12", tilt=turn(sqrt(1.5) / 21))),
    "Al (100) about [001], 5.45°": ("tilt", "Al", "Al", AL, same("100", along="001", tilt=turn(1 / 21))),
    "Fe (100) about [001], 2.79°": ("tilt", "Fe-bcc", "Fe-bcc", FE, same("100", along="001", tilt=turn(1 / 41))),
    "Fe (111) about [1-10], 6.48°": ("tilt", "Fe-bcc", "Fe-bcc", FE, same("111", along="1-10", tilt=turn(R2 / 25))),
    "Mg (2-1-10) about [0001], 3.15°": ("tilt", "Mg", "Mg", MG, same("2-1-10", along="0001", tilt=turn(1 / 21 / R3))),
    "Zr (2-1-10) about [0001], 7.34°": ("tilt", "Zr", "Zr", ZR, same("2-1-10", along="0001", tilt=turn(1 / 9 / R3))),
    "Ni twin, tilted 2.53°": ("stepped", "Ni", "Ni", NI, twin("111", tilt=2.53, tilt_axis="1-10")),
    "Ni twin, tilted -4°": ("stepped", "Ni", "Ni", NI, twin("111", tilt=-4.0, tilt_axis="1-10")),
    "Cu twin, inclined 5°": ("stepped", "Cu", "Cu", CU, twin("111", inclination=5.0, tilt_axis="1-10")),
    "Fe {112} twin, inclined 6°": ("stepped", "Fe-bcc", "Fe-bcc", FE, twin("112", inclination=6.0, tilt_axis="1-10")),
    "Al Σ11 (113), inclined 4°": ("stepped", "Al", "Al", AL, twin("113", inclination=4.0, tilt_axis="1-10")),
    "Cu Σ5 (310), tilted 2°": ("stepped", "Cu", "Cu", CU, twin("310", tilt=2.0, tilt_axis="001")),
    "Mg {10-12} twin, tilted 2°": ("stepped", "Mg", "Mg", MG, twin("10-12", tilt=2.0, tilt_axis="1-210")),
}  # fmt: skip


def structure(name, potential):
    """The bundled structure, or one made here for a metal that has none."""
    from ase.build import bulk

    name = "W" if potential == W else name
    return bulk(name, cubic=True) if name in ("W", "V", "Pt") else name


def job_of(name):
    _, minus, plus, potential, keys = INTERFACES[name]
    return Job.from_structures(structure(minus, potential), structure(plus, potential), **keys)


def relaxed(name):
    """The cheapest networks, each built with the potential's lattice and relaxed by ``verify``."""
    job, potential = job_of(name), INTERFACES[name][3]
    species = list(dict.fromkeys([job.minus.formula, job.plus.formula]))
    with running(load_potential([locate(file) for file in potential], species)) as engine:
        own = [engine.stress_free(crystal) for crystal in (job.minus, job.plus)]
    for side, crystal in zip(("minus", "plus"), own, strict=True):
        a, _, c = crystal.crystal.parameters[:3]
        job = job.with_keys(**{side: {"a": a, "c": c} if crystal.crystal.hexagonal_axes else {"a": a}})
    result, rows = solve(job), []
    count = THIN_NETWORKS if result.pattern().topology == "parallel" else WIDE_NETWORKS
    for number, network in enumerate(result.networks[:count], 1):
        row = {"modes": [{"b": a.burgers.round(6).tolist(), "h": round(a.step_height, 6)} for a in network.arrays]}
        with tempfile.TemporaryDirectory() as folder:
            try:
                built = build(result, output=folder, network_number=number, max_atoms=12_000 if number == 1 else 4500)
            except InputError:
                continue
            checked = verify(folder, potential=potential, thicken=len(built.atoms) <= THICKENED, max_iterations=1500)
        row |= {"energy": round(checked.cell_energy, 5), "converged": checked.energy is not None}
        row |= {"atoms": checked.atoms, "strain": round(built.cell.strain, 5), "change": round(built.cell.change, 4)}
        rows.append(row)
    return rows


def add_atoms(names):
    for name in names:
        known = json.loads(DATA.read_text("utf-8")) if DATA.exists() else {}
        if name not in known:
            start, known[name] = time.monotonic(), relaxed(name)
            rows = (f"{json.dumps(key, ensure_ascii=False)}: {json.dumps(known[key])}" for key in known)
            DATA.write_text("{\n" + ",\n".join(rows) + "\n}\n", encoding="utf-8")
            print(name, [(row["energy"], row["atoms"]) for row in known[name]], f"{time.monotonic() - start:.0f} s")


def modelled(name, rows):
    """The energy that ``solve`` gives each network whose atoms were relaxed."""
    job = job_of(name).with_keys(energy={"potential": INTERFACES[name][3]})
    return [solve(job, use=row["modes"]).best for row in rows]


def table(names):
    known, errors, agreed, cheap = json.loads(DATA.read_text("utf-8")), [], [], []
    print("| Interface | Kind | Potential | Atoms | Relaxed | Model | Error | Others: relaxed, model | Same lowest |")
    print("|---" * 9 + "|")
    for name in names:
        rows, (kind, _, _, potential, _) = known[name], INTERFACES[name]
        energies = [network.interface_energy for network in modelled(name, rows)]
        pairs = sorted(
            zip(rows, energies, strict=True), key=lambda pair: np.inf if pair[1] is None else round(pair[1], 6)
        )
        (row, energy), lowest = pairs[0], min(row["energy"] for row in rows)
        errors.append(np.nan if energy is None else (energy - row["energy"]) / abs(row["energy"]))
        agreed += [row["energy"] <= lowest + SAME_ENERGY * abs(lowest)] * (len(rows) > 1)
        cheap += [rows[0]["energy"] <= lowest + SAME_ENERGY * abs(lowest)] * (len(rows) > 1)
        error = (
            "none" if energy is None else f"{errors[-1]:+.0%}" if abs(errors[-1]) <= AIM else f"**{errors[-1]:+.0%}**"
        )
        others = "; ".join(f"{shown(own)}, {'none' if value is None else f'{value:.3f}'}" for own, value in pairs[1:])
        verdict = "" if len(rows) == 1 else "Yes" if agreed[-1] else "**No**"
        cells = (
            name,
            kind,
            " ".join(potential),
            f"{row['atoms']:,}",
            shown(row),
            f"{energy or np.nan:.3f}",
            error,
            others,
            verdict,
        )
        print("| " + " | ".join(cells) + " |", flush=True)
    sizes = np.abs(errors)
    print(
        f"\n{(sizes <= AIM).sum()} of {len(sizes)} are within {AIM:.0%}; the median error is {np.nanmedian(sizes):.1%}."
    )
    print(f"The lowest network is the same in {sum(agreed)} of {len(agreed)}, and is the cheapest in {sum(cheap)}.")


def shown(row):
    """An asterisk marks an energy that has not converged in thickness, and a dagger a cell whose spacings changed."""
    return f"{row['energy']:.3f}" + "\\*" * (not row["converged"]) + "†" * (row["change"] > CHANGED)


def variants(names):
    known, usual = json.loads(DATA.read_text("utf-8")), gamma.POINTS
    for name in (name for name in names if INTERFACES[name][0] in ("twist", "misfit")):
        found, atoms = slip_field(job_of(name), potential=INTERFACES[name][3]), known[name][0]["energy"]
        plain = relax_slip(replace(found.field.model, gamma=replace(found.gamma, separation=0.0)))
        with tempfile.TemporaryDirectory() as folder:
            gamma.POINTS = 2 * usual
            finer = slip_field(job_of(name), potential=INTERFACES[name][3], cache=folder)
            gamma.POINTS = usual
        error = (found.gamma.terrace_energy + plain.energy - atoms) / abs(atoms)
        print(f"{name}: {error:+.0%} without the correction; finer {finer.field.energy / found.field.energy - 1:+.2%}")


def hexagons(_):
    from ovito.io import import_file
    from ovito.modifiers import DislocationAnalysisModifier as Analysis

    for twist in (3, 2):
        job = Job.from_structures("Fe-bcc", "Fe-bcc", **same("110", along="001", twist=twist))
        found = slip_field(job, potential=FE)
        with tempfile.TemporaryDirectory() as folder:
            build(found.result, output=folder, thickness=25, atoms={"max_strain": 0.004, "max_spacing_change": 0.05})
            verify(folder, potential=FE, thicken=False, max_iterations=400)
            pipeline = import_file(f"{folder}/verify.dump")
            pipeline.modifiers.append(Analysis(input_crystal_structure=Analysis.Lattice.BCC))
            atoms = sorted((line.length for line in pipeline.compute().dislocations.lines), reverse=True)
        model, pattern = ([own.length for own in one.families] for one in (found.lines, found.result.pattern()))
        print(f"{twist}°: slip {np.round(model, 1)}, atoms {np.round(atoms, 1)}, by cost {np.round(pattern, 1)}")


if __name__ == "__main__":
    words, tasks = sys.argv[1:], {"atoms": add_atoms, "variants": variants, "hexagons": hexagons}
    task = tasks[words.pop(0)] if words and words[0] in tasks else table
    task([name for name in INTERFACES if "".join(words) in name])
