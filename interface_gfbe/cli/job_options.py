from interface_gfbe.cli.options import ForceFlag as ForceFlag  # noqa: F401, E402, I001  # TEMP-ALIAS
from interface_gfbe.cli.options import JsonFlag as JsonFlag  # noqa: F401, E402, I001  # TEMP-ALIAS
from interface_gfbe.cli.options import SetFlag as SetFlag  # noqa: F401, E402, I001  # TEMP-ALIAS
from interface_gfbe.cli.options import at_most_two as at_most_two  # noqa: F401, E402, I001  # TEMP-ALIAS
from interface_gfbe.cli.options import job_keys as keys_of  # noqa: F401, E402, I001  # TEMP-ALIAS
from interface_gfbe.cli.options import option as option  # noqa: F401, E402, I001  # TEMP-ALIAS
from interface_gfbe.cli.options import parse_assignments as pairs_of  # noqa: F401, E402, I001  # TEMP-ALIAS
from interface_gfbe.cli.options import takes_job as takes_job  # noqa: F401, E402, I001  # TEMP-ALIAS
