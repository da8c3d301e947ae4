"""Every computed figure, by the name of its file."""

from collections.abc import Callable
from functools import partial

from matplotlib.figure import Figure

from interface_gfbe.report.figures.sheet import MARGIN
from interface_gfbe.report.figures.style import house_style
from interface_gfbe.report.plots import plot
from paper import cases, fixed_figures, free_figures

# In inches from the top of each kind of picture: a row that has room for a remark.
_FREE_ROW = {"relief": 3.7, "dichromatic": 4.0}
_EXAMPLES_WITH_UNSOURCED_PARAMETERS = ("broad-face", "side-face")


def _standard_picture(example: str, kind: str) -> Figure:
    """Draw one of the package's own pictures of an example, with the caveat that its lattice parameters need."""
    sheet = plot(cases.solved(example), kind)
    if example in _EXAMPLES_WITH_UNSOURCED_PARAMETERS:
        sheet.footnote(cases.UNSOURCED, left=sheet.get_figwidth() - MARGIN, top=_FREE_ROW[kind], ha="right")
    return sheet


FIGURES: dict[str, Callable[[], Figure]] = {
    "twin": fixed_figures.twin,
    "au-pd": fixed_figures.au_pd,
    "ratio": free_figures.ratio,
    "broad-face": free_figures.broad_face,
    "side-face": free_figures.side_face,
    "twin-dichromatic": partial(_standard_picture, "twin", "dichromatic"),
    "au-pd-9-10-dichromatic": partial(_standard_picture, "au-pd-9-10", "dichromatic"),
    "broad-face-dichromatic": partial(_standard_picture, "broad-face", "dichromatic"),
    "side-face-dichromatic": partial(_standard_picture, "side-face", "dichromatic"),
    "broad-face-relief": partial(_standard_picture, "broad-face", "relief"),
    "side-face-relief": partial(_standard_picture, "side-face", "relief"),
}


def draw(name: str) -> Figure:
    """Draw one of ``FIGURES`` in the house style."""
    with house_style():
        return FIGURES[name]()
