import contextlib
import struct

import numpy as np
import pytest

from benchmarks.load import Link, wrap
from quatstream import Filter
from tests.harness import Socket, wait_for
from tests.signals import noise, picture, same_bits, tones


def binary(*signals, dtype=0, seq=None, ack=0, t=None):
    flags, times = (seq is not None) + 2 * (t is not None), b"" if t is None else t.astype("<f8").tobytes()
    header = struct.pack("<BBHIQQ", 1, dtype, flags, len(signals[0]), seq or 0, ack)
    return header + b"".join(rows.astype(["<f8", "<f4", "u1"][dtype]).tobytes() for rows in signals) + times


def test_json_and_binary_frames_give_the_librarys_rows_across_connections(server):
    id, f = server.create(mode="cancel", inputs=2), Filter(mode="cancel", inputs=2)
    x, d = noise(30_000, 8), noise(30_000, 4, 1)
    with Socket(server, id) as socket:
        assert (socket.hello["next_seq"], socket.hello["config"]["inputs"]) == (0, 2)
        assert socket.hello["limits"]["max_taps"] == 4096
        for part in (slice(0, 1), slice(1, 5000)):
            reply = socket.ask(input=x[part], desired=d[part])
            assert same_bits(
                [reply["estimate"], reply["error"], reply["output"]], f.process(x[part], d[part])
            )
    with Socket(server, id, "stream?fields=output,estimate") as socket:
        assert socket.hello["next_seq"] == socket.hello["durable"] == 5000
        reply, expected = socket.ask(binary(x[5000:], d[5000:])), f.process(x[5000:], d[5000:])
    header = struct.unpack_from("<BBHIQQdd", reply)
    assert header[:5] + header[6:] == (1, 0, 5, 25_000, 5000, f.metrics["mse"], f.metrics["baseline_mse"])
    assert reply[40:] == expected.estimate.tobytes() + expected.output.tobytes()


@pytest.mark.parametrize("dtype", [1, 2])
def test_narrow_frames_get_f32_replies(server, dtype):
    pixels = picture(20, 30).reshape(-1, 3)
    with Socket(server, server.create(signal="rgb", image_width=30)) as socket:
        reply = socket.ask(binary(pixels, dtype=dtype))
    assert reply[1] == 1
    assert reply[40:] == np.array(Filter(signal="rgb", image_width=30).process(pixels), "<f4").tobytes()


def test_timestamps_and_missing_samples_come_back_exactly(server):
    with Socket(server, server.create(signal="vector")) as socket:
        stamps = '[1698501144401773001, 1698501144.401773123, "12:00 <b>"]'
        socket.ws.send(f'{{"input": [[1, 2, 3], null, [1, null, 3]], "t": {stamps}}}')
        text = socket.ws.recv(20)
    assert f'"t":{stamps}' in text
    assert '"error":[[1.0,2.0,3.0],[null,null,null],[null,null,null]]' in text


BAD_FRAMES = [
    ('{"input": [[1, 2, 3, 4]]}', "bad_shape", 'use signal "quaternion"'),
    ('{"input": [[1, 2, 3], [1, 2]]}', "bad_shape", "differ in length"),
    ('{"input": [[1, 2, 3]], "desired": [[1, 2, 3]]}', "bad_shape", "takes only input"),
    ('{"input": [[1, 2, 3]], "t": [1, 2]}', "bad_shape", "2 timestamps for 1"),
    ('{"input": [["1", 2, 3]]}', "bad_value", "must be rows of finite numbers"),
    ('{"input": [[true, 2, 3]]}', "bad_value", "must be rows of finite numbers"),
    ('{"input": [[1e999, 2, 3]]}', "not_finite", "finite"),
    ('{"input": [[Infinity, 2, 3]]}', "bad_json", "write null"),
    ('{"inptu": [[1, 2, 3]]}', "bad_field", 'did you mean "input"'),
    ('{"input": ' + "[" * 100_000, "bad_json", "not JSON"),
    ('{"input": [[1, 2, 3]], "seq": 99}', "sequence_gap", "expected is 20"),
    ("{}", "bad_shape", "no input"),
    ("[1, 2, 3]", "bad_value", "a frame is an object"),
    (b"\1\0", "bad_frame", "24-byte header"),
    (binary(tones(5))[:-1], "bad_frame", "119 follow it"),
    (b"\2" + binary(tones(5))[1:], "bad_frame", "version 2"),
    (binary(np.array([[0, np.inf, 0]])), "not_finite", "row 0 holds inf"),
    (struct.pack("<BBHIQQ", 1, 0, 0, 2**32 - 1, 0, 0), "too_large", "split it"),
]


