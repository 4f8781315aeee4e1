import pytest


@pytest.fixture
def network(tmp_path, monkeypatch):
    from test.support.network import Network

    made = Network(tmp_path, monkeypatch)
    yield made
    made.close()


@pytest.fixture
def forked_children(monkeypatch):
    """Gives the quick start of `network`'s nodes to those that a benchmark starts."""
    from test.support.forked_nodes import ForkedChild

    monkeypatch.setattr("stl_planner.ros.children.Child", ForkedChild)
