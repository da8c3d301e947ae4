"""The manual is run as it is written, and names everything that users can type."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import typer
from ruamel.yaml import YAML

import interface_gfbe
from interface_gfbe.cli.main import app, main
from interface_gfbe.job.keys import known_keys

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
MANUAL = "\n".join(page.read_text("utf-8") for page in PAGES)
# A block, and any text block that directly follows it.
BLOCK = re.compile(r"^```(sh|python|toml)\n(.*?)^```(?:\n\n```text\n(.*?)^```)?", re.MULTILINE | re.DOTALL)


def assert_quotes(quoted, printed):
    """Spaces and line breaks do not count, and "..." stands for anything."""
    rest = " ".join(printed.split())
    for piece in quoted.split("..."):
        piece = " ".join(piece.split())
        assert piece in rest, f"The page quotes\n{piece}\nbut the command prints\n{printed}"
        rest = rest[rest.index(piece) + len(piece) :]


def run_line(line):
    expected = int(match[1]) if (match := re.search(r"# exits with (\d)$", line)) else 0
    words = shlex.split(line, comments=True)
    if not words or words == ["scripts/test"]:
        return
    if words[0] in ("gfbe", "scripts/gfbe") and not {">", "|", "&&"} & set(words):
        with pytest.raises(SystemExit) as stop:
            main(words[1:])
        status = stop.value.code
    else:
        path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
        status = subprocess.run(line, shell=True, env=os.environ | {"PATH": path}).returncode
    assert status == expected, line


@pytest.mark.parametrize("page", [p for p in PAGES if BLOCK.search(p.read_text("utf-8"))], ids=lambda page: page.name)
def test_every_command_and_snippet_runs(page, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, text, quoted in BLOCK.findall(page.read_text("utf-8")):
        if language == "toml":
            Path(re.match(r"# (\S+\.toml)\n", text)[1]).write_text(text, "utf-8")
        elif language == "python":
            exec(compile(text, page.name, "exec"), names)
        else:
            capfd.readouterr()
            for line in text.replace("\\\n", " ").splitlines():
                run_line(line)
            assert_quotes(quoted, capfd.readouterr().out)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    # In code, a slip system such as [10-1](111) is no link.
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text("utf-8"), flags=re.DOTALL)
    for target, anchor in re.findall(r"\]\(([^)#:\s]*)(?:#([^)]*))?\)", prose):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings], (target, anchor)


def test_every_key_command_and_public_name_is_documented():
    assert [key for key in known_keys() if not re.search(rf"\b{key.rpartition('.')[2]}\b", MANUAL)] == []
    assert [name for name in typer.main.get_command(app).commands if f"gfbe {name}" not in MANUAL] == []
    reference = (ROOT / "docs" / "api.md").read_text("utf-8")
    assert [name for name in interface_gfbe.__all__ if f"`{name}" not in reference] == []
    assert all(getattr(interface_gfbe, name) is not None for name in interface_gfbe.__all__)


def test_the_readme_shows_what_its_command_prints(capsys):
    readme = (ROOT / "README.md").read_text("utf-8")
    run_line(re.search(r"^scripts/gfbe .*", readme, re.MULTILINE)[0])
    assert_quotes(re.search(r"```text\n(.*?)```", readme, re.DOTALL)[1], capsys.readouterr().out)


def test_the_citation_file_has_this_version():
    citation = YAML(typ="safe").load(ROOT / "CITATION.cff")
    assert citation["version"] == interface_gfbe.__version__
