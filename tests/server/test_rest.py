import json

import numpy as np
import pytest

from quatstream import Filter
from tests.signals import noise, same_bits, tones


def post_rows(server, id, x, **more):
    return server.http.post(f"/v1/sessions/{id}/samples", json={"input": x.tolist(), **more})


def test_a_sessions_life(server):
    made = server.http.post("/v1/sessions", json={"id": "life", "signal": "vector", "label": "<b>'; --\n"})
    assert (made.status_code, made.headers["location"], made.json()["next_seq"]) == (
        201,
        "/v1/sessions/life",
        0,
    )
    assert server.http.post("/v1/sessions", json={"id": "life"}).status_code == 409
    x, f = tones(200), Filter(signal="vector")
    result = post_rows(server, "life", x).json()
    assert same_bits([result[name] for name in ("estimate", "error", "output")], f.process(x))
    assert (result["count"], result["durable"], result["metrics"]) == (200, 200, f.metrics)
    assert same_bits(server.http.get("/v1/sessions/life/weights").json()["weights"], f.weights)

    patched = server.http.patch("/v1/sessions/life", json={"step_size": 0.01, "leakage": 0.001}).json()
    f.update(step_size=0.01, leakage=0.001)
    assert (patched["config"], patched["label"]) == (f.config.model_dump(), "<b>'; --\n")
    assert same_bits(post_rows(server, "life", x).json()["output"], f.process(x).output)

    reset = server.http.post("/v1/sessions/life/reset").json()
    assert (reset["next_seq"], reset["metrics"]["samples"]) == (400, 0)
    assert server.http.delete("/v1/sessions/life").status_code == 204
    assert (
        server.http.delete("/v1/sessions/life").status_code
        == server.http.get("/v1/sessions/life").status_code
        == 404
    )


def test_snapshots_pass_between_library_and_server(server):
    x, f = noise(300, 4), Filter(mode="denoise")
    f.process(x[:100])
    id = server.create(snapshot=f.snapshot())
    assert server.info(id)["next_seq"] == 100
    assert same_bits(post_rows(server, id, x[100:]).json()["output"], f.process(x[100:]).output)
    assert server.http.get(f"/v1/sessions/{id}/snapshot").json() == f.snapshot()


def test_sessions_are_listed_in_pages(server):
    ids = [server.create(id=f"paged-{number}") for number in range(5)]
    listed, cursor = [], ""
    while cursor is not None:
        page = server.http.get("/v1/sessions", params={"limit": 2, "cursor": cursor}).json()
        assert len(page["sessions"]) <= 2
        listed, cursor = listed + [session["id"] for session in page["sessions"]], page["next_cursor"]
    assert [id for id in listed if id.startswith("paged-")] == ids


def test_a_retried_post_with_seq_is_applied_once(server):
    id, x = server.create(signal="vector"), tones(10)
    assert post_rows(server, id, x, seq=0).json() == post_rows(server, id, x, seq=0).json()
    assert server.info(id)["next_seq"] == 10


@pytest.mark.parametrize(
    ("body", "status", "code", "words"),
    [
        ('{"tapz": 4}', 422, "bad_config", 'did you mean "taps"'),
        ('{"taps": "4"}', 422, "bad_config", "taps: Input should be a valid integer"),
        ('{"leakage": NaN}', 422, "bad_config", "leakage"),
        ('{"id": "a/b"}', 422, "bad_config", "id: String should match"),
        ('{"\\ud800": 1}', 422, "bad_config", "unknown field"),
        ('{"label": "\\ud800"}', 422, "bad_config", "label"),
        ('{"taps": 4', 400, "bad_json", "not JSON"),
        ("{}".encode("utf-16"), 400, "bad_json", "UTF-8"),
        ("[" * 5000, 413, "too_large", "max_json_depth"),
        (" " * (9 << 20), 413, "too_large", "max_body_bytes"),
        ('{"taps": 1000000}', 422, "limit_exceeded", "max_taps"),
        ('{"taps": 4000, "algorithm": "rc-wl-qrls"}', 422, "limit_exceeded", "max_session_bytes"),
        ('{"signal": "rgb", "image_width": 1000000}', 422, "limit_exceeded", "max_image_width"),
        ('{"snapshot": {"format": "pickle"}}', 422, "bad_snapshot", "format"),
        ('{"snapshot": {}, "taps": 2}', 422, "bad_config", "leave out taps"),
        (
            '{"snapshot": {"format": "quatstream-snapshot", "version": 1, "config": {"taps": 999999}, "state": {}}}',
            422,
            "limit_exceeded",
            "max_taps",
        ),
    ],
    ids=lambda value: str(value)[:24],
)
def test_a_bad_body_gets_a_problem_document(server, body, status, code, words):
    response = server.http.post("/v1/sessions", content=body)
    assert (response.status_code, response.headers["content-type"]) == (status, "application/problem+json")
    assert (response.json()["status"], response.json()["code"]) == (status, code)
    assert words in response.json()["detail"]


def test_unknown_things_get_coded_errors(server):
    assert server.http.get("/v1/sessions/nobody").json()["code"] == "session_not_found"
    assert server.http.get("/v1/sessions/%00%7B").json()["code"] == "session_not_found"
    assert server.http.get("/v2").json()["code"] == "not_found"
    assert server.http.put("/v1/sessions").json()["code"] == "method_not_allowed"
    assert (
        "step_size, adapt, leakage"
        in server.http.patch(f"/v1/sessions/{server.create()}", json={"taps": 2}).text
    )


def test_divergence_is_refused_with_a_step_that_works(server):
    id, x = server.create(signal="vector", step_size=1.0), 9 + noise(500)
    before = server.http.get(f"/v1/sessions/{id}/snapshot").json()
    refusal = post_rows(server, id, x).json()
    assert refusal["code"] == "diverged"
    assert server.http.get(f"/v1/sessions/{id}/snapshot").json() == before
    server.http.patch(f"/v1/sessions/{id}", json={"step_size": refusal["safe_step"]})
    assert np.isfinite(post_rows(server, id, x).json()["output"]).all()


def test_algorithms_are_listed_with_the_papers_costs(server):
    costs = {entry["name"]: entry["cost"] for entry in server.http.get("/v1/algorithms").json()["algorithms"]}
    assert (len(costs), costs["wl-qlms"], costs["rc-wl-qlms"]) == (10, "192N+9", "32N+8")


def test_metrics_count_samples_and_name_no_session(server):
    before = server.figure("quatstream_samples_total")
    post_rows(server, server.create(id="private-name", signal="vector"), tones(7))
    assert server.figure("quatstream_samples_total") == before + 7
    assert "private-name" not in server.http.get("/metrics").text


def test_the_start_says_where_to_go_and_the_log_is_json(server):
    server.create(id="logged")
    assert f"{server.url}/docs" in server.output
    entries = [json.loads(line) for line in server.output.splitlines() if line.startswith("{")]
    assert {"level": "INFO", "message": "session created", "session": "logged"}.items() <= entries[-1].items()
