"""CIF files of the kinds that databases, old programs and hand edits produce."""

import bz2
import codecs
import contextlib
import gzip
import lzma
import random

import gemmi
import numpy as np
import pytest
from crystal.structure_files import COPPER, HEXAGONAL, TITANIUM, cif, cubic, facts, operators, read, same

from interface_gfbe.crystal.io import cif_syntax, files
from interface_gfbe.crystal.io.cif_syntax import read_blocks
from interface_gfbe.crystal.io.elements import element_of_label, element_of_type
from interface_gfbe.errors import InputError

OCCUPIED = "label fract_x fract_y fract_z occupancy"
FACES = ["x,y,z", "x,y+1/2,z+1/2", "x+1/2,y,z+1/2", "x+1/2,y+1/2,z"]
SYMBOL = "_symmetry_space_group_name_H-M 'F m -3 m'"
ALL_OPERATORS = [operation.triplet() for operation in gemmi.SpaceGroup("F m -3 m").operations()]

SAVED_OTHERWISE = {
    "mark": codecs.BOM_UTF8 + COPPER.encode(),
    "utf-16": COPPER.encode("utf-16"),
    "cp1252": (COPPER + "_publ_author_name 'O\u2019Néill'\n").encode("cp1252"),
    "crlf": COPPER.replace("\n", "\r\n"),
    "cr": COPPER.replace("\n", "\r"),
    "gzip": gzip.compress(COPPER.encode()),
    "bzip2": bz2.compress(COPPER.encode()),
    "xz": lzma.compress(COPPER.encode()),
    "upper case": COPPER.upper(),
    "dotted": COPPER.replace("_cell_", "_cell.").replace("_atom_site_", "_atom_site."),
    "tabs": COPPER.replace(" ", "\t"),
    "no data line": COPPER.replace("data_Cu\n", ""),
    "spaces in name": COPPER.replace("data_Cu", "data_my copper"),
    "text above": "Downloaded on Monday, from Bob's disk\n" + COPPER,
    "no quotes": COPPER.replace("'", ""),
    "curly quotes": COPPER.replace("'F m -3 m'", "\u2018F m \u22123 m\u2019"),
    "uncertainty": COPPER.replace("3.615", "3.6150(12)"),
    "exponent": COPPER.replace("3.615", "0.3615D+01"),
    "tag twice": COPPER + "_chemical_formula_sum ''\n_cell_length_a 3.615\n",
    "tag twice, other spelling": COPPER + "_cell_length_a 3.61500(2)\n",
    "tag with no value": COPPER.replace("_cell_length_a", "_journal_year\n_cell_length_a"),
    "broken other loop": COPPER + "loop_\n_refln_h\n_refln_k\n1 2 3\n",
    "tags in text": COPPER + "_note\n;\ndata_x\n_cell_length_a 9\n;\n",
    "publication block": "data_global\n_journal_year 1999\n" + COPPER,
    "pattern block": COPPER + "data_pattern\n_pd_meas_number_of_points 3\n",
    "end mark": COPPER + "#End of data\nEND\n",
    "Hall only": COPPER.replace(SYMBOL, "_space_group_name_Hall '-F 4 2 3'"),
    "number only": COPPER.replace(SYMBOL, "_space_group_IT_number 225"),
    "number as symbol": COPPER.replace("'F m -3 m'", "225"),
    "operators only": COPPER.replace(SYMBOL, operators(*ALL_OPERATORS)),
    "bare operators": COPPER.replace(SYMBOL, operators(*(t.replace(",", ", ") for t in ALL_OPERATORS))),
    "decimal operators": COPPER.replace(SYMBOL, operators(*(t.replace("1/2", ".50") for t in ALL_OPERATORS))),
    "stand-in operator": COPPER.replace(SYMBOL, SYMBOL + "\n" + operators("x,y,z")),
    "only a": "\n".join(line for line in COPPER.split("\n") if not any(k in line for k in ("h_b", "h_c", "angle"))),
    "all atoms and symmetry": COPPER + "Cu2 .5 .5 0\nCu3 .5 0 .5\nCu4 0 .5 .5\n",
    "Cartesian": COPPER.replace("fract", "Cartn").replace("Cu1 0 0 0", "Cu1 1.8075 1.8075 0"),
    "several items on a line": COPPER.replace("\n", " ").replace(" _cell_length_b", "\n_cell_length_b"),
    "rows wrapped anywhere": COPPER.replace("Cu1 0 0 0", "Cu1 0 0 0 Cu2 .5\n.5 0 Cu3\n.5 0 .5"),
    "odd bare words": COPPER + "_a Müller\n_b $5\n_c 5%41\n_d save_me\n_e data_1\n_f _\n_g 'tis \"so\n",
    "tags side by side": COPPER.replace("_cell_length_a", "_journal_year _cell_length_a"),
    "tag against text": COPPER.replace("_cell_length_a", "_note\n;text\n;_cell_length_a"),
    "idle keywords": "global_\n" + COPPER.replace("loop_", "loop_\n\f\nloop_") + "stop_\n",
    "tag in a comment": COPPER.replace("loop_", "loop_ # _atom_site_label first"),
    "text with no tag": COPPER.replace("_cell_length_a", "# old\n;\n_cell_length_a 9\n;\n_cell_length_a"),
    "reflections first": COPPER.replace("_cell_length_a", "loop_\n_refln_h\n_refln_k\n1\n2\n3 4\n_cell_length_a"),
    "long text": COPPER.replace("_cell_length_a", "_shelx_hkl_file\n;\n" + "1 2 3\n" * 400 + ";\n_cell_length_a"),
    "peak": COPPER + "Q1 .1 .2 .3\n",
}


