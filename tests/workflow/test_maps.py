"""Screening an orientation map: its formats, its conventions, its errors, and files that are not as they should be."""

import re
import sys
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from made_maps import (
    CORUNDUM,
    EDAX_AXES,
    MAGNESIUM,
    NICKEL,
    OXFORD_AXES,
    STEP,
    HeaderPhase,
    MadeMap,
    ang,
    ctf,
    grid,
    noisy,
    twin_rows,
    twinned,
    write_channel,
    write_hdf5,
)
from measurements import CUBIC, about, read_rows
from scipy.spatial.transform import Rotation

from interface_gfbe import InputError, Job, Screening, load_crystal, screen
from interface_gfbe.measured.maps import scan

SMALL, _ = twinned((2, 2), 16, seed=1)
SMALL_TEXT = ctf(SMALL)


@pytest.fixture
def run(tmp_path):
    """Screens a map, given as its text or as a source. Returns the output's rows and the ``Screening``."""

    def screened(source, *structures, name="map.ctf", encoding="utf-8", **options):
        if isinstance(source, str):
            (tmp_path / name).write_bytes(source.encode(encoding))
            source = tmp_path / name
        done = screen(source, *structures, output=tmp_path / "out.csv", force=True, **options)
        return read_rows(done.output), done

    return screened


def said(done, text):
    """Return whether a warning of the screen holds this text."""
    return any(text in warning for warning in done.warnings)


def vector(row, name):
    return np.array([float(row[f"{name}_{axis}"]) for axis in "xyz"])


def check_twins(rows, normals, family, axes):
    """Each tile has one stretch, on its twin plane, with a normal that points into the grain called plus."""
    twins = twin_rows(rows)
    assert sorted(row["tile"] for row in twins) == [(i, j) for i in range(3) for j in range(2)]
    for row in twins:
        assert re.fullmatch(rf"\({family}\) \|\| \({family}\)", row["terrace"].replace("-", ""))
        assert abs(vector(row, "plane") @ normals[row["tile"][0] + 3 * row["tile"][1]]) > np.cos(np.radians(2.5))
        # Plus lies to the left of the way from end 1 to end 2, if x is to the right and y up.
        left = [float(row["y1"]) - float(row["y2"]), float(row["x2"]) - float(row["x1"])]
        assert left @ axes @ vector(row, "plane") > 0


def written(kind, made, folder):
    """Write a map and return its path. ``kind`` is a suffix, and then the maker or the variant of the format."""
    path = folder / f"map.{kind.partition(' ')[0]}"
    if kind.startswith(("ang", "ctf")):
        path.write_text((ang if kind.startswith("ang") else ctf)(made))
    elif kind.startswith(("cpr", "crc")):
        write_channel(made, path.with_suffix(".cpr"), placed="placed" in kind)
    else:
        write_hdf5(made, path, kind.split()[1], 1)
    return path


FORMATS = {"ang": EDAX_AXES, "ang hexagonal": EDAX_AXES, "oh5 EDAX hexagonal": -EDAX_AXES, "h5 EMEBSD": EDAX_AXES}
FORMATS |= dict.fromkeys(["ctf", "cpr", "crc placed", "h5oina Oxford", "h5 Bruker"], OXFORD_AXES)


@pytest.mark.parametrize("kind", FORMATS)
def test_each_format_gives_the_twins_under_its_vendor_s_conventions(run, tmp_path, kind):
    made, normals = twinned(phase=MAGNESIUM, axes=FORMATS[kind], hexagonal="hexagonal" in kind)
    made = made.without(np.random.default_rng(0).random(len(made.phase)) < 0.05)
    rows, done = run(written(kind, made, tmp_path))
    check_twins(rows, normals, "(101|011|110)2", FORMATS[kind])
    twin_angle = 2 * np.degrees(np.arctan(5.2 / 3.2 / np.sqrt(3)))
    assert [float(row["disorientation"]) for row in twin_rows(rows)] == pytest.approx([twin_angle] * 6, abs=0.1)
    assert said(done, "The map confirms this: 6 of 6")
    assert said(done, f"{(made.phase == 0).sum()} that are not indexed")
    assert done.map.crystals["Magnesium"].parameters == pytest.approx(MAGNESIUM[1])
    assert Screening.from_dict(done.as_dict()) == done


