"""LAMMPS input scripts. Of the user's text they hold only the checked commands of a potential."""

from collections.abc import Sequence

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.model.engine import FORCE_TOLERANCE, MAX_ITERATIONS, FreeBox
from interface_gfbe.atoms.model.potentials import Potential
from interface_gfbe.atoms.snapshot import Snapshot

# Angstrom: the most by which a coordinate is moved at random, to take atoms off a saddle.
SHAKE = 0.08
_BOX_KEYWORDS = {"height": "z 0", "c": "z 0 xz 0 yz 0", "all": "tri 0"}


def setting(periodic: bool, potential: Potential | None, style: str = "") -> list[str]:
    """What comes before a box that repeats along c, or does not. The atom style is by default the potential's."""
    style = style or (potential.atom_style if potential else "atomic")
    periodic = periodic or bool(potential and potential.needs_periodic_box)
    return ["units metal", f"atom_style {style}", f"boundary p p {'fp'[periodic]}"]


def _minimising(iterations: int, box: FreeBox, potential: Potential | None) -> list[str]:
    """Conjugate gradients; then again with the box free, if it is to be. The atoms' energies are the compute energy."""
    lines = ["thermo_style custom step pe fmax", "thermo_modify format float %.10g flush yes", "thermo 10"]
    minimize = f"minimize 0 {FORCE_TOLERANCE:g} {iterations} {10 * iterations}"
    lines += ["min_style cg", "min_modify norm inf", minimize] if iterations else []
    if box and iterations:
        # The box's degrees of freedom are measured from its shape at the start, so a second pass is needed.
        lines += [f"fix box all box/relax {_BOX_KEYWORDS[box]} vmax 0.001", minimize, minimize, "unfix box"]
    if iterations and potential and potential.atom_style == "charge":
        # The small errors of a Coulomb sum stall a search along a line. FIRE follows the forces alone.
        lines += ["min_style fire", "min_modify norm inf", minimize]
    return [*lines, "compute energy all pe/atom"]


def relaxing(atoms: Snapshot, potential: Potential, held: Array, iterations: int, box: FreeBox) -> tuple[str, str]:
    """The commands that make a fresh box for the atoms and their array d2_held, and those that then relax them."""
    (a, _, _), (xy, b, _), (xz, yz, c) = atoms.box.tolist()
    before = ["clear", *setting(atoms.periodic, potential), f"region box prism 0 {a} 0 {b} 0 {c} {xy} {xz} {yz}"]
    before += [f"create_box {len(potential.elements)} box", "mass * 1", "fix held all property/atom d2_held 3"]
    lines = list(potential.commands)
    for i in (i for i in range(3) if held[:, i].any()):
        force = " ".join("0" if axis == i else "NULL" for axis in range(3))
        lines += [f"variable on atom d2_held[{i + 1}]", f"group g{i} variable on", f"fix f{i} g{i} setforce {force}"]
    # LAMMPS works out the atoms' energies only in a step whose output needs them.
    lines += [
        *_minimising(iterations, box, potential),
        "compute sum all reduce sum c_energy",
        "thermo_style custom pe c_sum",
    ]
    return "\n".join(before), "\n".join([*lines, "run 0"])


def relax_script(
    data: str, species: Sequence[str], periodic: bool, potential: Potential | None, charged: bool = False
) -> str:
    """The text of relax.in, for a data file that holds charges or does not."""
    head = ["# Relaxes the bicrystal and writes relaxed.dump. In this folder, run", "#     lmp -in relax.in"]
    loading = list(potential.commands) if potential else []
    if potential is None:
        head[1] += " -var potential FILE -var pair_style eam/alloy"
        head += ["# For a potential of several files, edit the pair_ lines, or build with --potential."]
        loading = [
            "variable pair_style index eam/alloy",
            'if "$(is_defined(variable,potential)) == 0" then &',
            "    \"print 'The cell was read but NOT relaxed: name a potential file with -var potential FILE'\" quit",
            "pair_style ${pair_style}",
            f"pair_coeff * * ${{potential}} {' '.join(species)}",
        ]
    head += ["# Then compare with the prediction:", "#     gfbe verify . --dump relaxed.dump"]
    ending = ["# Forces keep the symmetry of the start, so unshaken atoms may stop on a saddle."]
    ending += [f"displace_atoms all random {SHAKE} {SHAKE} {SHAKE} 1 units box"]
    ending += _minimising(MAX_ITERATIONS, "height" if periodic else None, potential)
    ending += ["dump last all custom 1 relaxed.dump id type element x y z c_energy"]
    elements = [name or "X" for name in potential.elements] if potential else species
    ending += [f"dump_modify last element {' '.join(elements)} sort id format float %.8f", "run 0", "undump last"]
    # The data file has the species alone. If it has no charges, those are a property that is added to its atoms.
    reading = [*setting(periodic, potential, "charge" if charged else "atomic"), f"read_data {data}"]
    if extra := len(elements) - len(species):
        reading[-1:] = [f"{reading[-1]} extra/atom/types {extra}", f"mass {len(species) + 1}* 1"]
    if potential and potential.atom_style == "charge" and not charged:
        reading.append("fix q all property/atom q ghost yes")
    blocks = head, reading, loading, ending
    return "\n\n".join("\n".join(block) for block in blocks) + "\n"
