"""The site builds without a warning, and works from the disk: it asks no host for anything, and its search finds."""

import html
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from browser import chromium

import interface_gfbe

ROOT = Path(__file__).parents[1]


def sphinx(source, site):
    """As scripts/site, but for the notebooks, which test_notebooks.py runs."""
    options = ["--fail-on-warning", "--quiet", "-D", "nb_execution_mode=off"]
    return subprocess.run([sys.executable, "-m", "sphinx", *options, source, site], capture_output=True, text=True)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("manual") / "site"
    built = sphinx(ROOT / "docs", folder)
    assert built.returncode == 0, built.stderr
    return folder


def test_each_page_is_in_the_site(site):
    """Sphinx writes its own search.html and genindex.html over pages of those names, and does not warn."""
    for page in (ROOT / "docs").glob("*.md"):
        title = re.search(r"<h1>(.*?)<a", (site / f"{page.stem}.html").read_text("utf-8"))
        assert title and page.read_text("utf-8").startswith("# " + html.unescape(title[1].partition("<")[0])), page.name


def test_no_page_or_style_loads_from_a_host(site):
    remote = re.compile(r"""(?:\bsrc=|<link[^>]*\bhref=|url\(|@import )["']?(?:https?:)?//""")
    files = [*site.rglob("*.html"), *site.rglob("*.css")]
    assert len(files) > len(list((ROOT / "docs").glob("*.md")))
    assert [path.name for path in files if remote.search(path.read_text("utf-8"))] == []


def test_every_public_name_has_its_docstring(site):
    page = (site / "docstrings.html").read_text("utf-8")
    assert [name for name in interface_gfbe.__all__ if f'id="interface_gfbe.{name}"' not in page] == ["__version__"]
    assert "|b|" in page and "\\|" not in page


def test_the_search_finds_pages_notebooks_and_docstrings_from_the_disk(site, tmp_path):
    wanted = {"riser": "glossary.html", "centrosymmetry": "simulator.html", "tem_view": "#interface_gfbe.tem_view"}
    with chromium(tmp_path, webgl=False) as page:
        for word, target in wanted.items():
            page.open(site / "tutorial.html")
            page.value(f"var box = document.querySelector('.sidebar-search'); box.value = '{word}'")
            page.value("setTimeout(() => box.form.submit(), 50)")
            page.wait_for("document.querySelector('.search-summary')?.textContent.includes('Search finished')")
            links = page.value("[...document.querySelectorAll('ul.search a')].map(link => link.href)")
            assert any(target in link for link in links), (word, links)
            assert page.errors == []
            assert [url for url in page.requests if not url.startswith(site.as_uri())] == []


def test_a_broken_link_or_a_page_that_the_index_lacks_fails_the_build(tmp_path):
    docs = tmp_path / "docs"
    docs.mkdir()
    for name in ("conf.py", "site.css"):
        shutil.copy(ROOT / "docs" / name, docs)
    (docs / "index.md").write_text("# Index\n\n## Pages\n\n- [Listed](listed.md)\n")
    (docs / "listed.md").write_text("# Listed\n\n[A](absent.md), [B](index.md#nowhere), ![C](absent.png)\n")
    (docs / "unlisted.md").write_text("# Unlisted\n")
    built = sphinx(docs, tmp_path / "site")
    assert built.returncode != 0
    assert [word for word in ("absent.md", "nowhere", "absent.png", "unlisted.md") if word not in built.stderr] == []
