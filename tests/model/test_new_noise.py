import re
import subprocess
import sys
from pathlib import Path

PAGE = Path(__file__).parents[2] / "docs/architecture.md"
PROGRAM = """
import numpy as np, toral, toral.model.emissions
toral.model.emissions.__path__.append(".")
rng = np.random.default_rng(0)
truth = rng.normal(0, 0.25, 1000).cumsum()
X = rng.laplace(np.cos(truth[:, None] + np.arange(8)), 0.3)
for known in (None, truth):
    toral.save(toral.TemporalCoordinates(1, noise="laplace").fit(X, known=known), "m.toral")
    model = toral.load("m.toral")
    assert model.noise_ == "laplace" and b'"record": "laplace"' in open("m.toral", "rb").read()
    for angles in (model.transform(X), model.live().update(X)):
        assert toral.datasets.error_in_degrees(angles, truth[:, None])[0] < 12
    assert np.median(model.uncertainty(X)) < 0.3
"""


def test_the_manuals_one_file_is_fitted_saved_and_run_live(tmp_path):
    source = re.search(r"(?s)```py\n(.*?)```", PAGE.read_text(encoding="utf-8"))[1]
    (tmp_path / "laplace.py").write_text(source)
    subprocess.run([sys.executable, "-c", PROGRAM], cwd=tmp_path, check=True)
