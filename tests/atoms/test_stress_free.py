"""What a potential makes of a crystal, both with its stresses and from its total energies alone."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from pymatgen.core import Lattice, Structure

from interface_gfbe import Crystal, InputError
from interface_gfbe.atoms.analysis.energy import unstrained
from interface_gfbe.atoms.model.model import Model
from interface_gfbe.atoms.model.potential_files import load_potential, locate

STRUCTURES = Path(__file__).parents[2] / "structures"
MAGNESIA = """pair_style buck/coul/long 8
pair_coeff * * 0 1 0
pair_coeff Mg O 821.6 0.3242 0
pair_coeff O O 22764 0.149 27.88
set type Mg charge 2
set type O charge -2
kspace_style """


class TotalsOnly(Model):
    """It has no stresses and no atoms' energies, and keeps its box."""

    def stress(self, atoms):
        return None

    def relax(self, atoms, iterations):
        return replace(super().relax(atoms, iterations), energies=np.full(len(atoms), np.nan))


def model_for(species, *names, kind=Model):
    return kind(load_potential([locate(name) for name in names], species), species)


def stress_free(crystal, *names, kind=TotalsOnly, **keys):
    crystal = Crystal.from_file(STRUCTURES / f"{crystal}.cif") if isinstance(crystal, str) else crystal
    species = sorted({name for site in crystal.occupancies for name in site})
    with model_for(species, *names, kind=kind) as model:
        return model.stress_free(crystal, **keys)


def cubic(group, element, a):
    return Crystal.from_structure(Structure.from_spacegroup(group, Lattice.cubic(a), [element], [[0, 0, 0]]))


@pytest.mark.parametrize("kind", [Model, TotalsOnly])
def test_mishins_copper_has_its_published_properties(kind):
    found = stress_free(cubic(225, "Cu", 3.8), "Cu_mishin1", kind=kind)
    assert found.crystal.parameters[0] == pytest.approx(3.615, abs=2e-4)
    assert found.energy == pytest.approx(-3.54, abs=1e-3)
    assert found.moduli == pytest.approx([169.9 - 122.6] * 2 + [2 * 76.2] * 3 + [169.9 + 2 * 122.6], rel=0.01)
    assert found.fault_energy == pytest.approx(0.0444, abs=2e-4)
    assert found.warnings == ()


@pytest.mark.parametrize("kspace", ["pppm 1e-4", "pppm 1e-5", "ewald 1e-4", "ewald 1e-6"])
def test_elastic_constants_do_not_depend_on_the_accuracy_of_a_long_range_sum(kspace):
    exact = stress_free("MgO", MAGNESIA + "ewald 1e-12\npair_modify table 0")
    found = stress_free("MgO", MAGNESIA + kspace, kind=Model)
    assert found.stiffness == pytest.approx(exact.stiffness, abs=3)
    assert found.crystal.parameters[0] == pytest.approx(exact.crystal.parameters[0], abs=1e-3)
    # Central forces obey Cauchy's relation.
    assert found.stiffness[0, 0, 1, 1] == pytest.approx(found.stiffness[0, 1, 0, 1], rel=0.01)


@pytest.mark.parametrize(("crystal", "potential"), [("Mg", "Mg_mm"), ("Si", "Si.sw")])
def test_stresses_and_energies_give_one_stiffness_where_the_sites_shift(crystal, potential):
    by_energies = stress_free(crystal, potential).stiffness
    assert stress_free(crystal, potential, kind=Model).stiffness == pytest.approx(
        by_energies, abs=0.005 * by_energies.max()
    )


def test_wurtzite_with_nearest_neighbours_alone_becomes_ideal():
    sites = [[1 / 3, 2 / 3, 0], [1 / 3, 2 / 3, 0.39]]
    start = Crystal.from_structure(Structure.from_spacegroup(186, Lattice.hexagonal(3.25, 5.1), ["Ga", "N"], sites))
    found = stress_free(start, "GaN.sw")
    a, _, c = found.crystal.parameters[:3]
    assert c / a == pytest.approx((8 / 3) ** 0.5, abs=1e-4)
    assert Crystal.from_structure(found.crystal.to_structure(), symprec=1e-7).space_group == 186
    bonds = np.sort(found.crystal.to_structure().distance_matrix, axis=1)[:, 1:3]
    assert bonds == pytest.approx(3 * c / 8, abs=1e-4)


def test_a_triclinic_start_ends_where_lammps_own_box_relaxation_does():
    start = Crystal.from_structure(Structure(Lattice.from_parameters(2.5, 2.6, 2.55, 60, 62, 58), ["Cu"], [[0, 0, 0]]))
    with model_for(["Cu"], "Cu_u3") as model:
        box = model.relax(unstrained(start, ["Cu"])[0], box="all").atoms.box
    assert stress_free(start, "Cu_u3").crystal.cell == pytest.approx(box, abs=2e-3)


def test_a_negative_stacking_fault_is_named_with_its_plane():
    found = stress_free("Fe-fcc", "Fe_mm")
    assert found.fault_energy < -0.005
    assert "(1 1 1)" in found.warnings[0].replace("-", "")


def test_an_include_holds_the_crystal_that_its_files_alone_collapse():
    assert stress_free(cubic(229, "Ta", 3.3), "Ta06A.snap").crystal.parameters[0] == pytest.approx(3.316, abs=1e-3)
    with pytest.raises(InputError, match="collapses Ta"):
        stress_free(cubic(229, "Ta", 3.3), "Ta06A.snapcoeff", "Ta06A.snapparam", allow_unstable=True)


@pytest.mark.parametrize(
    ("crystal", "potential"), [(cubic(221, "Cu", 2.4), "Cu_u3"), (cubic(229, "Zr", 3.57), "Zr_mm")]
)
def test_an_unstable_crystal_is_refused_or_named(crystal, potential):
    with pytest.raises(InputError, match="not stable"):
        stress_free(crystal, potential)
    assert "not stable" in stress_free(crystal, potential, allow_unstable=True).warnings[0]


def test_a_random_alloy_lies_between_its_elements():
    mixed = Crystal.from_structure(
        Structure.from_spacegroup(225, Lattice.cubic(3.6), [{"Cu": 0.5, "Ni": 0.5}], [[0] * 3])
    )
    assert 3.54 < stress_free(mixed, "CuNi").crystal.parameters[0] < 3.59
