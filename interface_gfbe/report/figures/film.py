"""A film's strain against its thickness, with the critical thickness and the job's own film marked."""

import numpy as np
from matplotlib.figure import Figure

from interface_gfbe._arrays import Array
from interface_gfbe.errors import InputError
from interface_gfbe.job.schema.film import MIN_FILM_THICKNESS
from interface_gfbe.report.figures.palette import GREY, line_style
from interface_gfbe.report.figures.sheet import MARGIN, NARROW_WIDTH, Sheet
from interface_gfbe.report.figures.view import View
from interface_gfbe.report.figures.wording import interface_name
from interface_gfbe.results.film import Film
from interface_gfbe.workflow.film import strains_at

# The number of thicknesses at which the film is solved.
CURVE_POINTS = 70
# The axis runs from this fraction of the critical thickness, or of the film's if that is less,
THINNEST_FRACTION = 0.2
# to this many times the critical thickness, by which the strain has fallen to a few per cent of the misfit,
THICKEST_FACTOR = 100
# or to this many times the film's, if that is more.
BEYOND_FILM_FACTOR = 3
# Two principal strains are drawn as one if they never differ by more than this fraction of the misfit.
SAME_STRAIN_FRACTION = 0.005

_GROWTH_TITLES = {"flat": "a flat film", "islands": "a film of merged islands", "annealed": "an annealed film"}


def _thicknesses(film: Film) -> Array:
    """Return the thicknesses of the curve in angstrom. The critical one is among them, so that its corner is sharp."""
    onset = max(film.critical_thickness, MIN_FILM_THICKNESS) if film.critical_thickness is not None else film.thickness
    thinnest = max(THINNEST_FRACTION * min(onset, film.thickness), MIN_FILM_THICKNESS)
    thickest = max(THICKEST_FACTOR * onset, BEYOND_FILM_FACTOR * film.thickness)
    return np.unique([*np.geomspace(thinnest, thickest, CURVE_POINTS), onset, film.thickness])


def draw(view: View) -> Figure:
    """Draw the principal strains in the plane of the film, on a logarithmic axis of thickness."""
    result = view.result
    film = result.film
    if film is None:
        raise InputError("Only a film has this picture. Give film.thickness (--film-thickness).")
    thicknesses = _thicknesses(film)
    percentages = 100 * np.linalg.eigvalsh(strains_at(result.job, thicknesses))
    labels = ["lower principal strain", "higher principal strain"]
    if np.ptp(percentages, axis=1).max() <= 100 * SAME_STRAIN_FRACTION * film.largest_misfit:
        labels = ["strain, equal in all directions"]

    sheet = Sheet((NARROW_WIDTH, 3.9))
    sheet.title(f"{interface_name(result.job)}: {_GROWTH_TITLES[film.growth]}")
    panel = sheet.panel(left=0.85, top=0.4, width=4.6, height=2.5)
    panel.axhline(0, color=GREY, lw=0.5)
    entries = []
    for index, label in enumerate(labels):
        style = line_style(index)
        entries += panel.plot(thicknesses, percentages[:, index], color=style.colour, ls=style.dashes, label=label)
    own_strains = 100 * np.linalg.eigvalsh(film.strain)
    entries += panel.plot([film.thickness] * 2, own_strains, "ko", ms=4, label=f"this film, {film.thickness:.10g} Å")
    if film.critical_thickness:
        label = f"critical thickness, {film.critical_thickness:.1f} Å"
        entries.append(panel.axvline(film.critical_thickness, color=GREY, ls=":", lw=0.9, label=label))
    panel.set(xscale="log", xlim=thicknesses[[0, -1]], xlabel="thickness (Å)", ylabel="strain in the plane (%)")
    panel.xaxis.set_major_formatter("{x:g}")
    panel.tick_params(axis="x", which="minor", labelbottom=False)
    sheet.key(left=MARGIN, top=3.4, handles=entries, columns=2)
    return sheet
