import asyncio
import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from quatstream import Filter
from quatstream.protocol.limits import Limits
from quatstream.server.ingest import deliver, session_id
from quatstream.sessions.manager import Sessions
from quatstream.sessions.stores.sqlite import SqliteStore
from quatstream.sources.devices import sensor_logger
from tests.devices.phone import ROWS, message, reading
from tests.harness import Server

ROUTE = "/v1/ingest/sensor-logger"


def push(server, content, query=""):
    response = server.http.post(ROUTE + query, json=content)
    assert response.status_code == 200, response.text
    return response.json()


def weights(server, id):
    return server.http.get(f"/v1/sessions/{id}/weights").json()["weights"]


def learned_from(rows):
    local = Filter(signal="vector")
    local.process(rows)
    return local.weights.tolist()


def test_each_recording_and_sensor_gets_a_session(server):
    turn = reading(0, "orientation", {"qx": 0, "qy": 0, "qz": 0, "qw": 1})
    payload = [reading(0), turn, reading(0, "battery", {"batteryLevel": 1}), reading(1)]
    first, second = (push(server, message(0, name, payload), "?mode=denoise") for name in ("one", "two"))
    assert (first["applied"], first["unsupported"]) == (3, 1)
    assert len({*first["sessions"].values(), *second["sessions"].values()}) == 4
    info = server.info(first["sessions"]["orientation"])
    assert (info["config"]["signal"], info["config"]["mode"], info["durable"]) == (
        "orientation",
        "denoise",
        1,
    )
    assert info["label"] == "orientation, recording one, device phone"


def test_connection_test_of_the_app_succeeds_and_makes_nothing(server):
    assert push(server, message(0, payload=[{"name": "test"}]))["sessions"] == {}


def test_example_in_the_api_description_works(server):
    body = server.http.get("/openapi.json").json()["paths"][ROUTE]["post"]["requestBody"]
    assert list(push(server, body["content"]["application/json"]["example"])["sessions"]) == ["accelerometer"]


def test_copies_that_arrive_together_are_applied_once(server):
    with ThreadPoolExecutor(6) as pool:
        receipts = list(pool.map(lambda _: push(server, message(0, "copies")), range(6)))
    assert sorted((receipt["applied"], receipt["repeated"]) for receipt in receipts) == [(0, 10)] * 5 + [
        (10, 0)
    ]


def test_message_that_comes_too_late_is_counted_and_logged(server):
    receipts = [push(server, message(number, "late")) for number in (0, 2, 1)]
    assert [(receipt["applied"], receipt["late"]) for receipt in receipts] == [(10, 0), (10, 0), (0, 10)]
    id = receipts[0]["sessions"]["accelerometer"]
    assert weights(server, id) == learned_from(ROWS[np.r_[:10, 20:30]])
    assert server.figure('quatstream_ingest_readings_total{outcome="late"}') >= 10
    assert any(id in line and '"late": 10' in line for line in server.output.splitlines())


async def test_message_that_overtakes_waits_for_those_before_it(tmp_path):
    async with Sessions(SqliteStore(tmp_path), Limits(), 300, 0.8) as sessions:
        tasks = []
        for number in (3, 1, 2, 0):
            parsed = sensor_logger.parse(json.dumps(message(number)).encode())
            tasks.append(asyncio.create_task(deliver(sessions, parsed, "accelerometer", {}, 120)))
            await asyncio.sleep(0.05)
        outcomes = await asyncio.gather(*tasks)
        assert [+outcome.counts for outcome in outcomes] == [{"applied": 10}] * 4
        assert (await sessions.call(outcomes[0].id, "weights"))["weights"] == learned_from(ROWS[:40])


def test_text_from_the_phone_goes_only_in_the_label(server):
    text = "../<b>\n\x1b" + "é" * 500
    (id,) = push(server, message(0, text, [reading(0, text)], text))["sessions"].values()
    label = server.info(id)["label"]
    assert id.removeprefix("ingest-").isalnum()
    assert label.startswith(r"../<b>\n\x1bé")
    assert len(label) <= 200


def test_session_that_a_caller_made_is_never_written_to(server):
    content = message(0, "taken")
    id = session_id(sensor_logger.parse(json.dumps(content).encode()), "accelerometer")
    server.create(id=id, signal="vector", label="accelerometer, recording taken, device phone")
    response = server.http.post(ROUTE, json=content)
    assert (response.status_code, server.info(id)["next_seq"]) == (499, 0)
    assert "was not made by this route" in response.text


def test_one_message_makes_a_bounded_number_of_sessions(server):
    response = server.http.post(ROUTE, json=message(0, "many", [reading(0, f"s{n}") for n in range(100)]))
    assert response.status_code == 499
    assert "refused 68 of 100 readings" in response.text
    listed = server.http.get("/v1/sessions?limit=1000").json()["sessions"]
    assert sum("recording many" in session.get("label", "") for session in listed) == 32


def test_extreme_values_and_numbers_are_taken(server):
    for number, size in ((0, 1e100), (1, None), (2**53, 5e-324)):
        values = {"x": size, "y": -1e100, "z": 0}
        extreme = reading(0, values=values) | {"time": 2**63 - 1 if number > 1 else number}
        assert push(server, message(number, "extreme", [extreme]))["applied"] == 1


@pytest.mark.parametrize(
    ("body", "code"),
    [
        (b"", "bad_json"),
        (b'{"sessionId": "\xff"}', "bad_json"),
        (rb'{"sessionId": "\ud800"}', "bad_json"),
        (b"[]", "bad_field"),
        (b'{"messageId": -1, "sessionId": "s", "payload": []}', "bad_field"),
        (b'{"messageId": 0, "sessionId": "s", "payload": [1]}', "bad_field"),
    ],
)
def test_body_that_is_not_a_message_gets_a_problem_document(server, body, code):
    assert server.http.post(ROUTE, content=body).json()["code"] == code


def test_phone_with_a_token_carries_on_across_a_crash_and_sees_the_limit(tmp_path):
    with Server(tmp_path, api_key="the-key", max_sessions=1) as server:
        token = server.http.post("/v1/tokens", json={"scope": "ingest"}).json()["token"]
        phone = {"Authorization": f"Bearer {token}"}

        def send(content):
            return server.http.post(ROUTE, json=content, headers=phone)

        (id,) = send(message(0)).json()["sessions"].values()
        server.kill()
        server.start()
        assert send(message(0)).json()["repeated"] == 10
        assert send(message(1)).json()["applied"] == 10
        assert weights(server, id) == learned_from(ROWS[:20])

        full = send(message(0, "another"))
        assert (full.status_code, full.headers["content-type"]) == (499, "text/plain; charset=utf-8")
        assert "max_sessions" in full.text
        assert server.http.get(f"/v1/sessions/{id}", headers=phone).status_code == 403
        assert server.http.post(ROUTE, json=message(2), headers={"Authorization": ""}).status_code == 401
