"""Energies, forces and relaxation of atoms. The rest of the package asks ``model.Model`` for all of them."""

from interface_gfbe.atoms.model.calculator import Calculator as Calculator  # noqa: F401, E402, I001  # TEMP-ALIAS
from interface_gfbe.atoms.model.potentials import Potential as Potential  # noqa: F401, E402, I001  # TEMP-ALIAS


def running(source):  # type: ignore  # TEMP-ALIAS
    from interface_gfbe.atoms.model.model import Model  # TEMP-ALIAS

    return source if isinstance(source, Model) else Model(source, getattr(source, "elements", ()))  # TEMP-ALIAS
