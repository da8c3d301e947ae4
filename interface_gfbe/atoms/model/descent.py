from interface_gfbe._lbfgs import Iterate as Point  # noqa: F401, E402, I001  # TEMP-ALIAS
from interface_gfbe._lbfgs import minimise as descend  # noqa: F401, E402, I001  # TEMP-ALIAS
