"""The energy of each atom of anyone's frame, from a potential or a calculator."""

from collections.abc import Sequence

import numpy as np

from interface_gfbe._arrays import Array
from interface_gfbe.atoms.analysis.space import periodic_box
from interface_gfbe.atoms.frame import AtomFrame
from interface_gfbe.atoms.model.model import Model
from interface_gfbe.atoms.periodic import least_tilted
from interface_gfbe.atoms.snapshot import Snapshot
from interface_gfbe.errors import InputError
from interface_gfbe.lattice.neighbours import wrapped_into_box

# Angstrom of vacuum beyond each free surface. Twice this is more than the cutoff of any usual potential.
VACUUM_MARGIN = 12.0


def atom_energies(frame: AtomFrame, elements: Sequence[str], model: Model) -> Array:
    """Return (n,) energies in eV, with the atoms left where they are. ``elements`` are those of the frame's species.

    An engine needs a along x and b in the xy plane, so the atoms are turned. An open edge gets a layer of vacuum.
    """
    for symbol in elements:
        if symbol not in model.species:
            raise InputError(f"A later frame has atoms of {symbol}, and the first has none. Start at one that does.")
    periods = frame.cell[list(frame.periodic)]
    box, _, positions = periodic_box(frame.positions, periods, frame.origin, VACUUM_MARGIN)
    upright = np.linalg.cholesky(box @ box.T)
    positions = positions @ np.linalg.solve(box, upright)
    upright = least_tilted(upright)
    types = np.array([model.species.index(symbol) for symbol in elements])[frame.types]
    atoms = Snapshot(upright, wrapped_into_box(positions, upright, 3), types, model.species, periodic=True)
    energies = model.evaluate(atoms).energies
    if not np.isfinite(energies).all():
        raise InputError(
            f"{model.name} gives only a total energy, and an interface's needs each atom's. Take a calculator that has "
            "the property 'energies', or a potential."
        )
    return energies
