"""The benchmarks and checks are too slow to run here, but must not be left behind when a name moves."""

import ast
import importlib.util
import re
from pathlib import Path

SCRIPTS = Path(__file__).parents[1] / "scripts"
# A line of a program that a script holds as a string, to run it in another process.
IMPORT_LINE = re.compile(r"^from interface_gfbe\S* import [\w, ]+$", re.MULTILINE)


def package_imports(source):
    """Yield the module and the name of all that this code, or a program in its strings, imports from the package."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("interface_gfbe"):
            for imported in node.names:
                yield node.module, imported.name
        elif isinstance(node, ast.Constant) and isinstance(node.value, str):
            for line in IMPORT_LINE.findall(node.value):
                yield from package_imports(line)


def test_what_the_scripts_import_exists():
    imports = []
    for path in SCRIPTS.rglob("*.py"):
        for module, name in package_imports(path.read_text("utf-8")):
            imports.append((path.name, module, name))
    assert len(imports) > 50

    missing = [(script, module, name) for script, module, name in imports if not is_defined(module, name)]
    assert missing == []


def is_defined(module, name):
    """Whether ``from module import name`` works, for a name in the module or for a submodule."""
    parent = importlib.import_module(module)
    if hasattr(parent, name):
        return True
    return hasattr(parent, "__path__") and importlib.util.find_spec(f"{module}.{name}") is not None
