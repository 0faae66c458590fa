import pytest

from quatstream.server.settings import Settings


def test_an_origin_loses_only_a_slash_that_browsers_do_not_send():
    given = "file://, HTTPS://Example.org/,file:///,null,capacitor://localhost"
    assert Settings(allowed_origins=given).allowed_origins == [
        "file://",
        "https://example.org",
        "file://",
        "null",
        "capacitor://localhost",
    ]


@pytest.mark.parametrize(("value", "port"), [("tcp://10.0.0.11:80", 8000), ("9000", 9000)])
def test_the_variables_of_a_kubernetes_service_set_nothing(monkeypatch, value, port):
    monkeypatch.setenv("QUATSTREAM_PORT", value)
    monkeypatch.setenv("QUATSTREAM_SERVICE_HOST", "10.0.0.11")
    monkeypatch.setenv("QUATSTREAM_REDIS_PORT", "tcp://10.0.0.12:6379")
    assert Settings().port == port
