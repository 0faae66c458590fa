"""The JavaScript client against a server that stays up."""

import re

import numpy as np
import pytest

from quatstream import Filter
from tests.harness import Server, free_port
from tests.js.node import CLIENT, run
from tests.streams import POSE, poses


@pytest.mark.parametrize(
    ("config", "width"),
    [
        ({"signal": "vector", "mode": "denoise"}, 3),
        ({"mode": "identify", "inputs": 2, "step_size": 0.002}, 8),
    ],
)
def test_rows_are_the_librarys_bit_for_bit(server, config, width):
    rows = np.random.default_rng(0).standard_normal((9000, width))
    desired = rows[:, :4] / 2 if width == 8 else None
    rows[50] = np.nan
    answer = run(
        """
        const session = await new Client(given.url).createSession(given.config);
        const stream = await session.stream();
        const input = given.rows;
        const part = (start, end) => [input.slice(start, end), given.desired?.slice(start, end)];
        const results = await Promise.all([
          stream.process(input[0], given.desired?.[0]),
          stream.process(...part(1, 1)),
          stream.process(...part(1, 100)),
          stream.process(...part(100).map((rows) => rows && Float64Array.from(rows.flat()))),
        ]);
        assert.deepEqual(results.map(({ seq, count }) => [seq, count]), [[0, 1], [1, 0], [1, 99], [100, 8900]]);
        await stream.close();
        assert.equal(stream.durable, 9000);
        assert.equal(stream.metrics.mse, (await session.info()).metrics.mse);
        assert.equal((await failure(stream.process(...part(0, 1)))).code, "stream_closed");
        say(["estimate", "error", "output"].map((name) => results.map((result) => hex(result[name])).join("")));
        """,
        url=server.url,
        config=config,
        rows=[None if np.isnan(row).any() else row.tolist() for row in rows],
        desired=None if desired is None else desired.tolist(),
    )
    assert answer == [field.tobytes().hex() for field in Filter(**config).process(rows, desired)]


def test_parts_and_times_give_the_librarys_rows_however_they_are_written(server):
    block = poses(4500)
    block["t"] = block["t"].round()
    answer = run(
        """
        const stream = await (await new Client(given.url).createSession(given.config)).stream();
        const { rows, t } = given;
        const parts = ([x, y, z, w, i, j, k, heading]) => [{ x, y, z, seen: 1 }, { w, x: i, y: j, z: k }, heading];
        const refused = [[rows[0]], [rows, null, [5]], [rows[0], null, "5"], [[parts(rows[0]).slice(1)], null, 5]];
        const errors = await Promise.all(refused.map((call) => failure(stream.process(...call))));
        assert.deepEqual(errors.map(({ code }) => code), ["bad_shape", "bad_shape", "bad_value", "bad_shape"]);
        const results = await Promise.all([
          stream.process(parts(rows[0]), { t: t[0] }),
          stream.process([], { t: [] }),
          stream.process(rows.slice(1, 3).map(parts), null, t.slice(1, 3).map(BigInt)),
          stream.process(rows.slice(3), undefined, Float64Array.from(t.slice(3))),
        ]);
        await stream.close();
        say(results.map((result) => hex(result.output)).join(""));
        """,
        url=server.url,
        config=POSE,
        rows=np.where(np.isnan(block["input"]), None, block["input"]).tolist(),
        t=block["t"].tolist(),
    )
    assert answer == Filter(**POSE).process(**block).output.tobytes().hex()


def test_bare_numbers_dates_and_invalid_rows_are_taken_as_the_session_says(server):
    config = {"mode": "cancel", "signal": "scalar", "input_width": 2, "invalid": "missing", "time_unit": "s"}
    answer = run(
        """
        const session = await new Client(given.url).createSession(given.config);
        const stream = await session.stream();
        await stream.process({ x: 1, y: 2 }, 3, new Date(1000));
        const { estimate } = await stream.process([[2, 1], [0, 1], [5, 5]], [4, Infinity, 1], [1.5, 2, 2.5]);
        await stream.close();
        say([[...estimate], (await session.info()).metrics]);
        """,
        url=server.url,
        config=config,
    )
    f = Filter(**config)
    f.process([1, 2], 3, t=1)
    expected = f.process([[2, 1], [0, 1], [5, 5]], [4, np.inf, 1], t=[1.5, 2, 2.5])
    assert answer == [expected.estimate.ravel().tolist(), f.metrics]


