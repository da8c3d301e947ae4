from interface_gfbe.atoms.search.relaxer import Relaxer as Bench  # noqa: F401, E402, I001  # TEMP-ALIAS
from interface_gfbe.atoms.search.relaxer import minimisation_work as descent_work  # noqa: F401, E402, I001  # TEMP-ALIAS
from interface_gfbe.atoms.model.limits import TRIAL_FORCE_TOLERANCE as LOOSE_FORCE  # noqa: F401, E402, I001  # TEMP-ALIAS
