"""Runs the examples in docstrings and in the manual.

Those of a page are its `python` blocks and the `mictime` lines of its `sh` blocks, but no `console` block.
"""

import doctest
import inspect
import re
import shlex
from importlib import import_module
from pathlib import Path
from pkgutil import resolve_name

import pytest
from click.testing import CliRunner

import mictime
from mictime.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "data" / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
SOURCE = ROOT / "pipeline"
MODULES_WITH_EXAMPLES = [
    ".".join(path.relative_to(SOURCE).with_suffix("").parts).removesuffix(".__init__")
    for path in sorted(SOURCE.rglob("*.py"))
    if ">>> " in path.read_text(encoding="utf-8")
]
EXAMPLE = re.compile(r"^```(python|sh)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def examples(page):
    blocks = EXAMPLE.findall(page.read_text(encoding="utf-8"))
    return [(kind, text) for kind, text in blocks if kind == "python" or re.search("^mictime ", text, re.M)]


def page_name(page):
    return str(page.relative_to(ROOT))


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=page_name)
def test_examples_run_in_order_in_an_empty_folder(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for kind, text in examples(page):
        if kind == "python":
            exec(compile(text, page, "exec"), names)
            continue
        for line in re.findall("^mictime (.*)", text, re.M):
            outcome = CliRunner().invoke(main, shlex.split(line, comments=True))
            assert outcome.exit_code == 0, f"mictime {line}\n{outcome.output}"
    if page.parent.name == "tutorials":
        shown = re.findall(r"!\[.*\]\((.*)\)", page.read_text(encoding="utf-8"))
        assert sorted(shown) == sorted(picture.name for picture in tmp_path.glob("*.png"))


@pytest.mark.parametrize("module", MODULES_WITH_EXAMPLES)
def test_examples_in_docstrings_run(module, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    failed, attempted = doctest.testmod(import_module(module))
    assert attempted
    assert not failed


def test_the_reference_documents_the_interface():
    names = re.findall("^::: (.*)", (ROOT / "docs" / "api.md").read_text(encoding="utf-8"), re.M)
    assert {f"mictime.{name}" for name in mictime.__all__} - set(names) == {"mictime.__version__"}
    assert [name for name in names if not inspect.getdoc(resolve_name(name))] == []


@pytest.mark.parametrize("page", PAGES, ids=page_name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)# ]*)#?([^) ]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall("^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]