def test_bad_samples_are_refused_and_change_nothing(server):
    codes = run(
        """
        const stream = await (await new Client(given.url).createSession({ signal: "vector" })).stream();
        const bad = [
          [[1, 2]], [[1, 2, 3, 4, 5, 6]], [[[1, 2, 3], [1, 2]]], [new Float64Array(4)], ["123"], [[1, 2, 3], [1, 2, 3]],
          [{ w: 1, x: 0, y: 0, z: 0 }], [[1, "2", 3]], [[1, undefined, 3]], [[1, Infinity, 3]],
        ];
        const errors = await Promise.all(bad.map((samples) => failure(stream.process(...samples))));
        assert.equal((await stream.process([1, 2, 3])).seq, 0);
        await stream.close();
        say(errors.map((error) => error instanceof QuatstreamError && error.code));
        """,
        url=server.url,
    )
    assert codes == ["bad_shape"] * 7 + ["bad_value"] * 2 + ["not_finite"]


def test_frames_before_a_refused_one_stand_and_the_stream_carries_on(server):
    answer = run(
        """
        const session = await new Client(given.url).createSession({ signal: "orientation" });
        const stream = await session.stream({ fields: ["output"] });
        const rows = Array.from({ length: 20000 }, (_, n) => [n === 5000 ? 7 : 1, 0, 0, 0]);
        const { code, message, extra: { partial } } = await failure(stream.process(rows));
        assert.match(message, /row 5000 has/);
        const next = await stream.process(rows[0]);
        await stream.close();
        say([code, partial.count, partial.output.length, next.seq, "error" in next, (await session.info()).next_seq]);
        """,
        url=server.url,
    )
    assert answer == ["not_unit", 4096, 4 * 4096, 4096, False, 4097]


def test_a_stream_that_was_replaced_deleted_or_aborted_ends(server):
    codes = run(
        """
        const session = await new Client(given.url).createSession();
        const send = (stream) => failure(stream.process([1, 2, 3, 4]));
        const stop = new AbortController();
        const [first, second] = [await session.stream(), await session.stream({ signal: stop.signal })];
        const errors = [await send(first), await send(first)];
        const underWay = send(second);
        stop.abort();
        const third = await session.stream();
        await session.delete();
        errors.push(await underWay, await send(third), await failure(session.stream()));
        say(errors.map((error) => error.code));
        """,
        url=server.url,
    )
    assert codes == ["taken_over", "stream_closed", "stream_closed", "session_not_found", "session_not_found"]


def test_frames_in_flight_and_kept_samples_are_bounded(server):
    answer = run(
        """
        const most = { inFlight: 0, unstored: 0 };
        let [inFlight, stream] = [0];
        class Counting extends WebSocket {
          constructor(url, protocols) {
            super(url, protocols);
            this.addEventListener("message", ({ data }) => (inFlight -= typeof data !== "string"));
          }
          send(data) {
            most.inFlight = Math.max(most.inFlight, (inFlight += typeof data !== "string"));
            if (stream) most.unstored = Math.max(most.unstored, stream.nextSeq - stream.durable);
            super.send(data);
          }
        }
        const session = await new Client(given.url, { WebSocket: Counting }).createSession({ signal: "vector" });
        stream = await session.stream({ bufferBytes: 24 * 50000, fields: [] });
        const large = stream.process(new Float64Array(3 * 300000));
        const { code } = await failure(stream.process([1, 2, 3]));
        await large;
        await stream.close();
        say({ ...most, code, stored: stream.durable });
        """,
        url=server.url,
    )
    assert answer["inFlight"] == 8
    assert answer["unstored"] <= 50_000 + 4096
    assert (answer["code"], answer["stored"]) == ("buffer_full", 300_000)


