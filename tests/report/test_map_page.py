"""The report of a map, in headless Chromium."""

import io
import tomllib

import numpy as np
import pytest
from browser import chromium
from made_maps import STEP, ctf, twin_rows, twinned
from measurements import cubic_map, read_rows, table_text
from PIL import Image

from interface_gfbe import InputError, Screening, screen, solve, write_report
from interface_gfbe.cli.main import main
from interface_gfbe.report.map_page import map_html

MARKUP = "=Nickel</script><img src=x onerror='document.title=1'><!--\"\\"


def gfbe(*words):
    with pytest.raises(SystemExit) as stop:
        main([str(word) for word in words])
    return stop.value.code


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """The page and the rows of twins with a twist, in a file whose phase is named in markup."""
    folder = tmp_path_factory.mktemp("map")
    source = folder / "<b>&.ctf"
    source.write_text(ctf(twinned(twist=3)[0]).replace("Nickel", MARKUP))
    assert gfbe("screen", source, "-o", folder / "rows.csv", "--semicolons", "--report", folder / "map.html") == 0
    rows = read_rows(folder / "rows.csv", delimiter=";")
    return folder / "map.html", [{name: cell.replace(",", ".") for name, cell in row.items()} for row in rows]


def text(page, selector):
    return page.value(f"[...document.querySelectorAll('{selector}')].map(node => node.textContent)")


def place(page, row):
    """Where the middle of a row's stretch is on the screen, from its place on the map of 90 by 60 points."""
    box = page.value("document.querySelector('#map image').getBoundingClientRect().toJSON()")
    x, y = ((float(row[f"{axis}1"]) + float(row[f"{axis}2"])) / 2 / STEP + 0.5 for axis in "xy")
    return box["left"] + box["width"] * x / 90, box["top"] + box["height"] * y / 60


def check_drawing_and_clicks(page, rows, twins):
    """Every stretch is drawn, the twins in red, and a click on a long one shows its row."""
    assert page.value("document.querySelectorAll('#map line[data-row]').length") == len(rows)
    pixels = np.asarray(Image.open(io.BytesIO(page.screenshot())).convert("RGB"), dtype=int)
    for row in twins:
        x, y = place(page, row)
        near = pixels[int(y) - 2 : int(y) + 3, int(x) - 2 : int(x) + 3]
        assert (near[..., 0] - near[..., 1]).max() > 150
    for row in [row for row in rows if float(row["length"]) > 12 * STEP]:
        page.drag(*[place(page, row)] * 2, moves=1)
        assert text(page, "#boundary h2") == [f"Row {row['row']}, of boundary {row['boundary']}"]
        assert len(text(page, "#arrays tbody tr")) == int(row["arrays"] or 0)


def check_network(page, row):
    """A link opens on a row, whose table, plan view and job agree with the output."""
    page.value(f"location.hash = '#row-{row['row']}'")
    page.wait_for(f"document.getElementById('number').value == {row['row']}")
    assert text(page, "#arrays td:nth-child(2)")[:3] == [row[f"burgers_{i}"] for i in (1, 2, 3)]
    # The lines are drawn at their spacing on the scale of the bar, and at their angle to the trace.
    ends = "[...document.querySelectorAll('#network line%s')]"
    ends += ".map(line => ['x1', 'y1', 'x2', 'y2'].map(end => +line.getAttribute(end)))"
    first, second = np.array(page.value(ends % '[data-array="1"]')[:2])
    bar = page.value(ends % "")[-1]
    scale = float(text(page, "#network text")[0].split()[0]) / (bar[2] - bar[0])
    assert np.linalg.norm(first[:2] - second[:2]) * scale == pytest.approx(float(row["spacing_1"]))
    line, normal = ([float(row[name.format(axis)]) for axis in "xyz"] for name in ("line_{}_1", "plane_{}"))
    trace = [float(row["trace_x"]), float(row["trace_y"]), 0]
    way = first[2:] - first[:2]
    assert way / np.linalg.norm(way) == pytest.approx([np.dot(line, trace), -np.cross(trace, line) @ normal], abs=1e-5)
    result = solve(tomllib.loads(text(page, "#job")[0]), alternatives=0, runners_up=0)
    assert result.best.cost == pytest.approx(float(row["cost"]), rel=1e-5)


