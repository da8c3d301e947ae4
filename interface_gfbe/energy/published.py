"""Measured elastic constants of the bundled structures, in GPa, in the standard axes."""

_HANDBOOK = "CRC Handbook of Chemistry and Physics, Elastic Constants of Single Crystals (room temperature)"
_FISHER = "Fisher and Renken, Phys. Rev. 135, A482 (1964), room temperature"
# The constants of each row below, in order. A row has as many of them as its symmetry needs.
_CONSTANT_NAMES = ("C11", "C12", "C44", "C13", "C33", "C14")

# For each bundled structure: its constants, and their source.
_PUBLISHED: dict[str, tuple[tuple[float, ...], str]] = {
    "Ag": ((123.99, 93.67, 46.12), _HANDBOOK),
    "Al": ((106.75, 60.41, 28.34), _HANDBOOK),
    "Au": ((192.44, 162.98, 42.0), _HANDBOOK),
    "Cu": ((168.4, 121.4, 75.4), "Overton and Gaffney, Phys. Rev. 98, 969 (1955), 300 K"),
    "Fe-bcc": ((226.0, 140.0, 116.0), _HANDBOOK),
    "Fe-fcc": ((154.0, 122.0, 77.0), "Zarestky and Stassis, Phys. Rev. B 35, 4500 (1987), 1428 K"),
    "Mg": ((59.5, 26.12, 16.35, 21.8, 61.55), _HANDBOOK),
    "Nb": ((246.5, 134.5, 28.73), _HANDBOOK),
    "Ni": ((248.1, 154.9, 124.2), _HANDBOOK),
    "Pd": ((227.1, 176.04, 71.73), _HANDBOOK),
    "Si": ((165.7, 63.9, 79.6), "Hopcroft, Nix and Kenny, J. Microelectromech. Syst. 19, 229 (2010), 298 K"),
    "Ti-alpha": ((162.4, 92.0, 46.7, 69.0, 180.7), _FISHER),
    "Ti-beta": ((97.7, 82.7, 37.5), "Ledbetter et al., J. Appl. Phys. 95, 4642 (2004), 1273 K"),
    "Zr": ((143.4, 72.8, 32.0, 65.3, 164.8), _FISHER),
    "MgO": ((297.9, 95.8, 154.4), "Sinogeikin and Bass, Phys. Rev. B 59, R14141 (1999), room temperature"),
    "Al2O3": (
        (496.8, 163.6, 147.4, 110.9, 498.1, 23.5),
        "Wachtman et al., J. Res. Natl. Bur. Stand. 64A, 213 (1960), room temperature; "
        "sign of C14 from Gladden et al., Appl. Phys. Lett. 85, 392 (2004)",
    ),
}  # fmt: skip


def published_constants(name: str) -> tuple[dict[str, float], str] | None:
    """Return the independent constants of a bundled structure and their source, or None. Case is ignored.

    ``name`` must be the name of a bundled structure, not a formula or the stem of a user's file: the same
    formula can be another phase.

    >>> published_constants("Cu")[0]
    {'C11': 168.4, 'C12': 121.4, 'C44': 75.4}
    """
    for bundled_name, (values, source) in _PUBLISHED.items():
        if bundled_name.casefold() == name.casefold():
            named_values = zip(_CONSTANT_NAMES, values, strict=False)
            return dict(sorted(named_values)), source
    return None
