from interface_gfbe.atoms.model.engine import NoEnergyError as NoEnergyError  # noqa: F401, E402, I001  # TEMP-ALIAS


def settled(model, atoms, *, sideways=True):  # type: ignore  # TEMP-ALIAS
    return model.settle(atoms, sideways=sideways)  # TEMP-ALIAS