def test_orix_reads_the_same_maps(run, tmp_path):
    from orix.io import load, save

    for kind in ("ang", "ctf"):
        made, normals = twinned(phase=MAGNESIUM, axes=FORMATS[kind])
        path = written(kind, made.without(np.arange(len(made.phase)) % 17 == 0), tmp_path)
        xmap = load(path)
        save(tmp_path / f"{kind}.h5", xmap)
        direct = run(path, "Mg")[0]
        for source in (xmap, tmp_path / f"{kind}.h5"):
            rows = run(source, "Mg")[0]
            check_twins(rows, normals, "(101|011|110)2", FORMATS[kind])
            for column in ("x1", "y2", "disorientation", "phi1_plus (deg)"):
                assert [float(r[column]) for r in rows] == pytest.approx([float(r[column]) for r in direct], abs=1e-3)
    # Only the points that are in its data count.
    assert len(twin_rows(run(xmap[:, :30], "Mg")[0])) == 2


def test_a_missing_extra_is_named(run, tmp_path, monkeypatch):
    write_hdf5(SMALL, tmp_path / "map.h5", "EMEBSD")
    for module in ("orix.io.plugins.emsoft_h5ebsd", "h5py"):
        monkeypatch.setitem(sys.modules, module, None)
        with pytest.raises(InputError, match=rf'needs {module[:4]}.*pip install "\.\[maps\]"'):
            run(tmp_path / "map.h5")
    assert run(SMALL_TEXT)[1].solved


@pytest.mark.parametrize("extra", [0, 7])
def test_oim_s_reconstructed_boundaries(run, extra):
    rows = run(ang(twinned(axes=EDAX_AXES)[0]), name="map.ang")[0]
    names = [f"{angle}_{side} (deg)" for side in ("minus", "plus") for angle in ("phi1", "Phi", "phi2")]
    text = "# Column 1-3: right hand average orientation (phi1, PHI, phi2 in radians)\n"
    text += "# Column 4-6: left hand average orientation (phi1, PHI, phi2 in radians)\n"
    text += f"# Column {7 + extra}-{10 + extra}: x,y coordinates of endpoints (in microns)\n"
    text += f"# Column {11 + extra}-{12 + extra}: IDs of right hand and left hand grains\n"
    for i, row in enumerate(rows):
        ends = [row[name] for name in (("x1", "y1", "x2", "y2") if i % 2 else ("x2", "y2", "x1", "y1"))]
        cells = [f"{np.radians(float(row[name])):.4f}" for name in names] + ["0"] * extra + ends
        text += "  ".join([*cells, row["grain_minus"], row["grain_plus"]]) + "\n"
    again, done = run(text + "12.566 12.566 12.566 1 1 1 " + "0 " * extra + "0 0 1 1 98 99\n", "Ni", name="map.txt")
    assert [row["terrace"].replace("-", "") for row in again] == [row["terrace"].replace("-", "") for row in rows]
    # Where a grain's outline is known all round, so is the side that it lies on.
    assert all(
        a["terrace"] == b["terrace"] for a, b in zip(*map(twin_rows, (again, rows)), strict=True) if a["tile"][0] == 1
    )
    assert said(done, "1 boundary with a side that is not indexed")
    assert said(done, "error is taken as 0.5 degrees")
    with pytest.raises(InputError, match="Name one after the map"):
        run(text, name="map.txt")


