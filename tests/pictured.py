"""Results of every awkward kind for the tests of pictures, and a check of a figure's labels."""

from functools import cache
from itertools import combinations

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text

from interface_gfbe.job.examples import example_job
from interface_gfbe.report.figures.style import house_style
from interface_gfbe.workflow.solve import list_modes, solve

PAPER = ("twin", "au-pd-9-10", "broad-face", "side-face")
AWKWARD = {
    "no arrays": lambda: solve(example_job("twin"), tilt=0),
    "pure steps": lambda: solve(example_job("twin"), tilt=0, inclination=6),
    "a wall": lambda: solve(example_job("twin"), tilt=0, inclination=90),
    "steep": lambda: solve(example_job("twin"), twist=1, inclination=-80),
    "five arrays": lambda: solve("Al2O3", "Nb", planes=["0001", "111"], directions=["10-10", "1-10"], twist=1, tilt=1),
    "unequal": lambda: solve(example_job("twin"), tilt=0.001, twist=0.002, inclination=20),
    "a hair of twist": lambda: solve("Cu", "Cu", relationship="cube-on-cube", twist=1e-5),
    "no CSL": lambda: solve(example_job("mg-twin")),
    "Sigma 1009": lambda: solve("Cu", "Cu", axis="001", sigma=1009, terrace="001", twist=0.05, max_burgers=1),
    "over the rim": lambda: solve(example_job("broad-face"), max_rotation=40),
    "a region": lambda: solve(example_job("side-face"), parallel=None),
    "isolated": lambda: solve(example_job("habit-ti6246")),
    "no solution": lambda: solve(example_job("twin"), use=[{"b": [0, 0, 2.03227], "h": 3.04841}]),
    "no modes": lambda: solve(example_job("twin"), max_burgers=0.1, max_step=0.1),
    "only modes": lambda: list_modes(example_job("mg-twin"), max_burgers=22, max_step=45),
}


@cache
def result(name):
    """Return one of ``AWKWARD`` or a solved example job. Each is solved once."""
    return AWKWARD[name]() if name in AWKWARD else solve(example_job(name))


def drawn_labels(figure):
    """Return each text that drawing the figure puts on it, with its box in pixels."""
    seen = {}
    original = Text.draw

    def recording(text, renderer):
        if text.get_visible() and text.get_text().strip():
            seen[id(text)] = text.get_text(), Text.get_window_extent(text, renderer)
        original(text, renderer)

    Text.draw = recording
    try:
        with house_style():
            FigureCanvasAgg(figure).draw()
    finally:
        Text.draw = original
    return list(seen.values())


def label_faults(figure):
    """Return the pairs of labels that overlap, and then the labels that leave the figure."""
    labels = [(text, box.padded(-0.5)) for text, box in drawn_labels(figure)]
    assert labels
    overlapping = [(a, b) for (a, first), (b, second) in combinations(labels, 2) if first.overlaps(second)]
    outside = [text for text, box in labels if figure.bbox.count_contains(box.corners()) < 4]
    return overlapping + outside


def part(figure, gid):
    """Return the artist to which a picture gives this ``gid``."""
    return figure.findobj(lambda artist: artist.get_gid() == gid)[0]
