import subprocess
import sys

import pytest

from toral.runtime.memory import available_bytes, check_memory


def test_a_need_beyond_the_machine_is_refused_with_the_estimate():
    check_memory(available_bytes() / 4, "This", "")
    with pytest.raises(ValueError, match=r"^This would need about 1,000,000.0 GB.*Do less\.$"):
        check_memory(1e15, "This", "Do less.")


@pytest.mark.skipif(sys.platform != "linux", reason="reads Linux's limits")
def test_a_cap_on_the_process_counts():
    code = (
        "import resource; resource.setrlimit(resource.RLIMIT_AS, (2**29, 2**29));"
        "from toral.runtime.memory import available_bytes; print(available_bytes())"
    )
    assert 0 < int(subprocess.check_output([sys.executable, "-c", code])) < 2**29
