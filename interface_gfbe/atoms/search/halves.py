from interface_gfbe.atoms.search.crystal_pair import CrystalPair as Halves  # noqa: F401, E402, I001  # TEMP-ALIAS
from interface_gfbe.atoms.slabs import in_vacuum as in_vacuum  # noqa: F401, E402, I001  # TEMP-ALIAS
