import pytest


@pytest.fixture
def small_blocks(monkeypatch):
    """Tens of thousands of rows then behave as hundreds of millions do."""
    monkeypatch.setattr("toral.streaming.rows.BLOCK_VALUES", 24_000)
    for name in ("WHOLE_VALUES", "_SAMPLED_VALUES", "_HELD_VALUES"):
        monkeypatch.setattr(f"toral.geometry.survey.{name}", 8000)