@pytest.mark.parametrize(("phase", "hexagonal"), [(NICKEL, False), (MAGNESIUM, True)])
def test_noise_puts_no_array_on_a_perfect_twin(run, phase, hexagonal):
    made, _ = twinned((8, 5), 24, phase, EDAX_AXES, hexagonal, noise=0.5 * np.sqrt(3), seed=2)
    twins = twin_rows(run(ang(made), name="map.ang")[0], 24)
    assert len(twins) == 40
    assert sum(row["arrays"] == "0" for row in twins) >= 38
    assert all(int(row["arrays_set_apart"]) > 0 and float(row["chance"]) < 0.01 for row in twins)
    assert {row["sigma_3d"] for row in twins} == {"3" if phase == NICKEL else ""}


@pytest.mark.parametrize("fault", [{"twist": 1.5}, {"tilt": 1.5}, {"inclination": 8}])
def test_a_real_array_is_kept(run, fault):
    twins = twin_rows(run(ctf(twinned(noise=0.5 * np.sqrt(3), seed=3, **fault)[0]))[0])
    assert len(twins) == 6
    assert all(int(row["arrays"]) > 0 for row in twins)
    if "twist" in fault:
        # Three arrays of screws, each with two thirds of the density that one of two would have.
        spacing = 1.5 * 3.6 / np.sqrt(6) / np.radians(1.5)
        assert all(float(row["spacing_min_1"]) < spacing < float(row["spacing_max_1"] or "inf") for row in twins)


def test_the_error_follows_the_map_s_scatter(run):
    def error(made, **options):
        rows, done = run(ctf(made), **options)
        return np.median([float(row["orientation_error"]) for row in rows]), done

    made = twinned(noise=0.4)[0]
    value, done = error(made)
    assert value == pytest.approx(0.2, rel=0.1)
    assert said(done, "a noise of 0.4 degrees")
    # A bend that is even along x spreads a half tile by about its width over the root of 12, or less.
    bent = replace(
        made,
        orientations=Rotation.from_rotvec(np.outer(made.points[:, 0] / STEP, [0, 0.1, 0]), degrees=True)
        * made.orientations,
    )
    assert 0.5 < error(bent)[0] < np.hypot(0.2, 0.1 * 30 / np.sqrt(12))
    assert error(made, orientation_error=0.7)[0] == 0.7
    value, done = error(twinned(noise=0)[0])
    assert (value, said(done, "no scatter")) == (0.5, True)


def test_a_distorted_scan_adds_to_the_error_of_every_trace(run):
    made, _ = twinned((5, 4), 40, axes=np.array([[1, 0.04, 0], [0.04, -1, 0]]) * [[1.05], [0.95]], seed=4)
    rows, done = run(ctf(made))
    assert said(done, "The scatter of the twins adds")
    assert sum(row["arrays"] == "0" for row in twin_rows(rows, 40)) >= 19


@pytest.mark.parametrize(("x_axis", "axes", "name"), [("a", OXFORD_AXES, "x,-y"), ("a*", np.eye(3)[:2], "x,y")])
def test_twins_overrule_the_vendor_and_the_user_overrules_both(run, x_axis, axes, name):
    made, normals = twinned(phase=MAGNESIUM, axes=axes)
    text = ctf(made, x_axis)
    rows, done = run(text)
    check_twins(rows, normals, "(101|011|110)2", axes)
    assert (done.map.x_axis, done.map.map_axes, said(done, "not as usual for Oxford")) == (x_axis, name, True)
    assert run(text, x_axis=x_axis, map_axes=name.upper().replace(",", ", "))[0] == rows
    done = run(text, x_axis="a*", map_axes=["x", "-y"])[1]
    assert (done.map.x_axis, done.map.map_axes) == ("a*", "x,-y")
    assert said(done, "as given. But with " + ("--x-axis 'a'" if x_axis == "a" else "--map-axes=x,y"))


