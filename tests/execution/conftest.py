import pytest


@pytest.fixture
def small_rounds(monkeypatch):
    """Dask picks the order in a round. Small rounds make a late fault come after early chunks."""
    monkeypatch.setattr("gpusix.execution.rounds._FEWEST_BLOCKS", 1)
    monkeypatch.setattr("gpusix.execution.rounds._BLOCKS_PER_THREAD", 3)
