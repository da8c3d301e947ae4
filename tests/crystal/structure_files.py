"""Small structure files for tests, and an independent look at what was read."""

import numpy as np

from interface_gfbe.crystal.crystal import Crystal

CELL_TAGS = [f"_cell_length_{x}" for x in "abc"] + [f"_cell_angle_{x}" for x in ("alpha", "beta", "gamma")]


def cif(cell, symbol, atoms, extra="", name="test", columns="label fract_x fract_y fract_z"):
    """Return a CIF with these six cell parameters, this symbol, any extra lines, and a row for each atom."""
    lines = [f"data_{name}", *(f"{tag} {value}" for tag, value in zip(CELL_TAGS, cell, strict=True))]
    if symbol:
        lines.append(f"_symmetry_space_group_name_H-M '{symbol}'")
    lines += [extra, "loop_", *(f"_atom_site_{column}" for column in columns.split()), *atoms]
    return "\n".join(lines) + "\n"


def cubic(a):
    return (a, a, a, 90, 90, 90)


def operators(*triplets):
    return "loop_\n_symmetry_equiv_pos_as_xyz\n" + "\n".join(triplets)


def poscar(cell, species, positions):
    rows = [" ".join(f"{x:.12f}" for x in row) for row in (*cell, *positions)]
    return "\n".join(["title", "1.0", *rows[:3], " ".join(species), "1 " * len(species), "Direct", *rows[3:], ""])


def read(folder, content, name="sample.cif", **options):
    """Save text or bytes in the folder, and return the crystal that is read from it."""
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return Crystal.from_file(path, **options)


def facts(crystal):
    """Return the formula, the space group, the lattice type and the number of primitive sites."""
    return crystal.formula, crystal.space_group, crystal.bravais, len(crystal.positions)


def same(first, second):
    """Return whether two crystals are equal but for their names."""
    return first.as_dict() | {"name": ""} == second.as_dict() | {"name": ""}


def distances_to_sites(crystal, points):
    """Return the distance from each Cartesian point to each site's nearest image. It is right where it is small."""
    steps = (points @ np.linalg.inv(crystal.primitive))[:, None] - crystal.positions
    return np.linalg.norm((steps - np.rint(steps)) @ crystal.primitive, axis=2)


def assert_consistent(crystal):
    """Check the promises of Crystal, and that every rotation with some shift maps the sites onto themselves."""
    assert np.abs(np.triu(crystal.cell, 1)).max() == 0 and np.all(np.diag(crystal.cell) > 0)
    assert np.linalg.det(crystal.primitive) > 0
    np.testing.assert_allclose(crystal.centring @ crystal.primitive, crystal.cell, atol=1e-12)
    assert np.array_equal(crystal.rotations[0], np.eye(3))
    sites = crystal.positions @ crystal.primitive
    kinds = np.array([str(site) for site in crystal.occupancies])
    for turn in crystal.rotations:
        np.testing.assert_allclose(turn @ turn.T, np.eye(3), atol=1e-13)
        steps = crystal.primitive @ turn.T @ np.linalg.inv(crystal.primitive)
        np.testing.assert_allclose(steps, np.rint(steps), atol=1e-12)
    for turn in crystal.rotations[-3:]:
        turned = sites @ turn.T
        tables = (distances_to_sites(crystal, turned + site - turned[0]) for site in sites[kinds == kinds[0]])
        assert any(t.min(axis=1).max() < 1e-10 and np.all(kinds[t.argmin(axis=1)] == kinds) for t in tables)


COPPER = cif(cubic(3.615), "F m -3 m", ["Cu1 0 0 0"], "_chemical_formula_sum Cu\n_cell_formula_units_Z 4", "Cu")
HEXAGONAL = (2.95, 2.95, 4.686, 90, 90, 120)
TITANIUM = cif(HEXAGONAL, "P 63/m m c", ["Ti1 0.33333 0.66667 0.25"], name="Ti")