@pytest.mark.parametrize("x_axis", ["a", "a*"])
def test_the_x_axis_of_a_trigonal_crystal_also_decides_its_grains(run, x_axis):
    made, normals = twinned(phase=CORUNDUM)
    rows, done = run(ctf(made, x_axis))
    check_twins(rows, normals, "(101|011|110)2", OXFORD_AXES)
    assert done.map.x_axis == x_axis


def test_parallel_twins_of_one_grain_change_no_convention(run):
    parent = Rotation.from_euler("ZXZ", [20, 50, 10], degrees=True)
    points = grid(80, 60)
    across = parent.apply([1, 1, 1])[:2]
    twin = points @ across / np.linalg.norm(across) // 8 % 2
    turns = noisy(
        parent * Rotation.from_rotvec(np.outer(twin, np.full(3, np.pi / 3**0.5))), np.random.default_rng(0), 0.3, CUBIC
    )
    done = run(ctf(MadeMap(STEP * points, turns, np.ones(len(points), dtype=int), (NICKEL,), (60, 80))))[1]
    assert done.rows > 8
    assert (done.map.map_axes, said(done, "too few twins")) == ("x,-y", True)


def test_angles_that_refer_to_another_surface(run):
    made, normals = twinned()
    surface = Rotation.from_euler("ZXZ", [10, 90, 30], degrees=True)
    for turns in (surface * made.orientations, made.orientations):
        check_twins(run(ctf(replace(made, orientations=turns), surface=(10, 90, 30)))[0], normals, "111", OXFORD_AXES)


@pytest.mark.parametrize("hexagonal", [False, True])
def test_a_polygon_is_cut_into_its_sides(run, hexagonal):
    points = grid(80, 90, hexagonal)
    angles = np.radians([7, 100, 165, 230, 300])
    sides = np.column_stack([np.cos(angles), np.sin(angles)])
    inside = ((points - [40, 38]) @ sides.T < 22).all(axis=1)
    turns = Rotation.concatenate([about([1, 2, 3], 20), about([3, -1, 1], 40)])[inside.astype(int)]
    made = MadeMap(
        STEP * points,
        noisy(turns, np.random.default_rng(0), 0.3, CUBIC),
        np.ones(len(points), dtype=int),
        (NICKEL,),
        (90, 80),
        hexagonal,
    )
    rows, done = run(ang(made), name="map.ang")
    assert (done.map.boundaries, len(rows)) == (1, 5)
    gaps = np.diff(angles, append=angles[0] + 2 * np.pi)
    lengths = 22 * STEP * (np.tan(gaps / 2) + np.tan(np.roll(gaps, 1) / 2))
    for row in rows:
        way = np.array([float(row[f"{axis}2"]) - float(row[f"{axis}1"]) for axis in "xy"])
        inward = -sides @ [-way[1], way[0]] / np.linalg.norm(way)
        assert np.degrees(np.arccos(inward.max())) < 2 * float(row["plane_error"]) < 5
        assert float(row["length"]) == pytest.approx(lengths[inward.argmax()], abs=3 * STEP)
        assert float(row["disorientation"]) == pytest.approx(
            np.degrees((about([1, 2, 3], -20) * about([3, -1, 1], 40)).magnitude()), abs=0.05
        )


def test_a_scratch_and_wild_points_make_no_boundaries(run):
    made, normals = twinned()
    rng = np.random.default_rng(5)
    x, y = made.points.T / STEP
    wild = rng.random(len(x)) < 0.03
    turns = Rotation.from_quat(np.where(wild[:, None], rng.normal(size=(len(x), 4)), made.orientations.as_quat()))
    rows, done = run(ctf(replace(made, orientations=turns).without(np.abs(x - y / 20 - 3) < 1)))
    assert min(float(row["disorientation"]) for row in rows) > 5
    check_twins([row for row in rows if float(row["length"]) > 12 * STEP], normals, "111", OXFORD_AXES)
    assert said(done, "in grains of under 5")