@pytest.mark.parametrize("kind", SAVED_OTHERWISE)
def test_a_file_saved_otherwise_gives_the_same_crystal(tmp_path, kind):
    clean = read(tmp_path, COPPER)
    other = read(tmp_path, SAVED_OTHERWISE[kind], "renamed.txt")
    assert facts(other) == ("Cu", 225, "cF", 1)
    assert other.parameters == (3.615, 3.615, 3.615, 90, 90, 90)
    assert np.array_equal(clean.positions, other.positions)
    assert other.notes == () or kind == "stand-in operator"


def test_the_parser_agrees_with_gemmi_on_valid_syntax():
    text = "data_a # c\n_x 'it's' _y \"a 'b' c\"\n_z\n;one\n two\n;\nloop_ _p _q 1 a#b\n2\n'#'\n3 '_r' 4 5\n"
    reference = gemmi.cif.read_string(text)[0]
    (block,) = read_blocks(text)
    assert list(block.columns) == ["_x", "_y", "_z", "_p", "_q"]
    for tag in block.columns:
        assert [v.text for v in block.column(tag)] == list(map(gemmi.cif.as_string, reference.find_values(tag)))


@pytest.mark.parametrize("thirds", ["0.3333 0.6667", "0.333 0.667", "0.333 0.666", "0.33 0.67", "1/3 2/3"])
def test_rounded_coordinates_land_on_the_special_position(tmp_path, thirds):
    crystal = read(tmp_path, cif(HEXAGONAL, "P63/mmc", [f"Ti {thirds} 0.25"]))
    np.testing.assert_allclose(crystal.positions, [[1 / 3, 2 / 3, 0.25], [2 / 3, 1 / 3, 0.75]], atol=1e-12)
    assert bool(crystal.notes) == (thirds == "0.33 0.67")


@pytest.mark.parametrize(
    ("symbol", "x", "extra", "told"),
    [
        ("F d -3 m :1", 0, "", False),
        ("F d -3 m :2", 0.125, "", False),
        ("F d -3 m", 0.125, "_space_group_IT_coordinate_system_code 2", False),
        ("F d -3 m", 0.125, "_symmetry_space_group_name_Hall '-F 4vw 2vw 3'", False),
        ("F d -3 m", 0, "", True),
        ("F d -3 m", 0.125, "", True),
    ],
)
def test_origin_choices_of_silicon(tmp_path, symbol, x, extra, told):
    crystal = read(tmp_path, cif(cubic(5.431), symbol, [f"Si {x} {x} {x}"], extra))
    assert facts(crystal) == ("Si", 227, "cF", 2)
    assert bool(crystal.notes) == told


def test_the_formula_settles_the_origin_of_spinel(tmp_path):
    atoms = ["Mg .125 .125 .125", "Al .5 .5 .5", "O .2624 .2624 .2624"]
    crystal = read(tmp_path, cif(cubic(8.08), "Fd3m", atoms, "_chemical_formula_sum 'Mg Al2 O4'"))
    assert facts(crystal) == ("MgAl2O4", 227, "cF", 14)
    assert "F d -3 m:2" in crystal.notes[0]


def test_an_origin_that_nothing_settles_is_refused(tmp_path):
    with pytest.raises(InputError, match="could be 'F d -3 m:1'.*or 'F d -3 m:2'"):
        read(tmp_path, cif(cubic(6.0), "F d -3 m", ["Si 0 0 0"]))


