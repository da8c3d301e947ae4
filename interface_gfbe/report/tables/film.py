"""A film of finite thickness in sentences and in a table."""

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.crystal.slip_systems import FROM_GEOMETRY, FROM_USER
from interface_gfbe.report.tables.phrases import row_numbers
from interface_gfbe.report.tables.table import Table, number
from interface_gfbe.results.film import Film, seen_spacings
from interface_gfbe.results.result import Result
from interface_gfbe.solver.networks import LineArray, Network

# In degrees. A line this near to perpendicular to its Burgers vector is called an edge.
EDGE_TOLERANCE = 3.0
# Principal strains that differ by less than this fraction of the larger are given as one.
SAME_STRAIN_FRACTION = 0.005

_GROWTH_WORDS = {"flat": "A flat film", "islands": "A film of merged islands", "annealed": "An annealed film"}


def _length_text(length: float) -> str:
    return f"{length:.1f}" if length < 1000 else f"{length:.0f}"


def _percent(strain: float) -> str:
    return f"{100 * strain + 0.0:.3g}%"


def _strain_text(strain: Array) -> str:
    """Return a (2, 2) strain as one percentage, or as its two principal values."""
    low, high = np.linalg.eigvalsh(strain).round(12)
    if high - low <= SAME_STRAIN_FRACTION * max(abs(low), abs(high)):
        return _percent((low + high) / 2)
    return f"{_percent(low)} and {_percent(high)}"


def _misfit_lines(film: Film, network: Network) -> tuple[LineArray, ...]:
    """Return the arrays that are not steps of the substrate."""
    return network.arrays[: len(network.arrays) - film.step_arrays]


def _lines_phrase(lines: tuple[LineArray, ...]) -> str:
    """Return a phrase such as "60 degree dislocations, 263.0 angstrom apart"."""
    characters = sorted({round(array.character) for array in lines if array.character is not None})
    kind = "mixed" if characters[-1] < 90 - EDGE_TOLERANCE else "edge and mixed"
    if characters[0] >= 90 - EDGE_TOLERANCE:
        kind = "edge"
    elif characters[-1] - characters[0] <= EDGE_TOLERANCE:
        kind = f"{np.mean(characters):.0f} degree"
    spacings = list(dict.fromkeys(map(_length_text, np.sort(seen_spacings(lines)))))
    apart = " and ".join(spacings) if len(spacings) < 3 else f"{spacings[0]} to {spacings[-1]}"
    return f"{kind} dislocations, {apart} angstrom apart"


def film_headline(result: Result) -> str:
    """Return the sentences that describe the film of a result, without one on how sure they are."""
    film = result.film
    assert film is not None
    substrate, grown = (side.crystal.name for side in result.reference.sides)
    subject = (
        f"{_GROWTH_WORDS[film.growth]} of {grown}, {film.thickness:.10g} angstrom thick, on "
        f"{result.reference.minus.terrace_label} of {substrate}"
    )
    if not film.misfit.any():
        sentences = [f"{subject} needs no lines, since it has no misfit."]
    elif film.critical_thickness is None:
        sentences = [f"{subject} is coherent, strained by {_strain_text(film.strain)}: no line can relieve that."]
    elif film.is_coherent:
        sentences = [
            f"{subject} is coherent, strained by {_strain_text(film.strain)}.",
            f"Its critical thickness is {_length_text(film.critical_thickness)} angstrom.",
        ]
    else:
        onset = f"Its critical thickness is {_length_text(film.critical_thickness)} angstrom."
        sentences = [
            f"{subject} holds {_lines_phrase(_misfit_lines(film, result.best))}.",
            f"They relieve {film.relaxation:.0%} of the misfit, and leave a strain of {_strain_text(film.strain)}.",
            onset if film.critical_thickness else "Lines lower its energy from the first layer on.",
        ]
    if round(film.tilt, 3):
        bound = "up to " if film.tilt_is_limit else ""
        sentences.append(f"The film is tilted by {bound}{film.tilt:.3f} degrees.")
    return " ".join(sentences)


def flat_film_sentence(result: Result) -> str | None:
    """Return what a result of two thick crystals says if a flat film would get other lines, and otherwise None."""
    if result.flat_film_lines is None:
        return None
    return (
        f"A flat film of {result.reference.plus.crystal.name} gets other lines: {result.flat_film_lines}. For those, "
        "give film.thickness (--film-thickness)."
    )


def _tilt_text(film: Film, network: Network) -> str:
    """Return the tilt with its direction, and the part of it that the substrate's steps give."""
    if not film.tilt:
        return "none"
    direction = network.describe_direction("toward", film.tilt_toward)["toward_minus_nearest"]
    about = "about " if round(direction["angle"], 1) else ""
    text = f"{film.tilt:.4f} deg, with the film's normal leaning toward {about}{direction['indices']} of minus"
    if film.step_arrays and not film.is_coherent:
        return f"{text}; the steps alone give {film.step_tilt:.4f} deg"
    return text


def _facts(film: Film, network: Network) -> list[tuple[str, str]]:
    """Return the labels and values at the head of the film's table."""
    critical = "none" if film.critical_thickness is None else f"{_length_text(film.critical_thickness)} A"
    elasticity = "anisotropic" if film.poisson is None else f"isotropic, with Poisson's ratio {film.poisson:g}"
    facts = [
        ("critical thickness", critical),
        ("misfit", _strain_text(film.misfit)),
        ("strain left", f"{_strain_text(film.strain)} in the plane, {_percent(film.normal_strain)} along the normal"),
        ("tilt", _tilt_text(film, network)),
        ("elasticity", elasticity),
    ]
    if film.slip_source is not None:
        sources = {FROM_GEOMETRY: "guessed from the lattice", FROM_USER: "as given"}
        facts.append(("slip systems", sources.get(film.slip_source, f"of the {film.slip_source} structure")))
    return facts


def film_tables(result: Result) -> list[Table]:
    """Return the film's strain and tilt, with the slip system of each array; or nothing if there is no film."""
    film = result.film
    if film is None:
        return []
    network = result.best
    facts = _facts(film, network)
    remark = "A positive strain is a tension."
    if film.step_arrays:
        which = "array is" if film.step_arrays == 1 else f"{film.step_arrays} arrays are"
        remark += f" The network's last {which} the steps of the substrate."
    if not any(film.slip_systems):
        return [Table("Film", facts, remark=remark)]

    lines = _misfit_lines(film, network)
    columns = {
        "": row_numbers(len(lines)),
        "slip system": [label or "" for label in film.slip_systems[: len(lines)]],
        "spacing/A": [number(array.spacing, 1) for array in lines],
        "with all parallel lines/A": [number(spacing, 1) for spacing in seen_spacings(lines).tolist()],
    }
    return [Table.from_columns("Film", columns, facts=facts, remark=f"Indices are those of plus. {remark}")]
