import pytest

from tests.harness import Server


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    """One server with default settings and no key, shared by the tests that leave it running."""
    with Server(tmp_path_factory.mktemp("server")) as running:
        yield running
    assert "Traceback" not in running.output
