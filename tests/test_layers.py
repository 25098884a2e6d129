"""The imports of the source go one way, as the manual's table of folders says."""

import ast
import re
from graphlib import TopologicalSorter
from pathlib import Path

ROOT = Path(__file__).parent.parent
MODULES = {
    ".".join(path.relative_to(ROOT / "src").with_suffix("").parts).removesuffix(".__init__"): path
    for path in (ROOT / "src/toral").rglob("*.py")
}


def imports_of(module):
    """Wherever they stand, in a function too. `toral` itself imports its names only on use."""
    found = set()
    for node in ast.walk(ast.parse(MODULES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            inner = [f"{node.module}.{alias.name}" for alias in node.names]
            found |= {name if name in MODULES else node.module for name in inner}
    return found & set(MODULES) - {"toral"}


def test_there_is_no_import_cycle():
    order = list(TopologicalSorter({name: imports_of(name) for name in MODULES}).static_order())
    assert order.index("toral.inference.topology") < order.index("toral.estimators.base")


def test_a_folder_imports_only_from_those_below_it():
    manual = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
    folders = re.findall(r"(?m)^\| `(\w+)` \|", manual.split("\n## ")[1])
    assert set(folders) == {path.parent.name for path in ROOT.glob("src/toral/*/__init__.py")}

    def depth(module):
        folder = module.split(".")[1]
        return folders.index(folder) if folder in folders else None

    upwards = [
        (module, imported)
        for module in MODULES.keys() - {"toral"}
        for imported in imports_of(module)
        if None not in (depth(module), depth(imported)) and depth(imported) < depth(module)
    ]
    assert not upwards
