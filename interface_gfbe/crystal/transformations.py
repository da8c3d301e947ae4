"""The named relationships by which a cubic parent transforms to variants of a product."""

from interface_gfbe.crystal.lattice_kinds import BCC, FCC, HEXAGONAL

# The kinds of the parent and of the product in each transformation. The commonest of each product comes first.
TRANSFORMATIONS = {
    "Kurdjumov-Sachs": (FCC, BCC),
    "Nishiyama-Wassermann": (FCC, BCC),
    "Greninger-Troiano": (FCC, BCC),
    "Pitsch": (FCC, BCC),
    "Burgers": (BCC, HEXAGONAL),
    "Pitsch-Schrader": (BCC, HEXAGONAL),
    "Potter": (BCC, HEXAGONAL),
    "Shoji-Nishiyama": (FCC, HEXAGONAL),
}
