"""A stream carries on when the server's limit on a frame falls under it."""

import numpy as np
import pytest

from quatstream import Filter
from quatstream_client import Client, QuatstreamError
from tests.harness import Server
from tests.js.node import run
from tests.signals import noise, same_bits

X, D = noise(9000, 8), noise(9000, 4, 1)


@pytest.fixture(scope="module")
def thrifty(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("thrifty"), max_frame_work=100_000, max_frame_bytes=20_000) as server:
        yield server


def test_frames_that_were_kept_are_cut_to_a_restarted_servers_limits(tmp_path):
    with Server(tmp_path) as first, Client(first.url, deadline_s=30) as client:
        session = client.create_session(mode="identify", inputs=2)
        with session.stream() as stream:
            rows = [stream.process(X[:4500], D[:4500])]
            first.kill()
            with Server(tmp_path, port=first.port, max_frame_bytes=50_000):
                rows.append(stream.process(X[4500:], D[4500:]))
                stream.__exit__(None, None, None)
    assert same_bits(np.concatenate(rows, axis=1), Filter(mode="identify", inputs=2).process(X, D))


def dearer():
    reference = Filter(taps=20, step_size=1e-3)
    reference.update(step_size="auto")
    return reference.process(D)


def test_a_change_that_makes_samples_dearer_does_not_stop_the_stream(thrifty):
    with Client(thrifty.url) as client:
        session = client.create_session(taps=20, step_size=1e-3)
        with session.stream() as stream:
            session.update(step_size="auto")
            assert same_bits(stream.process(D), dearer())


def test_nor_does_it_stop_the_javascript_client(thrifty):
    source = """
        const session = await new Client(given.url).createSession({ taps: 20, step_size: 1e-3 });
        const stream = await session.stream();
        await session.update({ step_size: "auto" });
        say(hex((await stream.process(given.rows)).output));
        await stream.close();
    """
    assert run(source, url=thrifty.url, rows=D.tolist()) == dearer().output.tobytes().hex()


def test_a_sample_that_fits_no_frame_is_named_at_once(thrifty):
    with Client(thrifty.url, deadline_s=2) as client:
        session = client.create_session(mode="identify", inputs=700, taps=1, step_size=1e-5)
        with pytest.raises(QuatstreamError, match="does not fit in a frame"), session.stream() as stream:
            stream.process(np.zeros(2800), np.zeros(4))
