"""Every example in the README, the manual and the docstrings runs."""

import doctest
import re
import runpy
import tomllib
from importlib import import_module
from pathlib import Path

import pytest
from pictures import run_page

import toral
from toral.cli.app import run

ROOT = Path(__file__).parent.parent
SOURCE = ROOT / "src"


def holding(marker, paths):
    return [path for path in sorted(paths) if marker in path.read_text(encoding="utf-8")]


PAGES = holding("```python", [ROOT / "README.md", *ROOT.glob("docs/*.md")])
EXAMPLES = sorted(ROOT.glob("docs/examples/*.md"))
MODULES = [
    ".".join(path.relative_to(SOURCE).with_suffix("").parts).removesuffix(".__init__")
    for path in holding(">>> ", SOURCE.rglob("*.py"))
]


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_code_on_a_page_runs(page):
    run_page(page)


@pytest.mark.parametrize("page", EXAMPLES, ids=lambda page: page.name)
def test_a_worked_example_passes_its_own_checks_and_draws_its_picture(page):
    assert "\nassert " in page.read_text(encoding="utf-8")
    run_page(page)
    assert Path(f"{page.stem}.png").exists()


def test_the_readme_shows_what_its_demo_runs_and_prints(capsys):
    readme, makefile = ((ROOT / name).read_text("utf-8") for name in ("README.md", "Makefile"))
    command = re.search(r"The demo runs `toral (.*?)`", readme)[1]
    assert f"/toral {command}\n" in makefile
    runpy.run_path(str(ROOT / "examples/simulate_spikes.py"))["main"](Path("build/spikes.csv"))
    assert run(command.split()) == 0
    printed = " ".join("".join(capsys.readouterr()).split())
    assert " ".join(re.search(r"(?s)```text(.*?)```", readme)[1].split()) in printed


def test_the_reference_lists_every_public_name():
    reference = (ROOT / "docs/reference.rst").read_text(encoding="utf-8").split()
    assert not {f"toral.{name}" for name in dir(toral)} - set(reference)


def test_the_version_is_the_same_everywhere():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    assert project["version"] == toral.__version__
    assert f"\nversion: {toral.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


@pytest.mark.parametrize("module", MODULES)
def test_docstring_examples_print_what_they_say(module):
    result = doctest.testmod(import_module(module), optionflags=doctest.NORMALIZE_WHITESPACE)
    assert result.attempted
    assert not result.failed
