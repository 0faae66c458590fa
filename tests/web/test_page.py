"""The views of sessions, in Chromium."""

import json
import re

import numpy as np
from playwright.sync_api import expect

from quatstream import Filter
from tests.cold_start import ColdServer
from tests.harness import Server, wait_for
from tests.web.proxy import under_prefix
from tests.web.steps import (
    MARKUP,
    PHONE,
    chart_of,
    downloaded,
    expect_problem,
    fits,
    press,
    shapes,
    tile,
    traces,
)


def send(server, id, **fields):
    body = {name: np.asarray(rows).tolist() for name, rows in fields.items()}
    return server.http.post(f"/v1/sessions/{id}/samples", json=body).raise_for_status().json()


def watch(server, visit, **config):
    page = visit(server.url, f"sessions/{(id := server.create(**config))}")
    expect(page.get_by_text("Waiting for samples")).to_be_visible()
    return id, page


def send_seen(server, id, page, **fields):
    """In pieces that an observer gets whole."""
    total = len(fields["input"])
    for start in range(0, total, 200):
        send(server, id, **{name: rows[start : start + 200] for name, rows in fields.items()})
        expect(tile(page, "Samples")).to_have_text(f"{min(start + 200, total):,}")


def test_a_session_is_created_watched_tuned_frozen_reset_and_deleted(server, visit):
    page = visit(server.url)
    press(page, "New session")
    page.get_by_label("Task").select_option("predict")
    page.get_by_text("More settings").click()
    # The list is paged in the order of ids, and other tests fill this server.
    page.get_by_role("textbox", name="Id").fill("000:page")
    for label, wrong, right, told in [
        ("Step size", "-1", "auto", '“Step size” must be "auto" or a finite number above 0'),
        ("Samples ahead", "1.5", "", "“Samples ahead” should be a whole number"),
        ("Taps", "1,000", "", "“Taps” could mean 1 or 1000"),
        ("Id", "a b", "000:page", "“Id” should be written as the note below it says"),
    ]:
        page.get_by_role("textbox", name=label).fill(wrong)
        page.keyboard.press("Enter")
        expect_problem(page, label, told)
        page.get_by_role("textbox", name=label).fill(right)
    press(page, "Create")
    expect(page.get_by_text("Waiting for samples")).to_be_visible()

    rows = np.random.default_rng(0).standard_normal((100, 3))
    result = server.http.post("/v1/sessions/000:page/samples", json={"input": rows.tolist()}).json()
    drawn = traces(page, "Signal", 100)
    for at, axis in enumerate("xyz"):
        assert drawn[f"before {axis}"] == rows[:, at].tolist()
        assert drawn[f"after {axis}"] == [row[at] for row in result["output"]]
    errors = traces(page, "Error")
    expect(page.get_by_role("region", name="Error").get_by_role("listitem")).to_have_text(list(errors))
    expected = 10 * np.log10([result["metrics"]["mse"], result["metrics"]["baseline_mse"]])
    np.testing.assert_allclose([errors["Filter"][-1], errors["Baseline"][-1]], expected)
    weights = server.http.get("/v1/sessions/000:page/weights").json()["weights"]
    wait_for(lambda: traces(page, "Weights")["heatmap"] == np.transpose(weights).tolist())
    assert Filter.from_snapshot(json.loads(downloaded(page, "Export"))).weights.tolist() == weights
    expect(page.get_by_role("button", name="Send a test signal")).to_be_hidden()

    press(page, "Tune")
    page.get_by_label("Step size").fill("0,01")
    server.http.patch("/v1/sessions/000:page", json={"leakage": 0.001}).raise_for_status()
    press(page, "Apply")
    press(page, "Freeze")
    expect(page.get_by_text("Idle, frozen")).to_be_visible()
    changed = {"step_size": 0.01, "adapt": False, "leakage": 0.001}
    assert server.info("000:page")["config"].items() >= changed.items()
    press(page, "Reset")
    press(page, "Reset")
    expect(tile(page, "Samples")).to_have_text("0")
    page.reload()
    expect(page.get_by_role("heading", name="Waiting for samples since the reset")).to_be_visible()
    page.get_by_role("link", name="Sessions").click()
    expect(page.get_by_role("row", name="000:page").locator(".number").first).to_have_text("0")
    page.go_back()
    press(page, "Delete")
    press(page, "Delete")
    expect(page.get_by_role("region", name="Sessions")).to_be_visible()
    assert server.info("000:page")["code"] == "session_not_found"


