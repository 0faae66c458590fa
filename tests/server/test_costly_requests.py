"""A refusal must not cost more than the request's size warrants."""

import pytest
from pydantic import ValidationError

from quatstream.analysis.request import AnalysisRequest
from quatstream.filters.config import Changes
from quatstream.server.models import NewSession, NewToken
from quatstream.server.routes.tables import Upload
from tests.harness import Socket

BAD_ROWS = [["a"] * 4] * 370_000
FIELDS = [
    (model, name)
    for model in (NewSession, Changes, NewToken, Upload, AnalysisRequest)
    for name in model.model_fields
]


@pytest.mark.parametrize(("model", "name"), FIELDS, ids=lambda part: getattr(part, "__name__", part))
def test_no_field_of_any_request_collects_a_fault_for_each_item(model, name):
    def faults(value):
        try:
            model.model_validate({name: value})
        except ValidationError as error:
            return error.error_count()
        return 0

    for make in (
        lambda n: [{}] * n,
        lambda n: [[{}] * 4] * n,
        lambda n: [[{}] * n],
        lambda n: {str(key): {} for key in range(n)},
    ):
        assert faults(make(200)) <= faults(make(2))


@pytest.mark.parametrize(
    ("method", "path", "body"),
    [
        ("POST", "/v1/sessions", {"true_weights": BAD_ROWS}),
        ("POST", "/v1/sessions", {"snapshot": {"config": {"true_weights": BAD_ROWS}}}),
        ("PATCH", "/v1/sessions/any", {"adapt": [[]] * 1_000_000}),
        ("POST", "/v1/tokens", {"scope": [{}] * 1_000_000}),
        ("POST", "/v1/tables", {"missing": [""] * 1_000_000}),
    ],
    ids=["create", "import", "change", "token", "table"],
)
def test_a_body_with_more_parts_than_any_model_has_is_refused_unparsed(server, method, path, body):
    problem = server.http.request(method, path, json=body).json()
    assert (problem["status"], problem["code"]) == (422, "bad_config")
    assert "lists, objects and texts" in problem["detail"]


def test_the_longest_true_weights_still_pass(server):
    id = server.create(algorithm="wl-qlms", taps=4096, step_size=1e-6, true_weights=[[0, 0, 0, 0]] * 16_384)
    assert server.http.delete(f"/v1/sessions/{id}").status_code == 204


def test_nulls_do_not_grow_into_more_values_than_a_frame_could_hold(server):
    id = server.create(mode="identify", inputs=1024, taps=1, step_size=1e-5)
    with Socket(server, id) as socket:
        refusal = socket.ask(input=[None] * 2000, desired=[None] * 2000)
        assert (refusal["type"], refusal.get("code")) == ("error", "too_large")
        assert socket.ask(input=[None, [0.5] * 4096], desired=[[1, 2, 3, 4]] * 2)["metrics"]["missing"] == 1
