"""Margins that keep floating-point rounding from deciding a comparison or an order.

Symmetry makes many quantities exactly equal, but as computed they differ in their last digits. Sorting keys are
therefore rounded, and limits get a margin, so that the stated tie-breaking rule decides on every machine.
"""

import numpy as np

# A dimensionless quantity of order one may pass a limit, or differ from zero, by this much through rounding alone.
ROUNDING_MARGIN = 1e-9
# Decimals to which the keys of a sort are rounded, so that quantities that symmetry makes equal do tie.
SORT_DECIMALS = 7
# Added to lengths in angstrom before they are rounded. It is irrational, so that no round length of a lattice lies
# exactly between two rounded values, where noise would send equal lengths different ways.
ROUNDING_OFFSET = np.pi * 1e-9
# Added to a length that may be exactly zero before dividing by it. It changes no other number.
TINY = 1e-150
# The same for a squared length, or for a number whose logarithm is taken.
TINY_SQUARED = 1e-300
# Two rotations, or other dimensionless maps, are the same if no entry differs by more than this.
SAME_MATRIX = 1e-7