def test_a_session_of_timed_parts_with_any_input_width_is_made_and_shown_part_by_part(server, visit):
    page = visit(server.url, **PHONE)
    press(page, "New session")
    page.get_by_label("Task").select_option("cancel")
    page.get_by_role("combobox", name="Signal").select_option(label="Several parts")
    page.get_by_role("textbox", name="Parts").fill("point, 2 degrees")
    page.get_by_label("Values in an input row").fill("5")
    page.get_by_label("Time stamps").select_option("ms")
    press(page, "Create")
    press(page, "Send a test signal")
    config = server.info(page.url.rpartition("/")[2])["config"]
    assert (config["signal"], config["input_width"]) == (["point", "degrees", "degrees"], 5)
    np.testing.assert_allclose(traces(page, "Signal", 3, "x")["before y"][:3], [0, 0.01, 0.02])
    expect(page.get_by_role("region", name="Path")).to_be_visible()
    page.get_by_label("Part").select_option("2")
    wait_for(lambda: "after degrees" in traces(page, "Signal", 3))
    assert fits(page)


def test_a_test_signal_and_its_divergence_outlast_a_reload_until_real_samples_come(server, visit):
    id, page = watch(server, visit, signal="vector", step_size=50)
    offer = page.get_by_role("button", name="Send a test signal")
    offer.click()
    advice = page.get_by_text(re.compile("diverged at step size 50.*“Tune”"))
    expect(advice).to_be_visible()
    page.reload()
    expect(advice).to_be_visible()
    server.http.patch(f"/v1/sessions/{id}", json={"step_size": "auto"}).raise_for_status()
    server.http.post(f"/v1/sessions/{id}/reset").raise_for_status()
    expect(advice).to_be_hidden()
    offer.click()
    wait_for(lambda: server.info(id)["metrics"]["samples"])
    page.reload()
    offer.click()
    press(page, "Stop the test signal")
    expect(page.get_by_text("Idle", exact=True)).to_be_visible()
    expect(offer).to_be_visible()
    send(server, id, input=np.ones((101, 3)))
    expect(offer).to_be_hidden()


def test_denoise_leads_with_what_it_removed_and_marks_the_outliers(server, visit):
    id, page = watch(server, visit, signal="scalar", mode="denoise", time_unit="s")
    t = np.arange(600) / 50
    rows = np.sin(2 * np.pi * t / 4) + np.random.default_rng(0).normal(0, 0.1, 600)
    rows[[300, 400, 500]] += [9, -9, 1e9]
    send_seen(server, id, page, input=rows[:, None], t=t)
    metrics = server.info(id)["metrics"]
    expect(page.locator(".tiles .card").first).to_have_text(
        f"Noise removed{metrics['noise_removed_db']:.1f} dB"
    )
    expect(tile(page, "Outliers removed")).to_have_text("3")
    wait_for(
        lambda: np.round(traces(page, "Signal", axis="x").get("outlier value", []), 6).tolist() == [6, 8, 10]
    )
    assert np.abs(chart_of(page, "Signal").evaluate("chart => chart.layout.yaxis.range")).max() < 6
    assert max(traces(page, "What was removed")["value"]) > 0.99e9


def test_a_setting_that_does_harm_is_said_to_and_a_given_noise_is_not_found(server, visit):
    id, page = watch(server, visit, signal="scalar", mode="denoise", time_unit="s")
    said = page.evaluate(
        """async (config) => {
          const { headline, verdict } = await import("./web/sessions/verdict.js");
          const metrics = (db) => ({ samples: 900, window: 900, gain_db: 1, noise_std: 2, noise_removed_db: db });
          return [-6, 6].flatMap((db) => [headline(config, metrics(db)).join(": "), verdict(config, metrics(db))]);
        }""",
        server.info(id)["config"] | {"smoothness": 16, "noise_std": 2},
    )
    assert said[::2] == ["Harm done: 6.0 dB worse", "Noise removed: 6.0 dB"]
    assert re.search("does harm.*lower the smoothness", said[1])
    assert "was given a noise level of 2" in said[3]


