"""The descriptions of the job keys, and the JSON Schema, which jsonschema holds against the product's own reader."""

import copy
import json
import re
import runpy
import tomllib
from pathlib import Path

import pytest
from jsonschema import Draft4Validator, Draft7Validator

from interface_gfbe import InputError
from interface_gfbe.job.descriptions import describe
from interface_gfbe.job.json_schema import job_schema
from interface_gfbe.job.keys import known_keys, sections_in, with_changes
from interface_gfbe.job.schema.settings import Settings
from interface_gfbe.job.validation import validate_keys

ROOT = Path(__file__).parents[2]
SCHEMA = json.loads(json.dumps(job_schema()))
VALIDATORS = Draft4Validator(SCHEMA), Draft7Validator(SCHEMA)
CRYSTALS = {"minus": {"structure": "Au"}, "plus": {"structure": "Pd"}}
UNIT = r"angstrom|degrees|J/m\^2|GPa|charges|fraction|share|[Nn]umber|counted|unit|of any length|seed|version"


def described(schema=SCHEMA, above=""):
    """Yield each dotted key of the JSON Schema, with its own schema."""
    for form in schema.get("anyOf", [schema]):
        for name, inner in form.get("items", form).get("properties", {}).items():
            yield above + name, inner
            yield from described(inner, f"{above}{name}.")


def fields(model=Settings):
    """Yield each key of the pydantic models, as its section's class and its name."""
    for name, field in model.model_fields.items():
        yield model, name
        for inner in sections_in(field.annotation):
            yield from fields(inner)


def verdicts(job):
    """Whether a job is accepted by the product, and by the schema read as draft 4 and as draft 7."""
    try:
        runs = bool(validate_keys(job, None))
    except InputError:
        runs = False
    return [runs, *(validator.is_valid(job) for validator in VALIDATORS)]


def typed(text):
    """Return the tables of a job on two crystals, with the keys of this TOML text."""
    return with_changes(CRYSTALS, tomllib.loads(text))


def test_it_is_a_schema_with_every_key():
    Draft4Validator.check_schema(SCHEMA)
    Draft7Validator.check_schema(SCHEMA)
    assert tuple(dict(described())) == known_keys()


def test_every_key_has_a_sentence():
    assert [name for model, name in fields() if not describe(model, name).meaning.endswith(".")] == []
    assert [key for key, schema in described() if ".md" in schema["description"]] == []


def test_every_number_has_its_unit():
    numeric = [
        (key, schema["description"])
        for key, schema in described()
        if any(form.get("items", form).get("type") == "number" for form in schema.get("anyOf", [schema]))
    ]
    assert len(numeric) > 30
    assert [key for key, text in numeric if not re.search(UNIT, text) and not key.endswith(("axis", "trace"))] == []


def test_every_choice_is_named():
    for key, schema in described():
        names = [name for form in schema.get("anyOf", []) for name in form.get("enum", [])]
        if not key.endswith(("relationship", "map_axes")):
            assert [name for name in names if f'"{name}"' not in schema["description"]] == [], key


def test_defaults_come_from_the_field_or_its_text():
    keys = dict(described())
    assert keys["atoms.repeat"]["default"] == [1, 1]
    assert keys["natural.max_rotation"]["description"].endswith("Default: `10`.")
    assert keys["modes.runners_up"]["description"].endswith("Default: 3; 99 under a free geometry.")
    assert "Default" not in keys["minus.structure"]["description"]


def test_the_manual_is_in_step():
    script = runpy.run_path(str(ROOT / "scripts" / "write_reference.py"))
    page = script["PAGE"].read_text("utf-8")
    assert page == script["page_text"](), "Run scripts/write_reference.py."
    assert [name for _, name in fields() if f"| `{name}` |" not in page and f"`[{name}]`" not in page] == []