def test_a_bad_frame_changes_nothing_and_leaves_the_socket_usable(server):
    x = tones(40)
    with Socket(server, server.create(signal="vector")) as socket:
        first = socket.ask(input=x[:20])
        for frame, code, words in BAD_FRAMES:
            reply = socket.ask(frame)
            assert (reply["type"], reply["code"]) == ("error", code)
            assert words in reply["detail"]
        assert same_bits(
            first["output"] + socket.ask(input=x[20:])["output"], Filter(signal="vector").process(x).output
        )


@pytest.mark.parametrize(
    ("id", "path", "code", "close"),
    [
        ("nobody", "stream", "session_not_found", 4404),
        ("nobody", "watch", "session_not_found", 4404),
        (None, "stream?fields=ouptut", "bad_field", 4400),
        (None, "stream?key=secret-in-a-query", "bad_field", 4400),
    ],
)
def test_a_refused_socket_is_told_why(server, id, path, code, close):
    with Socket(server, id or server.create(), path) as socket:
        assert (socket.hello["code"], socket.close_code()) == (code, close)
    assert "secret-in-a-query" not in server.output


def test_a_refused_socket_with_unread_frames_still_completes_its_closing_handshake(server):
    """If the server stopped reading, it would never see the client's close, and would hang on for 10 s."""
    with contextlib.closing(Link(server.port, "/v1/sessions/nobody/stream", greeted=False)) as link:
        link.socket.settimeout(8)
        assert b"session_not_found" in link.read_frame()[1].tobytes()
        assert link.read_frame()[0] == 8
        for frame in (wrap("{}"), wrap(b"", 8)):
            link.send(frame)
            server.http.get("/healthz")  # So that the two arrive apart.
        assert link.socket.recv(1) == b""


def test_a_new_writer_takes_over_and_the_old_one_cannot_come_back(server):
    id = server.create(signal="vector")
    with Socket(server, id, "stream?resume=new") as old:
        old.ask(input=tones(5))
        with Socket(server, id) as new:
            assert (old.receive()["code"], old.close_code()) == ("taken_over", 4409)
            with Socket(server, id, f"stream?resume={old.hello['resume']}") as again:
                assert again.hello["code"] == "taken_over"
            assert new.ask(input=tones(5))["seq"] == 5


def test_deleting_a_session_ends_its_stream_and_its_observers(server):
    id = server.create()
    with Socket(server, id) as writer, Socket(server, id, "watch") as observer:
        server.http.delete(f"/v1/sessions/{id}")
        for socket in (writer, observer):
            assert (socket.receive()["code"], socket.close_code()) == ("session_not_found", 4404)


def test_an_open_stream_becomes_durable_by_itself_or_on_request(server):
    id = server.create(signal="vector")
    with Socket(server, id) as socket:
        socket.ask(input=tones(9))
        wait_for(lambda: server.info(id)["durable"] == 9)
        socket.ask(input=tones(9))
        assert socket.ask(type="flush") == {"type": "durable", "durable": 18}


def test_observers_get_thinned_samples_and_are_told_what_they_missed(server):
    id, x = server.create(signal="vector"), tones(5010)
    expected = Filter(signal="vector").process(x).output
    with (
        Socket(server, id, "watch") as first,
        Socket(server, id, "watch") as second,
        Socket(server, id) as writer,
    ):
        assert first.ask(input=x[:1])["code"] == "forbidden"
        writer.ask(binary(x[:10]))
        writer.ask(binary(x[10:]))
        for observer in (first, second):
            accounted = 0
            while accounted < len(x):
                update = observer.receive()
                assert len(update["index"]) <= 200
                assert update["output"] == expected[update["index"]].tolist()
                assert update["input"] == x[update["index"]].tolist()
                accounted += len(update["index"]) + update["missed"]
            assert accounted == update["metrics"]["samples"] == len(x)