def steel():
    """Austenite above ferrite in the relationship of Nishiyama and Wassermann, on their close-packed planes."""
    points = grid(40, 30)
    frames = ([[1, -1, 0], [1, 1, 1], [-1, -1, 2]], [[0, 0, 1], [1, 1, 0], [-1, 1, 0]])
    turns = Rotation.from_matrix([np.array(rows) / np.linalg.norm(rows, axis=1, keepdims=True) for rows in frames])
    lower = (points[:, 1] > 14).astype(int)
    austenite = NICKEL._replace(name="Austenite")
    ferrite = NICKEL._replace(name="Iron bcc (old)", cell=(2.87, 2.87, 2.87, 90, 90, 90), space_group=229)
    return MadeMap(
        STEP * points,
        noisy(turns[lower], np.random.default_rng(0), 0.3, CUBIC),
        1 + lower,
        (austenite, ferrite),
        (30, 40),
    )


@pytest.mark.parametrize("write", [ang, ctf])
def test_phases_find_their_structures(run, write):
    text = write(steel())
    name = f"map.{write.__name__}"
    run = partial(run, map_axes="x,y")
    (row,), done = run(text, name=name)
    assert (row["phase_minus"], row["phase_plus"]) == ("Austenite", "Iron bcc (old)")
    assert re.fullmatch(r"\(111\) \|\| \((110|101|011)\)", row["terrace"].replace("-", ""))
    assert done.map.phases["Iron bcc (old)"] == {"structure": "Fe-bcc", "a": 2.87, "b": 2.87, "c": 2.87}
    # No error of an orientation explains a misfit.
    assert int(run(text, name=name, orientation_error=3)[0][0]["arrays"]) >= 2
    assert run(text, name=name, phases={"AUSTENITE": "Fe-fcc", 2: "Fe-bcc"})[0] == [row]
    assert run(text, "Fe-fcc", name=name)[0] == [row]
    with pytest.raises(InputError, match="has the cell of Mg"):
        run(text, "Fe-fcc", "Fe-bcc", "Mg", name=name)
    (other,) = run(text, "Fe-bcc", "Ni", name=name)[0]
    assert (other["phase_minus"], float(other["score"])) == ("Iron bcc (old)", pytest.approx(float(row["score"])))
    assert float(other["y1"]) == float(row["y2"])


def test_whose_lattice_parameters_count(run, tmp_path):
    def edge(*structures, text=SMALL_TEXT, **options):
        return run(text, *structures, **options)[1].map.crystals["Nickel"].parameters[0]

    copper_edge = load_crystal("Cu").parameters[0]
    assert [edge(), edge("Cu"), edge("Cu", lattice="structure")] == pytest.approx([3.6, 3.6, copper_edge])
    assert edge(Job.from_structures("Cu", "Cu", minus={"a": 3.7}, plus={"a": 3.7})) == pytest.approx(3.7)
    assert edge("Cu", text=SMALL_TEXT.replace("3.6;3.6;3.6", "5;5;5")) == pytest.approx(copper_edge)
    load_crystal("Cu").to_structure().to(str(tmp_path / "My alloy.cif"))
    assert run(SMALL_TEXT.replace("Nickel", "My alloy"))[1].map.crystals["My alloy"].formula == "Cu"


def test_an_unknown_phase_is_left_out_and_nothing_grows_across_it(run):
    made, _ = twinned()
    x = made.points[:, 0] / STEP
    phase = np.select([np.abs(x - 29.5) < 1, x > 87], [2, 7], 1)
    sigma = HeaderPhase("Sigma", (8.8, 8.8, 4.5, 90, 90, 90), edax_symmetry=42, oxford_laue=5, space_group=136)
    rows, done = run(ctf(replace(made, phase=phase, phases=(NICKEL, sigma))))
    assert said(done, "120 points of the phase 'Sigma'")
    assert said(done, "120 of a phase that the header does not list")
    assert len(twin_rows(rows)) == 6
    assert not any(abs(float(row["x1"]) / STEP - 29.5) + abs(float(row["x2"]) / STEP - 29.5) < 4 for row in rows)


