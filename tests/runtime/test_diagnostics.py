import threading
import warnings

import pytest

from toral.errors import ToralWarning, gathering, warn
from toral.runtime.threads import parallel_map, threads


def test_a_warning_points_at_the_callers_line():
    with pytest.warns(ToralWarning) as caught:
        warn("a caveat")
    assert caught[0].filename == __file__


def test_gathering_takes_its_own_workers_warnings_and_no_other_threads():
    with warnings.catch_warnings(record=True, action="always") as caught, gathering() as gathered:
        with threads(2):
            parallel_map(warn, ["a", "b"])
        (other := threading.Thread(target=warn, args=["c"])).start()
        other.join()
        warnings.warn("d", stacklevel=1)
    assert sorted(message for message, _ in gathered) == ["a", "b"]
    assert [str(warning.message) for warning in caught] == ["c", "d"]
