from interface_gfbe.reference.grain_boundaries import SAME_LATTICE as SAME_LATTICE  # noqa: F401, E402, I001  # TEMP-ALIAS
from interface_gfbe.reference.grain_boundaries import lattice_difference as lattice_difference  # noqa: F401, E402, I001  # TEMP-ALIAS
from interface_gfbe.reference.grain_boundaries import likely_grain_boundaries as own_boundaries  # noqa: F401, E402, I001  # TEMP-ALIAS
