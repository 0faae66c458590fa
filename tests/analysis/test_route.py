import json
from concurrent.futures import ThreadPoolExecutor

import httpx
import numpy as np
import pytest

from quatstream.analysis import analyze
from quatstream.analysis.experiment import COVARIANCE, NOISE_VARIANCE
from quatstream.server.routes.analysis import MAX_PENDING


@pytest.fixture
def http(server):
    with httpx.Client(base_url=server.url, timeout=120) as client:
        yield client


def test_covariance_gives_the_bounds_and_errors_of_the_papers_experiment(http):
    body = {"step_size": 0.02, "noise_variance": NOISE_VARIANCE, "covariance": COVARIANCE.tolist()}
    found = http.post("/v1/analysis", json={"algorithm": "rc-wl-iqlms", **body}).json()
    bounds = [found["max_step"][name] for name in ("mean", "paper", "exact")]
    assert bounds == pytest.approx([1.228, 0.0256, 0.1306], rel=1e-3)
    emse = [found["emse"][name] for name in ("small_step", "exact")]
    assert 10 * np.log10(emse) == pytest.approx([-38.85, -38.14], abs=0.01)


def test_samples_with_nulls_give_what_the_library_gives(http):
    samples = np.random.default_rng(0).standard_normal((500, 3)).tolist()
    samples[100][1] = None
    found = http.post("/v1/analysis", json={"samples": samples, "taps": 2}).json()
    expected = analyze(samples=samples, taps=2)
    assert found["recommended_step"] == pytest.approx(expected.recommended_step)
    assert found["msd"]["exact"] == pytest.approx(expected.msd.exact)
    assert found["notes"] == expected.notes


@pytest.mark.parametrize(
    ("body", "status", "code"),
    [
        (json.dumps({"covariance": [[1, 2], [2, 1]]}), 422, "bad_value"),
        (json.dumps({"covariance": [[1, 2]]}), 422, "bad_shape"),
        (json.dumps({"samples": [[1, 2, 3]], "taps": 4096}), 422, "limit_exceeded"),
        ("{", 400, "bad_json"),
    ],
)
def test_refusal_is_a_problem_document(http, body, status, code):
    reply = http.post("/v1/analysis", content=body, headers={"Content-Type": "application/json"})
    assert (reply.status_code, reply.json()["code"]) == (status, code)
    assert reply.headers["content-type"] == "application/problem+json"


def test_openapi_examples_work_and_its_references_resolve(http):
    document = http.get("/openapi.json").json()
    body = document["paths"]["/v1/analysis"]["post"]["requestBody"]["content"]["application/json"]
    reference = body["schema"]["properties"]["gradient"]["anyOf"][0]["$ref"]
    assert reference.removeprefix("#/components/schemas/") in document["components"]["schemas"]
    replies = [http.post("/v1/analysis", json=example["value"]) for example in body["examples"].values()]
    assert [reply.json()["emse"]["exact"] > 0 for reply in replies] == [True, True]


def test_flood_of_analyses_is_turned_away_and_leaves_no_place_taken(http):
    body = json.dumps({"algorithm": "wl-qlms", "covariance": np.eye(256).tolist()})

    def post(_):
        return http.post("/v1/analysis", content=body, headers={"Content-Type": "application/json"})

    with ThreadPoolExecutor(4 * MAX_PENDING) as pool:
        replies = list(pool.map(post, range(4 * MAX_PENDING)))
        assert {reply.json().get("code") for reply in replies} == {None, "at_capacity"}
    assert post(0).status_code == 200
