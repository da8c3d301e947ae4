"""Screening a table: its answers, the forms in which tables come, and bad rows."""

import re

import numpy as np
import pytest
from measurements import CUBIC, HEADER, HEXAGONAL, cubic_map, disguised, euler, read_rows, table_text
from scipy.spatial.transform import Rotation

from interface_gfbe import InputError, Job, solve
from interface_gfbe.crystal.load import load_crystal
from interface_gfbe.workflow.measured import rank_references
from interface_gfbe.workflow.screen import screen

NICKEL = load_crystal("Ni")
ROWS = cubic_map(9)
CLEAN = table_text(ROWS)


@pytest.fixture
def run(tmp_path):
    """Screens the text of a table, by default as nickel. Returns the output's rows and the ``Screening``."""

    def screened(text, *crystals, encoding="utf-8", **options):
        (tmp_path / "in.csv").write_bytes(text.encode(encoding))
        done = screen(
            tmp_path / "in.csv", *crystals or [None if "phases" in options else NICKEL], force=True, **options
        )
        return read_rows(done.output), done

    return screened


def rotations(row):
    return [Rotation.from_euler("ZXZ", row[i : i + 3], degrees=True) for i in (0, 3)]


def titanium_rows(count):
    """Return rows of beta and alpha titanium near the Burgers relationship, on random planes."""
    rng = np.random.default_rng(1)
    rows = []
    c = np.array([1, 1, 0]) / np.sqrt(2)
    a = np.array([-1, 1, 1]) / np.sqrt(3)
    for _ in range(count):
        alpha = Rotation.from_rotvec(0.01 * rng.normal(size=3)) * Rotation.from_matrix(
            np.array([a, np.cross(c, a), c]).T
        )
        minus, plus, normal = disguised(Rotation.identity(), alpha, rng.normal(size=3), rng, (CUBIC, HEXAGONAL))
        rows.append([*euler(minus), *euler(plus), *normal.tolist()])
    return rows


@pytest.mark.parametrize(
    ("names", "rows"), [(("Ni", "Ni"), cubic_map(24)), (("Ti-beta", "Ti-alpha"), titanium_rows(16))]
)
def test_each_row_has_the_answer_of_a_single_solve(run, names, rows):
    job = Job.from_structures(*names, angles="degrees", x_axis="a", alternatives=0, runners_up=0)
    written, done = run(table_text(rows), job)
    assert [int(row["row"]) for row in written] == list(range(1, len(rows) + 1))
    assert done.solved > len(rows) / 2
    assert done.solved + done.general == len(rows)
    for row, numbers in zip(written, rows, strict=True):
        single = job.with_keys(
            measured={"minus": {"euler": numbers[:3]}, "plus": {"euler": numbers[3:6]}, "normal": numbers[6:]}
        )
        result = solve(single)
        assert row["status"] == ("solved" if result.networks else "general")
        if not result.networks:
            continue
        best = result.best
        reference = result.reference
        to_sample = rank_references(single).references[0].to_sample
        assert row["terrace"] == " || ".join(side.terrace_label for side in reference.sides)
        assert ("cores" in row["message"]) == any("cores" in warning for warning in result.warnings)
        names = ("sigma_minus", "sigma_plus", "strain", "misorientation", "inclination", "cost", "Q", "arrays")
        expected = [*reference.sigma, reference.strain, best.misorientation, best.inclination, best.cost, best.Q]
        assert [float(row[name]) for name in names] == pytest.approx([*expected, len(best.arrays)], rel=1e-5, abs=1e-9)
        for i, array in enumerate(sorted(best.arrays, key=lambda array: array.spacing), 1):
            assert row[f"burgers_{i}"] == reference.minus.label(array.burgers)
            assert float(row[f"step_{i}"]) == pytest.approx(array.step_height, abs=1e-5)
            assert float(row[f"spacing_{i}"]) == pytest.approx(array.spacing, rel=1e-4)
            assert float(row[f"character_{i}"] or -1) == pytest.approx(array.character or -1, abs=1e-3)
            assert [float(row[f"line_{axis}_{i}"]) for axis in "xyz"] == pytest.approx(to_sample @ array.line, abs=1e-4)