PEROVSKITE = ["Ca .9932 .036 .25", "Ti 0 .5 0", "O1 .0714 .4838 .25", "O2 .7108 .2888 .0371"]
OXIDE = ["Zr .2754 .0395 .2083", "O1 .07 .3317 .3447", "O2 .4496 .7569 .4792"]


@pytest.mark.parametrize(
    ("cell", "symbol", "atoms", "shown", "expected"),
    [
        ((5.38, 5.44, 7.64, 90, 90, 90), "Pbnm", PEROVSKITE, "Pbnm", ("CaTiO3", 62, "oP", 20)),
        ((5.15, 5.21, 5.32, 90, 99.2, 90), "P21/c", OXIDE, "P2_1/c", ("ZrO2", 14, "mP", 12)),
        ((5.15, 5.21, 5.32, 90, 99.2, 90), "P21/n", OXIDE[:1], "P2_1/n", ("Zr", 14, "mP", 4)),
        ((5.15, 5.21, 5.32, 90, 90, 99.2), "P21/b", OXIDE[:1], "P112_1/b", ("Zr", 14, "mP", 4)),
        ((7.15, 5.21, 6.32, 90, 99.2, 90), "I2/a", ["Zr .1 .13 .2"], "I2/a", ("Zr", 15, "mS", 4)),
    ],
)
def test_non_standard_settings_keep_their_axes(tmp_path, cell, symbol, atoms, shown, expected):
    crystal = read(tmp_path, cif(cell, symbol, atoms))
    assert (facts(crystal), crystal.symbol, crystal.parameters) == (expected, shown, cell)


def test_mixed_sites_valences_and_vacancies(tmp_path):
    rows = ["Fe1 0 0 0 .5", "Fe2 0 0 0 .25", "Mg1 0 0 0 .2", "O .5 .5 .5 1", "Li .25 .25 .25 0"]
    crystal = read(tmp_path, cif(cubic(4.3), "Fm-3m", rows, columns=OCCUPIED))
    assert crystal.occupancies == ({"Fe": 0.75, "Mg": 0.2}, {"O": 1.0})
    assert (crystal.formula, crystal.notes) == ("Fe0.75Mg0.2O", ())


def test_a_mixture_written_as_a_type(tmp_path):
    columns = "label type_symbol fract_x fract_y fract_z"
    unplaced = cif(cubic(3.28), "Im-3m", ["? ? ? ? ?"], name="published", columns=columns)
    text = cif(cubic(3.28), "Im-3m", ["Ti1 '0.7Ti + 0.3Nb' 0 0 0"], columns=columns) + unplaced
    assert read(tmp_path, text).occupancies == ({"Ti": 0.7, "Nb": 0.3},)


def test_a_split_site_stays_split(tmp_path):
    rows = ["Ba 0 0 0 1", "Ti .52 .52 .52 .125", "O .5 .5 0 1"]
    crystal = read(tmp_path, cif(cubic(4.0), "Pm-3m", rows, columns=OCCUPIED))
    assert (facts(crystal), crystal.notes) == (("BaTiO3", 221, "cP", 12), ())


@pytest.mark.parametrize(
    ("place", "share", "sites", "total"),
    [("0 0 .48", 0.5, 2, 1), ("0 0 .48", 0.56, 1, 1), ("0 0 .48", 0.9, 1, 1), (".03 0 .5", 0.3, 1, 1),
     ("0 0 .496", 0.9, 1, 0.9), ("0 0 .4", 0.56, 2, 1.12)],
)  # fmt: skip
def test_close_images_of_a_partly_filled_site_keep_their_atoms(tmp_path, place, share, sites, total):
    rows = ["Cl 0 0 0 1", f"Ag {place} {share}"]
    crystal = read(tmp_path, cif((4, 4, 8, 90, 90, 90), "P4/mmm", rows, columns=OCCUPIED))
    silver = [site["Ag"] for site in crystal.occupancies if "Ag" in site]
    assert (len(silver), sum(silver)) == (sites, pytest.approx(total))
    assert any("close images" in note for note in crystal.notes) == (sites == total == 1)


def test_close_images_of_a_full_mixed_site_are_one_site(tmp_path):
    rows = ["Cl 0 0 0 1", "Ag 0 0 .485 .8", "Na 0 0 .485 .2"]
    crystal = read(tmp_path, cif((4, 4, 6, 90, 90, 90), "P4/mmm", rows, columns=OCCUPIED))
    assert crystal.occupancies == ({"Cl": 1.0}, {"Ag": 0.8, "Na": 0.2})