def test_charts_pause_zoom_to_the_samples_and_pan_and_show_the_spectrum(server, visit):
    id, page = watch(server, visit, signal="scalar", mode="denoise", time_unit="s")
    t = np.arange(600) / 50
    rows = 3 * np.sin(2 * np.pi * t * 50 / 32) + np.random.default_rng(0).normal(0, 0.1, 600)
    send_seen(server, id, page, input=rows[:, None], t=t)

    def drawn():
        return np.rint(50 * np.array(traces(page, "Signal", axis="x")["before value"])).tolist()

    wait_for(lambda: drawn() == list(range(100, 600)))
    hertz, power = (np.array(traces(page, "Spectrum", axis=axis)["before"]) for axis in "xy")
    assert abs(hertz[power.argmax()] - 50 / 32) < 0.01
    assert abs(np.median(power[hertz > 5]) - 10 * np.log10(0.1**2 / 25)) < 1.5
    press(page, "Pause")
    send(server, id, input=[[0.0]], t=[12.0])
    expect(tile(page, "Samples")).to_have_text("601")
    press(page, "Zoom in")
    wait_for(lambda: drawn() == list(range(250, 450)))
    page.get_by_label("Position").fill("0")
    wait_for(lambda: drawn() == list(range(200)))
    box = chart_of(page, "Signal").bounding_box()
    page.mouse.move(box["x"] + box["width"] * 0.5, box["y"] + 100)
    page.mouse.down()
    page.mouse.move(box["x"] + box["width"] * 0.6, box["y"] + 100, steps=3)
    page.mouse.up()
    wait_for(lambda: 15 < len(drawn()) < 25 and 90 < drawn()[0] < 100)
    press(page, "Resume")
    wait_for(lambda: drawn() == list(range(101, 601)))


def test_an_orientation_is_not_mirrored_by_a_sign_flip_nor_shifted_by_lookahead(server, visit):
    id, page = watch(server, visit, signal="orientation", mode="denoise", lookahead=8)
    angle = np.arange(400) / 100
    rows = np.column_stack([np.cos(angle), np.sin(angle), np.zeros((400, 2))])
    send_seen(server, id, page, input=rows * np.where(np.arange(400) < 150, 1, -1)[:, None])
    drawn, x = traces(page, "Signal", 400), traces(page, "Signal", axis="x")
    for name in ("before w", "after w"):
        np.testing.assert_allclose(drawn[name][100:], np.cos(np.array(x[name][100:]) / 100), atol=2e-3)
    expect(page.get_by_text("Little was done")).to_contain_text("smoothness")


def test_an_ended_stream_shows_what_cancel_removed_or_that_the_reference_explains_nothing(server, visit):
    reference, noise = np.random.default_rng(0).standard_normal((2, 5000, 4))
    related, unrelated = (server.create(mode="cancel") for _ in range(2))
    metrics = send(server, related, input=reference, desired=3 * reference + noise)["metrics"]
    send(server, unrelated, input=reference, desired=noise)
    page = visit(server.url, f"sessions/{related}")
    expect(page.get_by_role("heading", name="The stream has ended")).to_be_visible()
    expect(tile(page, "Removed")).to_have_text(f"{metrics['total_gain_db']:.1f} dB")
    expect(page.locator(".verdict")).to_contain_text("The reference explains 8")
    assert np.abs(traces(page, "Weights")["heatmap"]).max() > 2
    page.goto(f"{server.url}/#/sessions/{unrelated}")
    expect(page.locator(".verdict")).to_contain_text("The reference explains nothing")


