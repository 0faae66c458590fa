"""The JavaScript client through kill -9."""

import shutil

import numpy as np
import pytest

from quatstream import Filter
from tests.harness import Server, wait_for
from tests.js.node import Script
from tests.streams import POSE, poses

ROWS = np.random.default_rng(1).standard_normal((500, 3)).cumsum(axis=0)


@pytest.fixture
def mortal(tmp_path):
    with Server(tmp_path) as running:
        yield running


def test_rows_are_bit_identical_through_a_kill_with_frames_in_flight(mortal, tmp_path):
    source = """
        let sent = 0;
        class Stalling extends WebSocket {
          send(data) {
            super.send(data);
            if (++sent === 8) {
              say("in flight");
              this.onmessage = null;
            }
          }
        }
        const client = new Client(given.url, { WebSocket: Stalling, deadlineS: 200 });
        const stream = await client.session(given.id).stream();
        const first = await stream.process(given.rows.slice(0, 1000), { t: given.t.slice(0, 1000) });
        const rest = await stream.process(given.rows.slice(1000), { t: given.t.slice(1000) });
        await stream.close();
        say(["estimate", "error", "output"].map((name) => hex(first[name]) + hex(rest[name])));
    """
    id, block = mortal.create(**POSE), poses(30_000)
    rows = np.where(np.isnan(block["input"]), None, block["input"]).tolist()
    with Script(source, url=mortal.url, id=id, rows=rows, t=block["t"].tolist()) as script:
        script.hear()
        # The server stores samples whose results the client never gets, and comes back taking smaller frames.
        wait_for(lambda: mortal.info(id)["durable"] > 10_000)
        mortal.kill()
        with Server(tmp_path, port=mortal.port, max_frame_samples=1500):
            answer, reference = script.hear(), Filter(**POSE)
            assert answer == [field.tobytes().hex() for field in reference.process(**block)]
            assert (
                mortal.http.get(f"/v1/sessions/{id}/weights").json()["weights"] == reference.weights.tolist()
            )


def test_an_idle_stream_restores_what_a_crash_lost_and_an_observer_returns(mortal):
    source = """
        const session = new Client(given.url, { deadlineS: 200 }).session(given.id);
        const [stream, updates, seen] = [await session.stream(), session.watch(), []];
        await updates.next();
        await stream.process(given.rows);
        process.kill(given.pid, "SIGKILL");
        say(stream.durable);
        for await (const { type, durable } of updates) {
          if (type !== "update") seen.push(type);
          if (seen.length > 1 && durable === given.rows.length) break;
        }
        await stream.close();
        say(seen);
    """
    id = mortal.create(signal="vector")
    with Script(source, url=mortal.url, id=id, rows=ROWS.tolist(), pid=mortal.process.pid) as script:
        assert script.hear() < 500
        mortal.kill()
        mortal.start()
        assert script.hear() == ["disconnected", "hello"]
    reference = Filter(signal="vector")
    reference.process(ROWS)
    assert mortal.info(id)["metrics"] == reference.metrics


def test_a_call_gives_up_at_its_deadline_and_lost_data_is_reported(mortal, tmp_path):
    source = """
        const open = (id, deadlineS) => new Client(given.url, { deadlineS }).session(id).stream();
        const [patient, hasty] = [await open("patient", 200), await open("hasty", 2)];
        await patient.process([1, 2, 3, 4]);
        await patient.flush();
        say("stored the first");
        await hear();
        await patient.process([1, 2, 3, 4]);
        await patient.flush();
        say("stored the second");
        await hear();
        for (const stream of [hasty, patient]) {
          const { code, message, extra } = await failure(stream.process([1, 2, 3, 4]));
          say({ code, message, ...extra });
        }
    """
    for id in ("patient", "hasty"):
        mortal.create(id=id)
    with Script(source, url=mortal.url) as script:
        script.hear()
        backup = shutil.copytree(mortal.data_dir, tmp_path / "backup")
        script.say()
        script.hear()
        mortal.kill()
        script.say()
        gave_up = script.hear()
        shutil.rmtree(mortal.data_dir)
        backup.rename(mortal.data_dir)
        mortal.start()
        lost = script.hear()
    assert gave_up["code"] == "unreachable"
    assert "raise deadlineS" in gave_up["message"]
    assert (lost["code"], lost["next_seq"]) == ("data_lost", 1)