def test_it_accepts_every_job_that_is_shipped():
    texts = [
        path.read_text("utf-8") for folder in ("interface_gfbe", "tests") for path in (ROOT / folder).rglob("*.toml")
    ]
    for page in (ROOT / "README.md", *(ROOT / "docs").glob("*.md")):
        texts += re.findall(r"^```toml\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)
    assert len(texts) > 20
    for text in texts:
        assert verdicts(tomllib.loads(text)) == [True] * 3, text


@pytest.mark.parametrize(
    "text",
    [
        *(
            f"natural.plane = {form}"
            for form in ('"(1-10)"', "111", "[111]", "[1, 1, -2, 0]", "[0.5, 1, 0]", '["1/2", 1, 0]')
        ),
        'reference = { planes = [111, "(110)"], directions = [[1, -1, 0], "001"], sigma = [9, 10] }',
        'reference = { relationship = "K-S", strained = "Plus", layers = "NATURAL" }',
        'reference = { axis = "001", sigma = 5, layers = [2, 1] }',
        'reference.cell = [["1/2[110]", [1, -1, 0]], [110, "1-10"]]',
        *(f"natural.free = {form}" for form in ('"Both"', '"Inclination"', '"misorientation, inclination"', "[]")),
        'natural = { free = ["Misorientation"], criterion = "MIN_Q", step_equation = " Published" }',
        "natural.rotation = { axis = [1, 1, 0], degrees = -2 }",
        'modes.use = [{ minus = "1/2[110]", plus = [0, 0, 0] }, { b = [1, 0, 0.5], h = 0 }]',
        "modes.carry = [{ gliding = 1, spacing = 40, line = 110 }]",
        'atoms = { thickness = 30, repeat = 2, sheets = 1, boundary = "Periodic", charges = true, potential = "a" }',
        'atoms = { thickness = [30, 12.5], repeat = [2, 1], charges = { Mg = 2, O = -2 }, potential = ["a", "b"] }',
        'energy = { fault_energy = 0.04, rank_by = "Cost" }',
        "energy.fault_energy = [0.04, 0]",
        'network.offsets = "Elastic"',
        "network = { offsets = [0, 0.5], window = [100, 50.5] }",
        'minus = { elastic = "Bundled", block = 2 }',
        'plus = { elastic = { C11 = 170, C12 = 123, C44 = 76 }, block = "gold", a = 4 }',
        'measured = { angles = "Rad", x_axis = "A*", map_axes = "+X, -y", convention = "Sample to crystal" }',
        'measured = { x_axis = ["a", "a*"], map_axes = ["x", "-y"], trace = [1, 0.1], lattice = "Map" }',
        'measured.minus = { quaternion = [1, 0, 0, 0], scalar = "First" }',
        "measured.plus.matrix = [[1, 0, 0], [0, 1, 0], [0, 0, 1]]",
    ],
)
def test_it_accepts_what_users_type(text):
    assert verdicts(typed(text)) == [True] * 3


@pytest.mark.parametrize(
    "text",
    [
        *(f"natural.twist = {form}" for form in ('"much"', "true", "[2]", "361")),
        *(f"natural.plane = {form}" for form in ("true", "1.5", "[]", "[1, 1, 1, 1, 1]", "{ h = 1 }")),
        *(f"atoms.thickness = {form}" for form in ("0", "-1", "[10]", "[10, 0]", "[1, 2, 3]")),
        *(f"natural.free = {form}" for form in ('"all"', '["both"]', '"inclination, twist"')),
        'atoms.boundary = "periodical"',
        "atoms.repeat = 1.5",
        "atoms.terminations = 1",
        "atoms.shift = 1",
        "atoms.charges = { Mg = 11 }",
        "atoms.potential = []",
        'reference = { planes = "111", directions = "1-10" }',
        "natural.rotation = { degrees = 2 }",
        "modes.count = 9",
        "modes.use = []",
        'measured.x_axis = "b"',
        "measured.trace = [1]",
        "format = 99",
    ],
)
def test_it_refuses_what_the_product_refuses(text):
    assert verdicts(typed(text)) == [False] * 3


def test_it_refuses_an_unknown_key_in_every_table():
    job = typed(
        """
        reference = {}
        network = {}
        atoms = { dipole = { b = [1, 0, 0], h = 0 } }
        film = { thickness = 100 }
        energy = {}
        natural.rotation = { axis = 111, degrees = 1 }
        modes = { use = [{ b = [1, 0, 0], h = 0 }], carry = [{ gliding = 1 }] }
        measured = { minus.euler = [0, 0, 0], plus.euler = [0, 0, 0] }
        """
    )
    assert verdicts(job) == [True] * 3
    for path in {tuple(key.split(".")[:-1]) for key in known_keys()}:
        table = spoilt = copy.deepcopy(job)
        for name in path:
            table = table[name][0] if isinstance(table[name], list) else table[name]
        table["twsit"] = 1
        assert verdicts(spoilt) == [False] * 3, path
    assert verdicts({"minus": CRYSTALS["minus"]}) == [False] * 3
