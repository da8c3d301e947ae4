"""The JSON Schema of a job file, with which an editor completes, explains and checks its keys.

pydantic's own schema describes values after they are checked, and so refuses ``thickness = 30`` (one number
for a pair) and ``boundary = "Periodic"`` (a capital). It also writes pairs as ``prefixItems``, which is newer than the
draft 4 that Taplo, the TOML checker in editors, knows. This one describes what may be typed, in keywords that mean the
same in drafts 4 to 7.

It is made from the annotations of the ``Section`` classes in ``job/schema``, one for each table of the file. A new key
needs nothing here, unless ``_type_schema`` lacks its type, ``_BOUND_KEYWORDS`` lacks its bound, or it belongs in
``_SPECIAL_KEYS``.
"""

import re
from collections.abc import Iterable, Sequence
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BeforeValidator
from pydantic.fields import FieldInfo

from interface_gfbe.crystal.relationships import NAMES
from interface_gfbe.job.descriptions import describe, fixed_default
from interface_gfbe.job.schema.base import Section
from interface_gfbe.job.schema.measured import ANGLE_UNIT_SPELLINGS
from interface_gfbe.job.schema.natural import FREEDOMS
from interface_gfbe.job.schema.settings import Settings
from interface_gfbe.measured.orientations import MAP_AXES

Schema = dict[str, Any]

_JSON_TYPES = {bool: "boolean", int: "integer", float: "number", str: "string"}
# pydantic's names of bounds, with JSON Schema's keywords for them. Any other, such as lt, is left out of the schema.
_BOUND_KEYWORDS = {
    "ge": "minimum",
    "gt": "minimum",
    "le": "maximum",
    "min_length": "minItems",
    "max_length": "maxItems",
}
_TEXT: Schema = {"type": "string"}
# Miller indices: "(111)", 111 or [1, 1, 1].
_INDICES: Schema = {
    "type": ["string", "integer", "array"],
    "items": {"type": ["number", "string"]},
    "minItems": 1,
    "maxItems": 4,
}
# A Markdown link to a page of the manual, which an editor could not follow.
_LINK_TO_MANUAL = re.compile(r"\[(?P<text>[^][]*)\]\([\w-]+\.md[^)]*\)")


def _any_of(*schemas: Schema) -> Schema:
    """Return the union of some schemas, with nested unions flattened."""
    alternatives = []
    for schema in schemas:
        alternatives += schema.get("anyOf", [schema])
    return alternatives[0] if len(alternatives) == 1 else {"anyOf": alternatives}


def _any_case_pattern(names: Iterable[str]) -> str:
    """Return a regular expression for these names in any letter case, since a schema's patterns have no such flag.

    >>> _any_case_pattern(["a-b", "c"])
    '([aA][-_ ][bB]|[cC])'
    """
    special_characters = {"-": "[-_ ]", "*": r"\*"}
    patterns = []
    for name in names:
        letters = [special_characters.get(letter, f"[{letter.lower()}{letter.upper()}]") for letter in name]
        patterns.append("".join(letters))
    return f"({'|'.join(patterns)})"


def _choice_schema(offered: Sequence[str], also_accepted: Iterable[str] = ()) -> Schema:
    """Return the schema of a choice of names: an enum for an editor to offer, and a pattern for it to accept."""
    pattern = _any_case_pattern([*offered, *also_accepted])
    return _any_of({"enum": list(offered)}, {**_TEXT, "pattern": rf"^\s*{pattern}\s*$"})


# Keys whose validators take more than their annotations show. They are matched by name alone, in whichever table.
_SPECIAL_KEYS = {
    "relationship": _any_of({"enum": list(NAMES)}, _TEXT),
    "angles": _choice_schema(["degrees", "radians"], also_accepted=ANGLE_UNIT_SPELLINGS),
    "map_axes": _any_of({"enum": list(MAP_AXES)}, _TEXT, {"type": "array", "items": _TEXT}),
    "free": _any_of(
        _choice_schema([*FREEDOMS, "both"]),
        {**_TEXT, "pattern": rf"^[\s,]*({_any_case_pattern(FREEDOMS)}[\s,]*)*$"},
        {"type": "array", "items": _choice_schema(FREEDOMS)},
    ),
}


