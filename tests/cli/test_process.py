"""What can only be seen from outside the process."""

import os
import signal
import subprocess
import sys

import pytest

posix = pytest.mark.skipif(os.name != "posix", reason="needs signals and terminals")


def python(*arguments, **options):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, *map(str, arguments)], **pipes | options)


@pytest.mark.parametrize("line", ["--help", "fit --help", "--version"])
def test_help_imports_nothing_heavy(line):
    process = python("-X", "importtime", "-m", "toral", *line.split())
    out, err = process.communicate()
    imported = {row.rpartition("|")[2].strip() for row in err.splitlines()}
    assert process.returncode == 0
    assert "toral" in out
    assert "typer" in imported
    assert not imported & {"numba", "sklearn", "pandas", "scipy", "numpy"}


# The work stands for a kernel: it runs for minutes in C, without the interpreter lock.
BUSY = """
import hashlib, sys, time
import toral.cli.app
from toral.files.atomic import atomic_path

def run(arguments):
    with atomic_path(arguments[0]):
        print("started", flush=True)
        {work}

toral.cli.app.run = run
toral.cli.main()
"""


@posix
@pytest.mark.parametrize(
    ("number", "work"),
    [
        (signal.SIGINT, "time.sleep(600)"),
        (signal.SIGINT, "hashlib.pbkdf2_hmac('sha512', b'', b'', 2**31 - 1)"),
        (signal.SIGTERM, "time.sleep(600)"),
        (getattr(signal, "SIGHUP", None), "time.sleep(600)"),
    ],
)
def test_an_interrupt_ends_quietly_and_leaves_no_file(tmp_path, number, work):
    # A test run in the background inherits ignored signals.
    listen = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler); "
    listen += "signal.signal(signal.SIGHUP, signal.SIG_DFL)"
    process = python("-c", listen + BUSY.format(work=work), tmp_path / "angles.csv")
    try:
        assert process.stdout.readline() == "started\n"
        assert len(list(tmp_path.iterdir())) == 1
        with pytest.raises(subprocess.TimeoutExpired):
            process.wait(0.1)
        process.send_signal(number)
        assert process.communicate(timeout=60) == ("", "")
    finally:
        process.kill()
    assert process.returncode == 128 + number
    assert not list(tmp_path.iterdir())


@posix
def test_a_terminal_sees_progress_and_a_closed_pipe_does_not_lose_the_model(ring, tmp_path):
    screen, terminal = os.openpty()
    line = ["-m", "toral", "fit", "ring.csv", "--paper", "--model", "m.toral"]
    process = python(*line, cwd=tmp_path, stderr=terminal, env=os.environ | {"TERM": "xterm"})
    process.stdout.close()
    os.close(terminal)
    shown = b""
    try:
        while chunk := os.read(screen, 4096):
            shown += chunk
    except OSError:  # Linux's way of ending a terminal's output
        pass
    os.close(screen)
    assert process.wait() == 141
    assert b"Fitting" in shown
    assert b"Traceback" not in shown
    assert (tmp_path / "m.toral").exists()


def test_compilation_is_announced_once(capsys):
    import numba

    from toral.cli.console import Console

    with Console().listening():
        assert [numba.njit(lambda x: x + 1)(start) for start in (1, 1.5)] == [2, 2.5]
    assert capsys.readouterr().err.count("Compiling kernels") == 1
