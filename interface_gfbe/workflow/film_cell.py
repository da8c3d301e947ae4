"""How a cell of atoms differs when plus is a film: its thickness, its strain, and the lines that it needs."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import combinations

import numpy as np

from interface_gfbe.errors import InputError
from interface_gfbe.job.job import Job, blame, settings_of
from interface_gfbe.results.result import Result
from interface_gfbe.solver.line_cost import LineCost
from interface_gfbe.solver.networks import Network

# Arrays have the same spacing and direction if their densities differ by less than this fraction.
SAME_DENSITY_FRACTION = 1e-9
# In angstrom. Mean Burgers vectors and steps that differ by less than this are equal.
SAME_MEAN_MODE = 1e-9


def refuse_unfit_keys(job: Job) -> None:
    """Refuse the keys of [atoms] that would take away a film's free surface or its thickness."""
    settings = settings_of(job)
    keys = settings.atoms
    if keys.boundary == "periodic":
        with blame(job, "atoms", "boundary"):
            raise InputError("A film has a free surface, and so one interface. Leave this key out, or film.thickness.")
    if keys.sheets is not None:
        with blame(job, "atoms", "sheets"):
            raise InputError("film.thickness already says how thick plus is. Leave one of them out.")
    if keys.thickness is not None and keys.thickness[1] not in (keys.thickness[0], settings.film.thickness):
        with blame(job, "atoms", "thickness"):
            raise InputError("film.thickness already says how thick plus is. Give one value, for the substrate.")


def strained_crystal(job: Job) -> str:
    """Return ``atoms.strained``. Its default for a film is "plus", since a thick substrate takes no strain."""
    settings = settings_of(job)
    is_default = "strained" not in settings.atoms.model_fields_set
    return "plus" if is_default and settings.film.thickness is not None else settings.atoms.strained


@contextmanager
def advice_on_size(result: Result) -> Iterator[None]:
    """Add what makes a film's cell smaller to an ``InputError`` from the block, if the result has a film."""
    try:
        yield
    except InputError as error:
        if result.film is None:
            raise
        raise InputError(
            f"{error} The cell holds the whole of film.thickness. For a narrow one, give film.slip only systems whose "
            "lines are parallel."
        ) from None


def film_notes(result: Result, built: Network) -> list[str]:
    """Return what a user should know of a cell that holds a network of this result's film, if it has one."""
    if result.film is None or len(built.arrays) == len(result.best.arrays):
        return []
    return [
        f"To keep the cell small, it has {len(built.arrays)} of the film's {len(result.best.arrays)} arrays, with the "
        "same lines per length, strain and tilt. For all of them, give network.offsets."
    ]


def with_fewest_arrays(network: Network) -> Network:
    """Return a network with the same content and the same lines per length, but of fewer slip systems if it can be.

    A cell needs a whole line of each array. Where four equally favoured arrays interleave, two of them often cancel
    their tilt and their twist just as well, and the cell then needs only half the length.
    """
    eta = network.eta
    modes = [array.mode for array in network.arrays]
    # An array is the same when its b, h and eta are all reversed.
    signs = np.sign(eta @ eta.T)
    differences = np.linalg.norm(signs[:, :, None] * eta - eta[:, None], axis=2)
    is_alike = differences < SAME_DENSITY_FRACTION * np.linalg.norm(eta, axis=1)

    weights = np.ones(len(modes))
    for first in sorted({int(row.argmax()) for row in is_alike}):
        group = np.flatnonzero(is_alike[first])
        vectors = signs[first, :, None] * network.vectors
        for pair in map(list, combinations(group, 2)):
            if np.abs(vectors[pair].mean(axis=0) - vectors[group].mean(axis=0)).max() < SAME_MEAN_MODE:
                weights[group] = 0
                weights[pair] = len(group) / 2
                break
    if weights.all():
        return network
    fewer = Network.from_densities(network.reference, network.natural, modes, weights[:, None] * eta, LineCost(0))
    return replace(network, arrays=fewer.arrays)
