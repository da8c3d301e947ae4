"""Round numbers for scale bars and for the stretch of heights."""

import numpy as np

# A value that misses a round number by rounding error counts as that number. The first is added to the value's
# logarithm, and the second is relative; it is the larger, so that the power of ten itself always qualifies.
_LOGARITHM_TOLERANCE = 1e-9
_VALUE_TOLERANCE = 1e-8


def round_down(value: float) -> float:
    """Return the nearest 1, 2 or 5 times a power of ten that is not larger than a positive value.

    >>> round_down(47.0), round_down(0.1)
    (20.0, 0.1)
    """
    power_of_ten = 10.0 ** np.floor(np.log10(value) + _LOGARITHM_TOLERANCE)
    candidates = [digit * power_of_ten for digit in (1, 2, 5)]
    return float(max(candidate for candidate in candidates if candidate <= value * (1 + _VALUE_TOLERANCE)))
