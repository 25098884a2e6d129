import pytest


@pytest.fixture
def small_blocks(monkeypatch):
    """Tens of thousands of rows then behave as hundreds of millions do."""
    monkeypatch.setattr("toral.streaming.rows.BLOCK_VALUES", 24_000)
    for name in ("MAX_VALUES_KEPT_WHOLE", "_SAMPLED_VALUES", "_MAX_CENTER_VALUES"):
        monkeypatch.setattr(f"toral.geometry.coreset.{name}", 8000)