def check_zoom_and_drag(page, row, twins):
    """After a zoom and a drag, a click still finds its boundary, and the drag leaves ``row`` chosen."""
    start = place(page, twins[3])
    page.call("Input.dispatchMouseEvent", type="mouseWheel", x=start[0], y=start[1], deltaX=0, deltaY=-100)
    page.wait_for("document.getElementById('map').viewBox.baseVal.width < 900")
    page.drag(start, (start[0] + 40, start[1] - 30))
    assert place(page, twins[3]) == pytest.approx((start[0] + 40, start[1] - 30), abs=1.5)
    assert page.value("location.hash") == f"#row-{row['row']}"
    page.drag(*[place(page, twins[3])] * 2, moves=1)
    assert page.value("location.hash") == f"#row-{twins[3]['row']}"


def check_totals(page, rows, twins):
    """The twins head the totals, and with them shown alone, Next goes from the fourth twin to the fifth."""
    name, boundaries, stretches, length, share, *_ = text(page, "#totals tbody tr:first-child td")
    total = sum(float(row["length"]) for row in twins)
    assert (name, boundaries, stretches) == ("{111} || {111}, \u03a33 ({111} twin)", "6", "6")
    assert text(page, "#names tbody td")[:2] == ["{111} twin", "6"]
    page.value("colouring.value = 'IPF X'; colouring.dispatchEvent(new Event('change'))")
    assert page.value("document.querySelector('#map image:not(.hidden)').dataset.colouring") == "IPF X"
    page.value("colouring.value = 'IPF Z'; colouring.dispatchEvent(new Event('change'))")
    assert float(length) == pytest.approx(total, abs=0.1)
    assert float(share) == pytest.approx(100 * total / sum(float(row["length"]) for row in rows), abs=0.1)
    page.value("document.querySelector('#totals button').click(); document.getElementById('next').click()")
    assert page.value("location.hash") == f"#row-{twins[4]['row']}"


def test_each_boundary_leads_to_its_network(made, tmp_path):
    path, rows = made
    twins = twin_rows(rows)
    with chromium(tmp_path, webgl=False) as page:
        page.open(path)
        check_drawing_and_clicks(page, rows, twins)
        check_network(page, twins[2])
        check_zoom_and_drag(page, twins[2], twins)
        check_totals(page, rows, twins)

        assert page.value("document.title") == "<b>&.ctf: boundaries and their networks"
        assert MARKUP in text(page, "#boundary")[0] and MARKUP in text(page, "li")[0]
        assert page.value("document.querySelectorAll('img, b').length") == 0
        assert (page.errors, page.requests) == ([], [path.as_uri()])


def test_what_cannot_be_reported(made, tmp_path):
    source = made[0].with_name("<b>&.ctf")
    table = tmp_path / "table.csv"
    table.write_text(table_text(cubic_map(3)))
    for words in (
        (table, "Ni", "--report", tmp_path / "a.html"),
        (source, "--report", made[0]),
        (source, "--report", source),
    ):
        assert gfbe("screen", *words, "-o", tmp_path / "out.csv") == 2
    assert list(tmp_path.iterdir()) == [table]
    done = Screening.from_dict(screen(source, output=tmp_path / "out.csv").as_dict())
    write_report(done, tmp_path / "again.html")
    assert (tmp_path / "again.html").read_text("utf-8").count("<line data-row") == done.rows
    done.output.write_text(done.output.read_text()[:2000])
    with pytest.raises(InputError, match="changed since the screen"):
        map_html(done)