HEAD = SMALL_TEXT[: SMALL_TEXT.index("BS\n") + 3]
BODY = SMALL_TEXT.removeprefix(HEAD)
SAVED = {
    "decimal commas": SMALL_TEXT.replace(".", ","),
    "Windows": "\ufeff" + SMALL_TEXT.replace("\n", "\t\r\n") + "\r\n\x1a",
    "old Mac": SMALL_TEXT.replace("\n", "\r"),
    "spaces": SMALL_TEXT.replace("\t", "    "),
    "blank lines": SMALL_TEXT.replace("\n", "\n\n"),
    "a column of text": HEAD.replace("BS\n", "BS\tNote\n") + BODY.replace("\n", "\tgood\n"),
    "another order of columns": HEAD[: HEAD.index("Phase\tX")]
    + re.sub(r"(?m)^(\S+)\t(.*)$", r"\2\t\1", SMALL_TEXT[HEAD.index("Phase\tX") :]),
    "a wrong header": re.sub(r"(XStep|XCells)\t.*", r"\1\t7", SMALL_TEXT),
    "a stray and a repeated point": SMALL_TEXT + BODY.split("\n")[3] + "\n1\t9e5\t1\t8\t0\t1\t2\t3\t0.4\t150\t200\n",
}


@pytest.mark.parametrize("name", SAVED)
def test_maps_as_they_are_saved(run, name):
    assert run(SAVED[name])[0] == run(SMALL_TEXT)[0]


def test_encodings_and_names(run):
    text = SMALL_TEXT.replace("Nickel", "Nickel \u00e9")
    clean = run(text)[0]
    assert clean[0]["phase_minus"] == "Nickel \u00e9"
    for encoding, name in (("utf-16", "MAP.CTF"), ("cp1252", "map.txt")):
        assert run(text, encoding=encoding, name=name)[0] == clean
    assert run(SMALL_TEXT.replace("Nickel", "=cmd|nickel"))[0][0]["phase_plus"] == "'=cmd|nickel"


def test_positions_that_are_rounded_or_in_another_order(run):
    made, normals = twinned()
    rows = run(ctf(replace(made, points=made.points * 0.00192 / STEP - 3)))[0]
    assert sum(row["sigma_3d"] == "3" and row["arrays"] == "0" for row in rows) == 6
    order = np.random.default_rng(0).permutation(len(made.phase))[100:]
    shuffled = replace(made, points=made.points[order], orientations=made.orientations[order], phase=made.phase[order])
    check_twins(run(ctf(shuffled))[0], normals, "111", OXFORD_AXES)


@pytest.mark.parametrize("kind", ["ang", "ctf", "crc"])
def test_what_is_left_of_a_file_that_is_cut_off(run, tmp_path, kind):
    path = written(kind, twinned(axes=FORMATS.get(kind, OXFORD_AXES))[0], tmp_path)
    whole = twin_rows(run(path)[0])
    path.write_bytes(path.read_bytes()[: int(path.stat().st_size * 0.53) + 3])
    rows, done = run(path)
    assert [row["terrace"] for row in twin_rows(rows)][:3] == [row["terrace"] for row in whole if row["tile"][1] == 0]
    assert said(done, "The header gives 5,400 points") and said(done, "cut off")


