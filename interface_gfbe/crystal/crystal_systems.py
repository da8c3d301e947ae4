"""The numbers of the space groups of each crystal system, in the International Tables."""

TRICLINIC = range(1, 3)
MONOCLINIC = range(3, 16)
ORTHORHOMBIC = range(16, 75)
TETRAGONAL = range(75, 143)
TRIGONAL_OR_HEXAGONAL = range(143, 195)
CUBIC = range(195, 231)
LAST_SPACE_GROUP = 230
# All the groups with a rhombohedral lattice lie in this range.
RHOMBOHEDRAL_RANGE = range(146, 168)