def test_repairs_keep_text_and_lines():
    (block,) = read_blocks("title\ndata_α Fe # c\nstray _a Müller 5%41\nloop_ _p _q # 2\n1\n;x\n;\n\n2 'y\n")
    assert (block.name, block.text("_a")) == ("α Fe", "Müller 5%41")
    assert block.column("_p") + block.column("_q") == [("1", 5), ("2", 9), ("x", 6), ("'y", 9)]


@pytest.mark.parametrize("name", ["Aydın", "İzmir", "Preſſe", "300\u212a"])
def test_letters_whose_other_case_is_ascii_are_kept(name):
    (block,) = read_blocks(f"data_a\n_a {name}\n")
    assert block.text("_a") == name


def test_the_limits_on_values_and_repairs(monkeypatch):
    monkeypatch.setattr(cif_syntax, "MAX_VALUES", 20)
    monkeypatch.setattr(cif_syntax, "MAX_REPARSED", 500_000)
    assert read_blocks(COPPER + "loop_ _refln_h " + "1 " * 30)[0].text("_cell_length_a") == "3.615"
    for extra, message in (("loop_ _h " + "1 " * 30, "over 20 values"), ("_a b c\n" * 6, "too many faults")):
        with pytest.raises(InputError, match=message):
            read_blocks(COPPER + extra)


def test_overfull_sites_are_scaled_with_a_warning(tmp_path):
    crystal = read(tmp_path, cif(cubic(3.6), "Fm-3m", ["Fe 0 0 0", "Ni 0 0 0"]))
    assert crystal.occupancies == ({"Fe": 0.5, "Ni": 0.5},)
    assert "sum to 2" in crystal.notes[0]


def test_elements_from_labels_and_types():
    labels = {"CuA": "Cu", "AL1": "Al", "o2": "O", "Wat3": "O", "OH1": "O", "O-H": "O", "D2": "H", "Fe3+": "Fe"}
    labels |= {"Oa": "O", "NH4": "N", "Os1": "Os", "M1": None, "T2": None, "Vac": None, "1": None, "FeM1": "Fe"}
    assert {label: element_of_label(label) for label in labels} == labels
    assert [element_of_label("CA1", formula) for formula in ({"C", "H"}, {"Ca", "C"})] == ["C", "Ca"]
    assert element_of_label("OS1", mixed_case=True) == "O"
    assert list(map(element_of_type, ["ZR4+", "O-2", "57Fe", "Fe_pv", "D", "?"])) == ["Zr", "O", "Fe", "Fe", "H", None]


@pytest.mark.parametrize("block", [2, "2", "Ti", "ti", "data_Ti"])
def test_one_of_several_blocks_can_be_picked(tmp_path, block):
    both = "data_paper\n_journal_year 1\n" + COPPER + TITANIUM
    assert same(read(tmp_path, both, block=block), read(tmp_path, TITANIUM))


