import pytest


@pytest.fixture
def network(tmp_path, monkeypatch):
    from test.support.network import Network

    made = Network(tmp_path, monkeypatch)
    yield made
    made.close()