def test_the_keyboard_alone_starts_a_demo_turns_its_3d_view_and_uses_a_dialog(server, visit):
    page = visit(server.url, color_scheme="dark")

    def tab_to(target):
        expect(target).to_be_visible()
        for _ in range(20):
            page.keyboard.press("Tab")
            if target.evaluate("element => element === document.activeElement"):
                return page.keyboard
        raise AssertionError(f"Tab does not reach {target}")

    tab_to(page.get_by_role("button", name="An orientation")).press("Enter")
    assert traces(page, "Signal", 20).keys() >= {f"after {axis}" for axis in "wxyz"}
    tab_to(page.get_by_role("button", name="Stop the test signal")).press("Space")
    expect(page.get_by_text("Idle", exact=True)).to_be_visible()
    tune = page.get_by_role("button", name="Tune")
    tab_to(tune).press("Enter")
    expect(page.get_by_label("Smoothness")).to_be_focused()
    page.keyboard.press("Escape")
    expect(tune).to_be_focused()
    space = page.get_by_role("img", name="3D view")
    keyboard = tab_to(space)
    before = space.evaluate("canvas => canvas.toDataURL()")
    keyboard.press("ArrowLeft")
    wait_for(lambda: space.evaluate("canvas => canvas.toDataURL()") != before)
    assert server.info(page.url.rpartition("/")[2])["ttl_s"] == 600


def test_a_label_holding_html_stays_text_and_fits_a_phone(server, visit):
    id = server.create(id="0-markup", label=MARKUP, mode="cancel", taps=100)
    page = visit(server.url, **PHONE)
    link = page.get_by_role("link", name=MARKUP)
    expect(link).to_be_visible()
    assert fits(page)
    link.tap()
    press(page, "Send a test signal")
    assert traces(page, "Signal", 5).keys() >= {"before w", "after z", "reference 4"}
    assert len(traces(page, "Weights")["heatmap"][0]) == 400
    expect(page.locator("h1")).to_have_text(MARKUP)
    press(page, "Delete")
    expect(page.get_by_role("dialog")).to_contain_text(MARKUP)
    assert page.locator("[src=x], [href=x]").count() == 0
    assert fits(page)
    server.http.delete(f"/v1/sessions/{id}")
    expect(page.locator("h1")).to_have_text("No such session")


def test_under_a_prefix_it_asks_for_the_key_shows_a_lost_connection_and_carries_on(tmp_path, visit):
    with Server(tmp_path, api_key="sesame", root_path="/lab") as server, under_prefix(server, "/lab") as base:
        page, urls = visit(base), []
        page.on("request", lambda request: urls.append(request.url))
        page.on("websocket", lambda socket: urls.append(socket.url))
        key = page.get_by_label("Key", exact=True)
        key.fill("wrong")
        key.press("Enter")
        expect(page.get_by_text("not this server's key")).to_be_visible()
        key.fill("sesame")
        key.press("Enter")
        expect(key).to_be_hidden()
        page.reload()
        press(page, "Start the demo")
        traces(page, "Signal", 10)
        server.kill()
        expect(page.get_by_text("Connection lost")).to_be_visible()
        expect(page.get_by_text("Reconnecting")).to_be_visible()
        samples = tile(page, "Samples")
        before = int(samples.inner_text().replace(",", ""))
        server.start()
        expect(page.get_by_text("Connection lost")).to_be_hidden()
        wait_for(lambda: int(samples.inner_text().replace(",", "")) > before + 50, 60)
        assert not any("sesame" in url for url in urls)


def test_a_track_is_created_shown_with_its_velocity_and_moved_ahead(server, visit):
    page = visit(server.url)
    press(page, "New session")
    page.get_by_label("Task").select_option("track")
    page.get_by_label("Samples a second").fill("50")
    expect(page.get_by_label("Seconds ahead")).to_have_attribute("placeholder", "0")
    press(page, "Create")
    expect(page.get_by_text("Waiting for samples")).to_be_visible()
    id, rows = page.url.split("/")[-1], np.sin(np.arange(100)[:, None] / [20, 30, 40])
    send_seen(server, id, page, input=rows)
    expected = Filter(mode="track", signal="vector", rate_hz=50).process(rows)
    assert traces(page, "Velocity", 100)["y"] == expected.velocity[:, 1].tolist()
    drawn = traces(page, "Signal", 50)
    np.testing.assert_allclose(drawn["upper y"][-1], expected.output[-1, 1] + 2 * expected.std[-1, 1])
    expect(tile(page, "Speed, per second")).to_have_text(f"{np.linalg.norm(expected.velocity[-1]):.3g}")
    press(page, "Tune")
    page.get_by_label("Seconds ahead").fill("0.1")
    press(page, "Apply")
    expect(page.get_by_role("button", name="Output (forecast)")).to_be_visible()
    assert server.info(id)["config"]["horizon_s"] == 0.1
    wait_for(lambda: traces(page, "Signal", axis="x")["after y"][-1] == 99 + 5)