def test_blocks_of_one_name_are_listed_and_picked_by_number(tmp_path):
    both = COPPER + TITANIUM.replace("data_Ti", "data_Cu")
    for block in (None, "Cu", 3, 0):
        with pytest.raises(InputError, match=r"--block.*minus.block.*\n  1: Cu.*3.615\n  2: Cu.*2.95"):
            read(tmp_path, both, block=block)
    assert [read(tmp_path, both, block=n).formula for n in (1, 2)] == ["Cu", "Ti"]


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (COPPER.replace(SYMBOL, ""), "no space group"),
        (COPPER.replace(SYMBOL, ""), "4 units of Cu"),
        (COPPER.replace("F m -3 m", "P 1"), "far apart"),
        (COPPER + "H1 ? ? ?\n", "left out: H1"),
        (COPPER + "_cell_volume 24.3\n", "volume of 24.3"),
        (COPPER + "_exptl_crystal_density_diffrn 4.5\n", "density of 4.5"),
        (COPPER.replace("sum Cu", "sum 'Cu O'"), "formula is CuO"),
        (COPPER.replace("3.615", "2.6"), "implausibly close"),
        (COPPER.replace(SYMBOL, operators(*ALL_OPERATORS[:100])), "incomplete"),
        (COPPER.replace(SYMBOL, SYMBOL.replace("F", "I") + "\n" + operators(*ALL_OPERATORS)), "operators were used"),
        (COPPER.replace("F m -3 m", "F 2 3"), "states space group F23"),
        (cif((2.5, 2.5, 20, 90, 90, 90), "P 1", ["Cu 0 0 0", "Cu .5 .5 .09"]), "empty layer"),
    ],
)
def test_what_is_doubtful_is_flagged(tmp_path, text, warning):
    assert any(warning in note for note in read(tmp_path, text).notes)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("data_x\n_title y\n", "no cell"),
        (b"\x89PNG\x00\x01\x02", "not a text file"),
        ("<!DOCTYPE html><html>", "web page"),
        (gzip.compress(COPPER.encode())[:-20], "incomplete gzip"),
        (COPPER[:-3], "Line 16.*cut short"),
        (COPPER[: COPPER.index("loop_")], "no atoms"),
        (COPPER + "Cu2 0 0\nCu3 0 0 0 1\n", "Line 17: this row"),
        (COPPER.replace("3.615", "3,615"), "Line 2.*decimal point"),
        (COPPER.replace("3.615", "nan"), "not a number"),
        (COPPER.replace("3.615", "0.3615"), "angstrom"),
        (COPPER.replace("3.615", "1e999"), "angstrom"),
        (COPPER.replace("a 3.615", "a 3.7"), "does not have the symmetry"),
        (COPPER.replace(" 90", " 120"), "no volume"),
        (COPPER.replace(" 90", " 1e400"), "no volume"),
        (COPPER + "_cell_length_a 4\n", "twice.*lines 2 and 17"),
        (COPPER.replace("F m -3 m", "fcc"), "'fcc' is not known"),
        (COPPER.replace(SYMBOL, operators("x,y,z", "x,x,z")), "operator 'x,x,z'"),
        (COPPER.replace(SYMBOL, operators("x,y,z", "x+y,y,z")), "do not form a space group"),
        (COPPER.replace("Cu1", "M1"), "element of M1"),
        (COPPER.replace("Cu1 0", "Cu1 ?"), "no values of _atom_site_fract_x"),
        (COPPER + "O1 ? .5 .5\n", "coordinate of O1"),
        (COPPER.replace("data_Cu", "data_Cu\n_title\n;open"), "never closed"),
        (cif(cubic(3.6), "P 1", ["Cu 0 0 0", "O .05 0 0"]), "overlap"),
        (cif(cubic(90), "Fm-3m", [f"C .01 .12 {0.2 + n / 400}" for n in range(60)]), "over 5000 sites"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=f"sample.cif.*{message}"):
        read(tmp_path, content)


def test_the_size_limit_holds_packed_or_not(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "MAX_BYTES", 1000)
    big = (COPPER + "#" * 1000).encode()
    for content in (big, gzip.compress(big)):
        with pytest.raises(InputError, match="the limit"):
            read(tmp_path, content)


def test_a_file_cut_anywhere_is_right_flagged_or_refused(tmp_path):
    atoms = ["Mg1 0.00000 0.00000 0.00000", "O1 0.50000 0.50000 0.50000"]
    text = cif(cubic(4.2112), "F m -3 m", atoms, "_chemical_formula_sum 'Mg O'")
    for end in range(len(text)):
        with contextlib.suppress(InputError):
            crystal = read(tmp_path, text[:end])
            assert crystal.notes or facts(crystal) == ("MgO", 225, "cF", 2), end


def test_damaged_files_raise_only_input_errors(tmp_path):
    rng = random.Random(1)
    junk = ["", "?", ".", "loop_", "data_", "\n;", "'", "-1", "0", "1e400", "1e-400", "9999", "²", "_x", "x,y", "\n"]
    extra = "_cell_volume 35.3\n_cell_formula_units_Z 2\n_chemical_formula_sum Ti\n_space_group_IT_number 194\n"
    samples = [cif(HEXAGONAL, "P63/mmc", ["Ti .333 .667 .25 1"], extra, columns=OCCUPIED)]
    samples.append(cif(cubic(3.6), None, ["Cu 0 0 0"], operators(*FACES)))
    outcomes = set()
    for _ in range(600):
        words = rng.choice(samples).replace("\n", " \n ").split(" ")
        for _ in range(rng.randint(1, 3)):
            words[rng.randrange(len(words))] = rng.choice(junk + words[:20])
        try:
            outcomes.add(bool(np.isfinite(read(tmp_path, " ".join(words)).cell).all()))
        except InputError:
            outcomes.add("refused")
    assert outcomes == {True, "refused"}
