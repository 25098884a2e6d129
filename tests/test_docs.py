"""Every example in the README, the manual and the docstrings runs."""

import doctest
import re
from importlib import import_module
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
SOURCE = ROOT / "src"
BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)


def holding(marker, paths):
    return [path for path in sorted(paths) if marker in path.read_text(encoding="utf-8")]


PAGES = holding("```python", [ROOT / "README.md", *ROOT.glob("docs/*.md")])
MODULES = [
    ".".join(path.relative_to(SOURCE).with_suffix("").parts).removesuffix(".__init__")
    for path in holding(">>> ", SOURCE.rglob("*.py"))
]


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_code_on_a_page_runs(page):
    text, namespace = page.read_text(encoding="utf-8"), {"__name__": "__main__"}
    found = list(BLOCK.finditer(text))
    assert len(found) == text.count("```python"), "a block is indented or not closed"
    for block in found:
        # Padded, so that a traceback gives the line of the page.
        code = "\n" * text.count("\n", 0, block.start(1)) + block[1]
        exec(compile(code, str(page), "exec"), namespace)


@pytest.mark.parametrize("module", MODULES)
def test_docstring_examples_print_what_they_say(module):
    result = doctest.testmod(import_module(module), optionflags=doctest.NORMALIZE_WHITESPACE)
    assert result.attempted
    assert not result.failed