def test_a_monitor_shows_its_alarm_and_takes_a_new_sensitivity(server, visit):
    id, page = watch(server, visit, mode="monitor", signal="scalar", baseline=150)
    rows = np.random.default_rng(0).standard_normal(200) + 9 * (np.arange(200) >= 180)
    send_seen(server, id, page, input=rows)
    anomaly = Filter(mode="monitor", signal="scalar", baseline=150).process(rows).anomaly[:, 0]
    expect(tile(page, "State")).to_have_text("Alarm")
    expect(page.get_by_text(f"Started at sample {np.argmax(anomaly > 1)}")).to_be_visible()
    assert traces(page, "Anomaly")["Anomaly"] == anomaly.tolist()
    wait_for(lambda: shapes(page, "Signal") == [[np.argmax(anomaly > 1), 199]])
    press(page, "Tune")
    page.get_by_label("Sensitivity").fill("0.5")
    press(page, "Apply")
    wait_for(lambda: server.info(id)["config"]["sensitivity"] == 0.5)


def test_a_notch_is_made_for_a_list_of_tones(server, visit):
    page = visit(server.url)
    press(page, "New session")
    page.get_by_label("Task").select_option("notch")
    page.get_by_label("Samples a second").fill("500")
    page.get_by_role("textbox", name="Hum").fill("50; 77,5")
    press(page, "Create")
    expect(page.get_by_text("Waiting for samples")).to_be_visible()
    id = page.url.split("/")[-1]
    send_seen(server, id, page, input=np.sin(np.arange(1000)[:, None] * np.pi / 5 + [0, 1, 2]))
    wait_for(lambda: np.round(shapes(page, "Spectrum")).tolist() == [[50, 50]])
    hertz, power = (np.array(traces(page, "Spectrum", axis=axis)["before"]) for axis in "xy")
    assert abs(hertz[power.argmax()] - 50) < 4
    expect(tile(page, "Strongest tone")).to_have_text("50 Hz")
    assert server.info(id)["config"]["hum"] == [50, 77.5]


def test_the_history_of_an_ended_stream_is_drawn_as_its_writer_got_it(server, visit):
    id = server.create(signal="point", mode="track", time_unit="ms", history=150)
    rows = np.sin(np.arange(400)[:, None] / [20, 30])
    output = np.array(send(server, id, input=rows, t=10 * np.arange(400))["output"])
    page = visit(server.url, f"sessions/{id}")
    expect(page.get_by_text("The server keeps the newest 150 rows")).to_be_visible()
    drawn = traces(page, "Signal", 150)
    assert (drawn["before y"], drawn["after y"]) == (rows[250:, 1].tolist(), output[250:, 1].tolist())
    np.testing.assert_allclose(traces(page, "Velocity", 150, "x")["x"], np.arange(250, 400) / 100)
    send(server, id, input=[[0.9, 0.7]], t=[4000])
    wait_for(lambda: traces(page, "Signal")["before x"] == [*rows[250:, 0], 0.9])
    expect(page.get_by_role("heading", name="The stream has ended")).to_be_hidden()


def test_the_page_shows_the_first_start_compiling_until_it_is_done(tmp_path, visit):
    with ColdServer(tmp_path, ["Correntropy.learn"]) as server:
        bar = visit(server.url).get_by_label("Compiling the filters")
        expect(bar).to_be_visible()
        expect(bar).to_have_attribute("max", "1")
        server.go()
        expect(bar).to_be_hidden()