def test_rest_calls_manage_a_session(server):
    answer = run(
        """
        const client = new Client(given.url);
        const session = await client.createSession({ id: "js:rest", taps: 2, label: "mine" });
        assert.equal((await session.update({ adapt: false })).config.adapt, false);
        assert.equal((await session.reset()).label, "mine");
        const twin = await client.createSession({ snapshot: await session.snapshot() });
        assert.equal((await twin.weights()).length, 8);
        assert.ok((await client.algorithms()).some(({ name }) => name === "qlms"));
        assert.deepEqual((await client.readTable(Buffer.from("z;y;x\\n3;2;1,5\\n6;5;4\\n"))).rows[0], [1.5, 2, 3]);
        const covariance = [0, 1, 2, 3].map((row) => new Float64Array(4).fill(1, row, row + 1));
        assert.ok((await client.analyze({ covariance })).recommended_step > 0);
        await twin.delete();
        const ids = [];
        for await (const { id } of client.sessions()) ids.push(id);
        assert.deepEqual([ids.includes(session.id), ids.includes(twin.id)], [true, false]);
        const calls = [
          () => client.createSession({ id: session.id }), () => client.createSession({ tapz: 1 }), () => twin.info(),
          () => session.update({ step_size: NaN }), () => session.stream({ fields: ["outptu"] }),
        ];
        say(await Promise.all(calls.map(async (call) => (await failure(call())).code)));
        """,
        url=server.url,
    )
    assert answer == ["session_exists", "bad_config", "session_not_found", "not_finite", "bad_field"]


def test_an_observer_sees_the_samples_and_then_the_deletion(server):
    answer = run(
        """
        const session = await new Client(given.url).createSession({ signal: "vector" });
        const updates = session.watch();
        assert.equal((await updates.next()).value.type, "hello");
        const stream = await session.stream();
        await stream.process([[1, 2, 3], [4, 5, 6]]);
        await stream.close();
        let update;
        do update = (await updates.next()).value;
        while (!update.index.length);
        await session.delete();
        const rest = async () => { for await (const _ of updates); };
        say([update.input, (await failure(rest())).code]);
        """,
        url=server.url,
    )
    assert answer == [[[1, 2, 3], [4, 5, 6]], "session_not_found"]


def test_the_key_is_needed_and_is_in_no_url(tmp_path):
    with Server(tmp_path, api_key="???>>>sesame1") as server:
        codes, urls = run(
            """
            const urls = [];
            class Recording extends WebSocket {
              constructor(url, protocols) {
                super(url, protocols);
                urls.push(url);
              }
            }
            const as = (apiKey) => new Client(given.url, { apiKey, WebSocket: Recording });
            const { id } = await as(given.key).createSession();
            const token = await as(given.key).createToken({ scope: "stream", session: id });
            for (const key of [given.key, token]) {
              const stream = await as(key).session(id).stream();
              await stream.process([1, 2, 3, 4]);
              await stream.close();
            }
            const refused = [
              as().session(id).info(), as().session(id).stream(), as("wrong").session(id).stream(),
              as(token).session(id).watch().next(),
            ];
            assert.ok(urls.every((url) => !url.includes(token)));
            say([(await Promise.all(refused.map(failure))).map((error) => error.code), urls]);
            """,
            url=server.url,
            key="???>>>sesame1",
        )
    assert codes == ["unauthorized"] * 3 + ["forbidden"]
    assert len(urls) == 5
    assert not any("sesame" in url for url in urls)


def test_a_wrong_address_or_no_websocket_says_what_to_do():
    rest, socket, missing = run(
        """
        assert.throws(() => new Client("localhost:8000"), /must look like/);
        assert.throws(() => new Client(given.url, { api_key: "k" }), /unknown option "api_key"/);
        const session = new Client(given.url).session("imu");
        const errors = [await failure(session.info()), await failure(session.stream())];
        delete globalThis.WebSocket;
        say([...errors, await failure(session.stream())].map(({ code, message }) => `${code}: ${message}`));
        """,
        url=f"http://127.0.0.1:{free_port()}",
    )
    for message in (rest, socket):
        assert message.startswith("unreachable: cannot reach")
        assert "quatstream serve" in message
    assert missing.startswith("no_websocket:")
    assert "--experimental-websocket" in missing


def test_the_manuals_example_runs(server):
    manual = (CLIENT.parents[2] / "docs" / "javascript.md").read_text()
    example = re.search(r"```js\nimport .*?\n(.*?)```", manual, re.DOTALL)[1]
    source = "const console = { log: (row) => process.stdout.write(`[${row}]\\n`) };\n" + example
    expected = Filter(signal="vector", mode="denoise").process([[0.1, 0.2, 9.8], [0.1, 0.3, 9.7]])
    assert run(source.replace("http://127.0.0.1:8000", server.url)) == expected.output[1].tolist()
