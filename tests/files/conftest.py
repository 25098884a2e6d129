import pytest

import toral


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def said_of():
    """The notes on a file, or the error that refuses it."""

    def read(path):
        try:
            return " ".join(toral.read(path).notes)
        except ValueError as error:
            return str(error)

    return read