def test_damaged_rows_and_a_wrong_header_are_reported(run):
    lines = SAVED["a wrong header"].split("\n")
    lines[14] = "N/A" + lines[14][1:]
    lines[40] = lines[40].replace("\t8\t", "\t")
    lines[70] = lines[70][:12] + "\0\0?" + lines[70][15:]
    lines[90] = "\t".join([*lines[90].split("\t")[:5], "nan", "1e30", "1", "0", "0", "0"])
    rows, done = run("\n".join(lines))
    assert [(row["status"], row["arrays"]) for row in rows] == [(r["status"], r["arrays"]) for r in run(SMALL_TEXT)[0]]
    assert said(done, "4 rows, from line 15 on")
    assert said(done, "a step of 7, and the rows one of 0.25")


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("", {}, "is empty"),
        (HEAD, {}, "no row"),
        ("\0\1\2" * 500, {"name": "map.ang"}, "no row"),
        (BODY, {}, "lacks the headings"),
        (SMALL_TEXT.replace("Phases\t1", "Phases\t2"), {}, "counts 2 phases"),
        (SMALL_TEXT.replace("\t8\t0\t", "\t"), {}, "9 numbers under 11 headings"),
        (SMALL_TEXT + BODY, {}, "several slices"),
        (HEAD + "".join(BODY.splitlines(True)[:32]), {}, "one line"),
        (ctf(replace(SMALL, points=np.random.default_rng(0).random((1024, 2)))), {}, "not lie on a square"),
        (ctf(SMALL.without(True)), {}, "No point of the map is indexed"),
        (ctf(replace(SMALL, orientations=SMALL.orientations[[0] * 1024])), {}, "shows no boundary"),
        (SMALL_TEXT.replace("Nickel", "Unobtainium"), {}, "--phase 1=my.cif"),
        (SMALL_TEXT.replace("3.6;3.6;3.6", "4.2;4.2;4.2"), {}, "No structure is known"),
        (SMALL_TEXT, {"phases": {1: "Mg"}}, "cannot be Mg: its cell"),
        (SMALL_TEXT, {"phases": {"Copper": "Cu"}}, "no phase 'Copper'"),
        (ctf(twinned((1, 1), 9, MAGNESIUM)[0]).replace("5.2", "8.7"), {"phases": {1: "Al2O3"}}, "more symmetry"),
        (SMALL_TEXT, {"angles": "radians"}, "--angles degrees"),
        (SMALL_TEXT, {"map_axes": "x,z"}, "map's x and y"),
        (SMALL_TEXT, {"trace": [1, 0]}, "Leave it out"),
        (SMALL_TEXT, {"minus.a": 3}, "need a structure"),
        (SMALL_TEXT, {"name": "map.osc"}, "Export the map"),
        ("[Job]\n", {"name": "map.cpr"}, "map.crc is missing"),
        ("\x89HDF\r\n\x1a\n" + "\0" * 99, {"name": "map.h5", "encoding": "latin-1"}, "damaged, cut off"),
    ],
    ids=lambda value: str(value)[:15],
)
def test_bad_maps_are_refused_before_anything_is_written(run, tmp_path, text, options, message):
    with pytest.raises(InputError, match=re.escape(message)):
        run(text, **options)
    assert len(list(tmp_path.iterdir())) == 1


def test_a_crc_of_another_project_and_the_limit_of_size(run, tmp_path, monkeypatch):
    write_channel(SMALL, tmp_path / "map.cpr")
    text = (tmp_path / "map.cpr").read_text()
    for fields in ("Count=6", "Count=8\nField8=13"):
        (tmp_path / "map.cpr").write_text(text.replace("Count=7", fields))
        with pytest.raises(InputError, match="of one project"):
            run(tmp_path / "map.cpr")
    monkeypatch.setattr(scan, "MAX_POINTS", 1000)
    with pytest.raises(InputError, match="over 1,000 points"):
        run(SMALL_TEXT)


def test_the_output_is_a_table_that_gives_itself_again(run, tmp_path):
    rows, done = run(SMALL_TEXT, "Ni", lattice="structure")
    again = read_rows(screen(done.output, "Ni", output=tmp_path / "again.csv").output)
    names = ("terrace", "arrays", "cost", "chance", "dip", "arrays_set_apart")
    assert [[row[name] for name in names] for row in again] == [[row[name] for name in names] for row in rows]
