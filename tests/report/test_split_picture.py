"""The split pattern in the table, the picture and the report."""

import numpy as np
import pytest
from pictured import label_faults

from interface_gfbe import InputError, plot, solve
from interface_gfbe.report.page import report_html
from interface_gfbe.report.plots import kinds_of

CUBIC = {"relationship": "cube-on-cube", "terrace": "111", "runners_up": 0}


@pytest.mark.parametrize("keys", [{}, {"fault_energy": 0.3}, {"inclination": 3}])
def test_the_shaded_area_is_the_faulted_share(keys):
    result = solve("Cu", "Ni", **CUBIC, **keys)
    figure = plot(result, "split", window=(900, 900))
    (shading,) = [artist for artist in figure.axes[0].collections if artist.get_gid() == "faults"]
    corners = [path.vertices for path in shading.get_paths()]
    area = sum(abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2 for x, y in map(np.transpose, corners))
    assert area / 900**2 == pytest.approx(result.split().fault_share, abs=0.015)
    assert label_faults(plot(result, "split")) == []


def test_the_table_and_the_report_show_it_only_where_lines_split():
    split, whole = (solve("Cu", "Ni", **CUBIC | {"terrace": terrace}) for terrace in ("111", "001"))
    assert "50% faulted, fully open" in " ".join(repr(split).split())
    assert 'id="split-picture"' in report_html(split)
    assert "partials" not in repr(whole)
    assert "split" not in kinds_of(whole)
    assert "no other registry" in repr(solve(whole.job, fault_energy=0.1))
    assert any("no other registry" in " ".join(text.get_text().split()) for text in plot(whole, "split").texts)
    with pytest.raises(InputError, match="no offsets"):
        plot(split, "split", offsets=[0, 0, 0])
