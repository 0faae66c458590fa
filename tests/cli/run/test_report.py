import numpy as np
import pytest
from playwright.sync_api import sync_playwright

from quatstream import Filter
from quatstream.cli.main import main
from quatstream.outputs.report.thinning import MOST_BINS
from quatstream.outputs.report.traces import Traces
from quatstream.sources.blocks import Block
from tests.harness import require


def traced(rows, size, **config):
    running = Filter(signal="vector", **config)
    traces = Traces(running.config)
    for block in np.split(rows, range(size, len(rows), size)):
        traces.add(Block(block, None, None, range(len(block))), running.process(block))
    return traces, running.metrics


def test_thinning_is_bounded_and_keeps_a_lone_spike():
    rows = np.zeros((50_000, 3))
    rows[31_337, 1] = 9
    traces, _ = traced(rows, 777)
    highs = traces.extremes.highs
    assert len(highs.values) <= MOST_BINS
    assert np.flatnonzero(highs.values[:, 1] == 9).tolist() == [31_337 // highs.rows_a_bin]


@pytest.mark.parametrize("horizon", [1, 5])
def test_the_learning_curve_agrees_with_the_metrics(horizon):
    rows = np.cumsum(np.random.default_rng(0).standard_normal((3000, 3)), axis=0)
    rows[500:510] = np.nan
    traces, metrics = traced(rows, 101, horizon=horizon)
    _, errors_db = traces.learning_curve(points=1)
    assert 10 ** (errors_db[0] / 10) == pytest.approx([metrics["total_mse"], metrics["total_baseline_mse"]])


def test_the_report_draws_offline_and_shows_names_as_text(tmp_path):
    name = "</script><img src=q onerror=alert`1`>$"
    source, report = tmp_path / "a&amp;b.csv", tmp_path / "report.html"
    rows = np.sin(np.arange(900).reshape(300, 3) / 20)
    np.savetxt(source, rows, delimiter=",", header=f"{name},b,c", comments="")
    assert main(["run", str(source), "--columns", "1,2,3", "--plot", str(report)]) == 0
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=require("chromium")).new_page()
        requests, errors = [], []
        page.on("request", lambda request: requests.append(request.url))
        page.on("pageerror", lambda error: errors.append(error))
        page.goto(report.as_uri())
        page.locator(".scatterlayer .trace").nth(7).wait_for(state="attached")
        assert page.locator("h1").inner_text() == source.name
        assert page.locator("h2").first.inner_text() == f"x: {name}"
        assert (len(requests), errors, page.locator("img").count()) == (1, [], 0)
