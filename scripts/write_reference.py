"""Write the tables of keys in docs/job.md from their descriptions in interface_gfbe/job/schema.

Run it after a key or its description changes. A test fails until then.
"""

from collections.abc import Iterable
from pathlib import Path

from interface_gfbe.job.descriptions import describe
from interface_gfbe.job.keys import sections_in
from interface_gfbe.job.schema.base import Section
from interface_gfbe.job.schema.settings import Settings

PAGE = Path(__file__).parents[1] / "docs" / "job.md"
MARK = "<!-- scripts/write_reference.py writes the rest of this page from interface_gfbe/job/schema. -->\n"


def _nested_sections(schema: type[Section]) -> dict[type[Section], list[str]]:
    """Return the schema of each TOML table that can stand under this schema's keys, with the keys that take it."""
    keys_by_schema: dict[type[Section], list[str]] = {}
    for key, field in schema.model_fields.items():
        for nested in sections_in(field.annotation):
            keys_by_schema.setdefault(nested, []).append(key)
    return keys_by_schema


def _key_table(schema: type[Section], keys: Iterable[str]) -> str:
    """Return the Markdown table of these keys of a schema."""
    rows = ["| Key | Meaning | Default |", "|---|---|---|"]
    for key in keys:
        description = describe(schema, key)
        meaning = description.meaning.removesuffix(".")
        default = description.default[:1].upper() + description.default[1:]
        cells = [cell.replace("|", r"\|") for cell in (f"`{key}`", meaning, default)]
        rows.append("| " + " | ".join(cells) + " |")
    return "\n".join(rows)


def _introduction(section_names: list[str]) -> str:
    """Return what the sections that share a schema are for. If there are several, each is named."""
    if len(section_names) == 1:
        return describe(Settings, section_names[0]).meaning
    return " ".join(f"`[{name}]`: {describe(Settings, name).meaning}" for name in section_names)


def _nested_blocks(schema: type[Section]) -> list[str]:
    """Return a lead-in and a table for each schema within this one. An extension lists only what it adds."""
    nested_sections = _nested_sections(schema)
    blocks = []
    for nested, keys in nested_sections.items():
        place = " and ".join(f"`{key}`" for key in keys)
        bases = [other for other in nested_sections if other is not nested and issubclass(nested, other)]
        if bases:
            added_keys = [key for key in nested.model_fields if key not in bases[0].model_fields]
            blocks += [f"Inside {place}, besides those:", _key_table(nested, added_keys)]
        else:
            blocks += [f"Inside {place}:", _key_table(nested, nested.model_fields)]
    return blocks


def _section_blocks(schema: type[Section], section_names: list[str]) -> list[str]:
    """Return the heading, paragraphs and tables of the sections that share a schema, as ``minus`` and ``plus`` do."""
    heading = "### " + " and ".join(f"`[{name}]`" for name in section_names)
    return [heading, _introduction(section_names), _key_table(schema, schema.model_fields), *_nested_blocks(schema)]


def page_text() -> str:
    """Return the page as it should be: its present text up to the mark, and then the tables."""
    sections = _nested_sections(Settings)
    section_names = {name for names in sections.values() for name in names}
    top_level_keys = [key for key in Settings.model_fields if key not in section_names]
    blocks = ["### Before the first section", _key_table(Settings, top_level_keys)]
    for schema, names in sections.items():
        blocks += _section_blocks(schema, names)
    preamble, _, _ = PAGE.read_text("utf-8").partition(MARK)
    return preamble + MARK + "\n" + "\n\n".join(blocks) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page_text(), encoding="utf-8", newline="\n")