def _with_bounds(schema: Schema, metadata: Iterable[Any]) -> Schema:
    """Return a schema with the bounds that are among the metadata of an ``Annotated`` type."""
    for constraint in metadata:
        if isinstance(constraint, FieldInfo):
            schema = _with_bounds(schema, constraint.metadata)
        for name, keyword in _BOUND_KEYWORDS.items():
            bound = getattr(constraint, name, None)
            if bound is None:
                continue
            if schema.get("type") == "string":
                keyword = keyword.replace("Items", "Length")
            schema = {**schema, keyword: bound}
            if name == "gt":
                # exclusiveMinimum is a boolean in draft 4 and a number later, so the bound is excluded this way.
                schema["not"] = {"enum": [bound]}
    return schema


def _annotated_schema(annotation: Any, metadata: Sequence[Any]) -> Schema:
    """Return the schema of ``Annotated[annotation, *metadata]``."""
    schema = _with_bounds(_type_schema(annotation), metadata)
    # A list's BeforeValidator is assumed to let a single value stand for the list. If it takes other forms, the key
    # belongs in _SPECIAL_KEYS.
    if schema.get("type") == "array" and any(isinstance(item, BeforeValidator) for item in metadata):
        return _any_of(schema["items"], schema)
    return schema


def _type_schema(annotation: Any) -> Schema:
    """Return the schema of the values that may be typed for a key of this type."""
    origin = get_origin(annotation)
    arguments = get_args(annotation)
    if origin is Annotated:
        return _annotated_schema(arguments[0], metadata=arguments[1:])
    if origin in (Union, UnionType):
        # TOML has no null: a key is None by being left out.
        return _any_of(*(_type_schema(member) for member in arguments if member is not NoneType))
    if origin is Literal:
        return _choice_schema(arguments)
    if origin is dict:
        return {"type": "object", "additionalProperties": _type_schema(arguments[1])}
    if origin in (list, tuple):
        # The first member's type stands for all, since no key is a tuple of mixed types.
        schema: Schema = {"type": "array", "items": _type_schema(arguments[0])}
        if origin is tuple and arguments[-1] is not Ellipsis:
            schema |= {"minItems": len(arguments), "maxItems": len(arguments)}
        return schema
    if annotation is Any:
        # Indices are the only values of a job that have no narrower annotation.
        return _INDICES
    if annotation in _JSON_TYPES:
        return {"type": _JSON_TYPES[annotation]}
    # All that is left is a Section: a table within a table.
    return _section_schema(annotation)


def _help_text(section: type[Section], name: str) -> str:
    """Return what an editor shows for a key: its meaning and its default, without links."""
    description = describe(section, name)
    text = description.meaning
    if description.default not in ("", "required"):
        text += f" Default: {description.default}."
    return _LINK_TO_MANUAL.sub(r"\g<text>", text)


def _key_schema(section: type[Section], name: str) -> Schema:
    """Return the schema of one key, with its description and its default."""
    field = section.model_fields[name]
    values = _SPECIAL_KEYS.get(name) or _annotated_schema(field.annotation, field.metadata)
    schema = {"description": _help_text(section, name), **values}
    default = fixed_default(section, name)
    if default is not None:
        schema["default"] = default
    return schema


def _section_schema(section: type[Section]) -> Schema:
    """Return the schema of a table, which takes no keys but its own."""
    properties = {name: _key_schema(section, name) for name in section.model_fields}
    schema: Schema = {"type": "object", "properties": properties}
    required = [name for name, field in section.model_fields.items() if field.is_required()]
    if required:
        schema["required"] = required
    schema["additionalProperties"] = False
    return schema


def job_schema() -> Schema:
    """Return the JSON Schema of a whole job file.

    It checks each key alone. Which keys go together, and what indices mean, is checked when the job is read.
    """
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "A job for gfbe",
        **_section_schema(Settings),
    }
