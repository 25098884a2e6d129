import ast
from pathlib import Path

import pytest

import toral
from toral.search.evidence import table
from toral.search.evidence.table import CIRCULATION, REPETITION, SPECTRAL_PEAK, AlphaShare

SOURCE = Path(toral.__file__).parent


def test_alpha_is_shared_out_whole_among_tests_and_their_candidates():
    made = [SPECTRAL_PEAK, REPETITION, CIRCULATION, REPETITION]
    shares = [AlphaShare(0.05, 0.5).part([test], made) for test in made[:3]]
    parts = [part for share in shares for part in share.by_rank(3)]
    assert sum(part.level for part in parts) == pytest.approx(0.025)
    assert [part.share / parts[0].share for part in parts[:3]] == pytest.approx([1, 1 / 2, 1 / 3])


def test_a_p_value_is_the_raw_one_over_its_share_unless_it_is_vetoed():
    share = AlphaShare(0.05, 0.25)
    assert share.weigh(REPETITION, 0.01).p_value == pytest.approx(0.04)
    assert (
        share.weigh(REPETITION, 0.5).p_value == share.weigh(REPETITION, 0, "An arc.").p_value == 1
    )


def test_the_manual_has_a_row_for_each_test():
    manual = (Path(__file__).parents[2] / "docs/method.md").read_text(encoding="utf-8")
    tests = [test for test in vars(table).values() if isinstance(test, table.Test) and test.weight]
    assert len(tests) > 5
    for test in tests:
        assert f"| {test.name} | {test.weight:g} |" in manual


def test_no_function_of_the_search_or_the_model_holds_a_bare_threshold():
    """A number that decides an outcome has a name, and its reason beside that."""
    bare = []
    for path in [*SOURCE.glob("search/**/*.py"), *SOURCE.glob("model/**/*.py")]:
        nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        for node in (n for f in nodes if isinstance(f, ast.FunctionDef) for n in ast.walk(f)):
            compared = isinstance(node, ast.Compare)
            for part in [node.left, *node.comparators] if compared else [node]:
                value = part.value if isinstance(part, ast.Constant) else None
                # A tiny or a huge number only guards against rounding and overflow.
                is_fraction = type(value) is float and 1e-4 < value < 100 and value % 1
                if is_fraction or (compared and type(value) is int and value > 4):
                    bare.append(f"{path.name}:{part.lineno}: {value}")
    assert not bare