def headed(pattern, sides, normal="nx,ny,nz"):
    """Return a line of headings. The pattern takes the name of an angle and the label of a side."""
    return ",".join([*(pattern.format(part, side) for side in sides for part in ("phi1", "Phi", "phi2")), normal])


BODY = CLEAN.partition("\n")[2]
SWAPPED = [[*row[3:6], *row[:3], *row[6:]] for row in ROWS]
FORMS = {
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "a separator line": "sep=;\r\n" + CLEAN.replace(",", ";").replace("\n", "\r\n"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": "# " + CLEAN.replace(",", "   "),
    "quoted decimal commas": "".join(
        '"' + line.replace(",", '";"').replace(".", ",").replace(";", ",") + '"\n' for line in CLEAN.split()
    ),
    "a title and blank rows": "Map 3, annealed,,,\n,,,,\n\n" + CLEAN.replace("\n", "\n,,,,,,,,\n\n"),
    "upper case": HEADER.upper().replace("_", " ") + "\n" + BODY,
    "units": HEADER.replace("us,", "us (deg),") + "\n" + BODY,
    "a row of units": HEADER + "\n" + "[°]," * 6 + ",,\n" + BODY,
    "Greek": "φ1 A,Φ A,φ2 A,φ1 B,Φ B,φ2 B,Normal X,Normal Y,Normal Z\n" + BODY,
    "numbered sides": "phi1_1,Phi_1,phi2_1,phi1_2,Phi_2,phi2_2,N_x,N_y,N_z\n" + BODY,
    "signs, plus first": table_text(SWAPPED, "phi1+,Phi+,phi2+,phi1-,Phi-,phi2-,nx,ny,nz"),
    "sides in a row above": table_text(SWAPPED, "Plus,,,Minus,,,Normal,,\nphi1,Phi,phi2,phi1,Phi,phi2,x,y,z"),
    "long labels": table_text(SWAPPED, headed("Side {1} {0}", "BA", "GB normal X,GB normal Y,GB normal Z")),
    "fields": headed("o{1}.{0}", "12", "gB.N.x,gB.N.y,gB.N.z") + "\n" + BODY,
    "units in camel case": headed("{0}Deg{1}", "12", "XNormal,YNormal,ZNormal") + "\n" + BODY,
    "numbered angles": "euler1_1,euler1_2,euler1_3,euler2_1,euler2_2,euler2_3,nx,ny,nz\n" + BODY,
    "repeated names, renamed by pandas": "phi1,Phi,phi2,phi1.1,Phi.1,phi2.1,nx,ny,nz\n" + BODY,
    "repeated names": "phi1,Phi,phi2,phi1,Phi,phi2,nx,ny,nz\n" + BODY,
    "another order": table_text([row[::-1] for row in ROWS], ",".join(HEADER.split(",")[::-1])),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "trailing commas": CLEAN.replace("\n", ",,\n") + "\x1a",
    "typographic minus": CLEAN.replace("-", "\u2212").replace(",", " , "),
    "accounting format": re.sub(r"-([\d.]+)", r"(\1)", CLEAN),
    "trailing minus": re.sub(r"-([\d.]+)", r"\1-", CLEAN),
    "full-width digits": HEADER + "\n" + BODY.replace("1", "\uff11"),
    "dashes for units": HEADER + "\n" + "-," * 8 + "-\n" + BODY,
    "two files joined": table_text(ROWS[:4]) + "# second scan\n" + table_text(ROWS[4:]),
}


@pytest.mark.parametrize("name", FORMS)
def test_tables_as_they_are_saved(run, name):
    assert run(FORMS[name])[0] == run(CLEAN)[0]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_encodings(run, encoding):
    text = table_text([[*row, "Prüfung"] for row in ROWS], HEADER.replace("us,", "us (°),") + ",note")
    written, done = run(text, encoding=encoding)
    assert written == run(text)[0]
    assert written[0]["note"] == "Prüfung"
    assert ["not UTF-8" in warning for warning in done.warnings] == ([True] if encoding == "cp1252" else [])


def test_one_stray_byte_does_not_garble_the_rest(tmp_path):
    text = table_text([[*ROWS[0], "Prüfung"]], HEADER + ",note")
    (tmp_path / "in.csv").write_bytes(b"20 \xb5m\n" + text.encode())
    assert read_rows(screen(tmp_path / "in.csv", NICKEL).output)[0]["note"] == "Prüfung"


def answers(written):
    return [(row["terrace"], pytest.approx(float(row["cost"] or 0), rel=1e-4)) for row in written if row["terrace"]]


def test_other_forms_of_orientation_and_chosen_columns(run):
    expected = [(row["terrace"], float(row["cost"])) for row in run(CLEAN)[0] if row["terrace"]]
    forms = {
        "qx qy qz qw": lambda r: r.as_quat(),
        "g11 g12 g13 g21 g22 g23 g31 g32 g33": lambda r: r.as_matrix().ravel(),
        "axis_x axis_y axis_z angle": lambda r: [*r.as_rotvec(), np.degrees(r.magnitude())],
    }
    for names, numbers in forms.items():
        header = ",".join(f"{side}_{name}" for side in ("left", "right") for name in names.split()) + ",nx,ny,nz"
        text = table_text([[x for r in rotations(row) for x in numbers(r.inv())] + row[6:] for row in ROWS], header)
        assert answers(run(text, convention="sample-to-crystal")[0]) == expected
        with pytest.raises(InputError, match="--convention"):
            run(text)
    assert answers(run(BODY, columns=range(1, 10))[0]) == expected
    assert answers(run(BODY.replace(",", ";").replace(".", ","), columns=range(1, 10))[0]) == expected
    assert answers(run("a,b,c,d,e,f,g,h,i\n" + BODY, columns=list("ABCDEFGHI"))[0]) == expected


def test_the_triangles_file_of_dream3d(run):
    def triangles(unit):
        comments = [f"1-3:    right hand average orientation (phi1, PHI, phi2 in {unit})"]
        comments += [f"4-6:    left hand average orientation (phi1, PHI, phi2 in {unit})", "7-9:    triangle normal"]
        rows = [" ".join(map(str, [*np.radians(row[:6]), *row[6:], 0.25])) for row in ROWS]
        return "\n".join([f"# Column {text}" for text in comments] + rows)

    written, _ = run(triangles("RADIANS"))
    assert answers(written) == [(row["terrace"], float(row["cost"])) for row in run(CLEAN)[0] if row["terrace"]]
    assert written[0]["surface_area"] == "0.25"
    assert "none is over 2 pi" in run(triangles("DEGREES"))[1].warnings[0]


TRIANGLES = """\
# Column 1-3:    right hand average orientation (phi1, PHI, phi2 in RADIANS)
# Column 4-6:    left hand average orientation (phi1, PHI, phi2 in RADIANS)
# Column 7-9:    triangle normal
# Column 8:      surface area
"""
WITH_PHASES = TRIANGLES + "# Column 9,10:   Left hand Phase Id, Right hand Phase Id\n# Phase: 1\n"
EXPORTED = " ".join([*(f"{s}_AvgEulerAngles_{i}" for s in "AB" for i in range(3)), "nx ny nz area\n"])


def spaced(rows):
    return "".join(" ".join(map(str, [*np.radians(row[:6]), *row[6:9], 0.25, *row[9:]])) + "\n" for row in rows)


@pytest.mark.parametrize(
    ("head", "options"),
    [
        (TRIANGLES, {}),
        (TRIANGLES.replace("hand average", "hand (outward) average"), {}),
        (TRIANGLES, {"columns": range(1, 10), "angles": "radians"}),
        (EXPORTED, {"angles": "radians"}),
    ],
)
def test_the_unindexed_feature_of_dream3d_is_no_grain(run, head, options):
    rows = [[0, 0, 0, 2, 0, 0, 0, 0, 1], [2, 0, 0, 0, -0.0, 0, 0, 0, 1], [1e-9, 0, 0, 2, 0, 0, 0, 0, 1]]
    written, _ = run(head + spaced(rows), **options)
    assert ["feature 0" in row["message"] for row in written] == [True, True, False]
    assert [row["status"] for row in written] == ["error", "error", "solved"]
    assert run(table_text(rows), angles="degrees")[1].solved == 3


def test_the_phases_of_a_triangles_file_follow_its_angles(run):
    rows = titanium_rows(4)
    unindexed = [*rows[0][:3], 0, 0, 0, 0, 0, 1, 2, 0]
    text = WITH_PHASES + spaced([*([*row, 2, 1] for row in rows), unindexed])
    plain = run(table_text(rows), "Ti-beta", "Ti-alpha", x_axis="a")[0]
    assert any(row["terrace"] for row in plain)
    for crystals, options in (((), {"phases": {2: "Ti-beta", 1: "Ti-alpha"}}), (("Ti-beta", "Ti-alpha"), {})):
        written, _ = run(text, *crystals, x_axis="a", **options)
        assert answers(written) == [(row["terrace"], float(row["cost"])) for row in plain if row["terrace"]]
        assert "phase 0" in written[4]["message"]
    assert "phase 0" in run(text.replace("hand ", "hand\u00a0"), x_axis="a")[0][4]["message"]
    assert "not read as phases" in run(text, columns=range(1, 10), angles="radians")[1].warnings[0]
    with pytest.raises(InputError, match="different phases"):
        run(text + spaced([[*rows[0], 1, 1]]))
    # With a phase, angles of 0 are a grain. Other columns at the end are no phases.
    assert run(WITH_PHASES + spaced([[0, 0, 0, 2, 0, 0, 0, 0, 1, 1, 1]]))[1].solved == 1
    assert run(TRIANGLES + spaced([[*ROWS[0], 0, 7]]))[1].solved == 1


@pytest.mark.parametrize("first", [1, 1234561, 123456789011, 10**20])
def test_long_ids_of_phases_stay_apart(run, first):
    text = table_text([[0, 0, 0, 0, 0, 0, 0, 0, 1, first, first + 1]], HEADER + ",phase_minus,phase_plus")
    row = run(text, phases={first: "Ag", str(first + 1): "Pd"})[0][0]
    silver, palladium = (load_crystal(name).parameters[0] / np.sqrt(2) for name in ("Ag", "Pd"))
    assert row["arrays"] == "2"
    assert float(row["spacing_1"]) == pytest.approx(silver * palladium / (silver - palladium), rel=1e-3)


def test_a_phase_cannot_have_two_structures(run):
    text = table_text([[*ROWS[0], "Co", "CO"]], HEADER + ",phase_minus,phase_plus")
    with pytest.raises(InputError, match="Co is given twice"):
        run(text, phases={"Co": "Ni", "CO": "Cu"})


def test_the_unit_of_angles_is_never_guessed_in_silence(run):
    radians = [[*np.radians(row[:6]), *row[6:]] for row in ROWS]
    assert "read as degrees" in run(CLEAN)[1].warnings[0]
    assert not run(CLEAN, angles="degrees")[1].warnings
    # One wild row does not turn a table of radians into degrees.
    for rows in (radians, [*radians, [99] * 9]):
        with pytest.raises(InputError, match="could be either"):
            run(table_text(rows))
    assert "in degrees?" in run(table_text([*radians, [99] * 9]), angles="rad")[0][-1]["message"]
    assert run(table_text(radians, HEADER.replace("us,", "us_rad,")))[1].solved == run(CLEAN)[1].solved
    with pytest.raises(InputError, match="should be radians"):
        run(CLEAN, angles="radians")
    with pytest.raises(InputError, match="some as radians"):
        run(table_text(ROWS, HEADER.replace("minus,", "minus (deg),").replace("plus,", "plus (rad),")))


def test_labels_that_name_no_side_are_taken_in_order_with_a_warning(run):
    header = headed("{1}_{0}", ["ferrite", "austenite"]) + ",phase_austenite,phase_ferrite"
    options = {"phases": {1: "Fe-bcc", 2: NICKEL}, "angles": "degrees"}
    written, done = run(table_text([[0, 0, 0, 45, 0, 0, 0, 0, 1, 2, 1]], header), **options)
    assert "Minus is read from ferrite_phi1" in done.warnings[0]
    plain = run(table_text([[0, 0, 0, 45, 0, 0, 0, 0, 1]]), "Fe-bcc", NICKEL, angles="degrees")[0]
    assert written[0]["burgers_1"] == plain[0]["burgers_1"] != ""


def test_unindexed_points_do_not_turn_radians_into_degrees(run):
    good = [*np.radians(ROWS[0][:6]), *ROWS[0][6:]]
    text = table_text([good, *[[12.56637] * 3 + good[3:]] * 2])
    with pytest.raises(InputError, match="could be either"):
        run(text)
    written, done = run(text, angles="radians")
    assert (done.solved, done.errors) == (1, 2)
    assert "not indexed" in written[1]["message"]


@pytest.mark.parametrize("names", ["phase_minus,phase_plus", "mineral1,mineral2", "Grain 1 phase,Grain 2 phase"])
def test_crystals_that_the_table_s_phases_contradict(run, names):
    text = table_text([[*ROWS[0], "Nb", "Cu"]], f"{HEADER},{names}")
    with pytest.raises(InputError, match="in that order"):
        run(text, "Cu", "Nb")
    assert "Nb and Cu, are read as Ni and Ni" in run(text)[1].warnings[0]


BAD_ROWS = {
    "1,2,3,4,5,x,0,0,1": "phi2_plus holds 'x'",
    "1,2,3,4,,6,0,0,1": "Phi_plus is empty",
    "#N/A,2,3,4,5,6,0,0,1": "'#N/A'",
    "nan,2,3,4,5,6,0,0,1": "'nan'",
    "1,2,3,4,5,6,1e999,0,1": "'1e999'",
    "1,2,3,4,5,6,0,0,0": "normal is zero",
    "1,2,3,720,5,6,0,0,1": "In plus: An angle is over a full turn",
    '1.5,2,3,4,5,6,"1,200",0,1': "thousands mark",
    "1,2,3": "3 cells for 9",
    "1,5,2,3,4,5,6,0,0,1": "10 cells for 9",
    '"1,2,3,4,5,6,0,0,1': "quotation mark",
    '1,2,3,4,5,6,0,0,1"': "nz holds",
    "1,2\x00,3,4,5,6,0,0,1": "Phi_minus holds",
    "7" * 250_000: "characters long",
}


def test_a_bad_row_gets_its_own_error_and_stops_nothing(run):
    good = BODY.split()[0]
    written, done = run(HEADER + "\n" + "".join(f"{good}\n{bad}\n" for bad in BAD_ROWS))
    assert (done.solved, done.errors) == (len(BAD_ROWS),) * 2
    for i, message in enumerate(BAD_ROWS.values()):
        assert written[2 * i]["cost"] == written[0]["cost"]
        assert written[2 * i + 1]["message"].startswith(f"Line {2 * i + 3}: ")
        assert message in written[2 * i + 1]["message"]
    assert run(HEADER + "\n1,2,3,720,5,6,0,0,1\n")[1].errors == 1


def test_text_cells_cannot_become_formulas(run):
    notes = ["=1+1", "+A1", "-A1", "@SUM(1)", "-2.5", '"two\nlines"', '"a ""b"", c"', "-1+2", "#7"]
    written, done = run(
        table_text([[note, 1, *row] for note, row in zip(notes, ROWS, strict=True)], "=note,area," + HEADER)
    )
    expected = ["'=1+1", "'+A1", "'-A1", "'@SUM(1)", "-2.5", "two\nlines", 'a "b", c', "'-1+2", "#7"]
    assert [row["'=note"] for row in written] == expected
    assert written[0]["input_area"] == "1"
    assert any(float(row["line_x_1"]) < 0 for row in written if row["terrace"])
    assert all(row["burgers_1"][-1] == "]" and " || " in row["terrace"] for row in written if row["terrace"])
    done = screen(done.output.with_name("in.csv"), NICKEL, force=True, semicolons=True)
    german = read_rows(done.output, delimiter=";")
    assert (german[4]["'=note"], german[0]["cost"]) == ("-2,5", written[0]["cost"].replace(".", ","))


def test_each_row_may_name_its_own_phases(run):
    rows = titanium_rows(4)
    swapped = [[*row[3:6], *row[:3], *(-x for x in row[6:]), "alpha", 1.0] for row in rows]
    text = table_text(
        [[*row, 1, "Alpha"] for row in rows] + swapped + [[*rows[0], 0, 1]], HEADER + ",phase_minus,phase_plus"
    )
    written, done = run(text, phases={1: "Ti-beta", "alpha": "Ti-alpha"}, x_axis="a")
    plain = run(table_text(rows), "Ti-beta", "Ti-alpha", x_axis="a")[0]
    assert [row["cost"] for row in written[:4]] == [row["cost"] for row in plain]
    assert [float(row["score"] or 0) for row in written[4:8]] == pytest.approx(
        [float(row["score"] or 0) for row in plain]
    )
    assert "'0' has no structure" in written[8]["message"]
    with pytest.raises(InputError, match="different phases"):
        run(text, "Ti-beta", "Ti-alpha", x_axis="a")
    named = run(table_text([[*row, "Nickel", "Ni"] for row in ROWS], HEADER + ",phase1,phase2"), phases=None)[0]
    assert [row["cost"] for row in named] == [row["cost"] for row in run(CLEAN)[0]]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("", {}, "is empty"),
        (HEADER + "\n\n", {}, "no rows"),
        (BODY, {}, "--columns"),
        ("PK\x03\x04", {}, "Export it as CSV"),
        (CLEAN.replace("nx", "trace"), {}, "no interface normal"),
        (headed("{1}{0}", ["", "mis_"]) + "\n" + BODY, {}, "--columns"),
        (headed("{0}{1}", "AB", ",".join(f"crystal normal {x}" for x in "xyz")) + "\n" + BODY, {}, "in the sample"),
        ("# Column 1-3: right hand average orientation\n# Column 8: trace angle\n" + BODY, {}, "one section"),
        (CLEAN.replace("nz", "nz,NX"), {}, "both named nx"),
        (CLEAN, {"columns": [1, 2, 3]}, "needs 9"),
        (CLEAN, {"columns": list("abcdefghi")}, "Check the names"),
        (CLEAN, {"form": "rodrigues"}, "no form"),
        (CLEAN, {"workers": 0}, "workers"),
        (CLEAN, {"phases": None}, "Name the crystals"),
        (CLEAN, {"twist": 2}, "natural.twist"),
        (CLEAN, {"count": 2}, "modes.count"),
        (CLEAN, {"normal": [0, 0, 1]}, "table gives this"),
        (CLEAN, {"max_edge": 1e4}, "max_edge"),
        (CLEAN, {"plus.structure": "Mg"}, "--x-axis"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_bad_tables_and_options_are_refused_before_anything_is_written(run, tmp_path, text, options, message):
    with pytest.raises(InputError, match=message):
        run(text, **options)
    assert [path.name for path in tmp_path.iterdir()] == ["in.csv"]


def test_no_file_is_replaced_unasked(run, tmp_path):
    output = run(CLEAN)[1].output
    output.write_text("mine")
    with pytest.raises(InputError, match="--force"):
        screen(tmp_path / "in.csv", NICKEL)
    assert output.read_text() == "mine"
    for target, message in (
        (tmp_path / "in.csv", "table itself"),
        (tmp_path, "not a plain file"),
        (output / "x", "Cannot write"),
    ):
        with pytest.raises(InputError, match=message):
            screen(tmp_path / "in.csv", NICKEL, output=target, force=True)
    with pytest.raises(InputError, match="does not exist"):
        screen(tmp_path / "none.csv", NICKEL)
