import json

import pytest

from toral.runtime.extras import require


def test_a_missing_package_names_its_extra():
    assert require("json", "plot", "Drawing") is json
    with pytest.raises(
        ImportError, match=r'needs the package absent,.*\[plot\].*"matplotlib>=.*"pillow'
    ):
        require("absent.part", "plot", "Drawing")
