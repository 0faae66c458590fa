"""The page, in Chromium."""

import csv
import io
import json
import re

import numpy as np
from PIL import Image
from playwright.sync_api import expect

from quatstream import Filter
from tests.harness import Server, wait_for
from tests.web.proxy import under_prefix

PHONE = {"viewport": {"width": 340, "height": 700}, "is_mobile": True, "has_touch": True}
MARKUP = '<img src=x onerror="document.title=1"><a href="x">' + "W" * 80


def press(page, name):
    """The last of that name, which is a dialog's if one is open."""
    page.get_by_role("button", name=name, exact=True).last.click()


def traces(page, card, least=1):
    """Each trace of a card's chart by name, once all have `least` points."""
    chart = page.get_by_role("region", name=card).locator(".chart")
    read = "chart => Object.fromEntries((chart.data ?? []).map((t) => [t.name ?? t.type, t.z ?? t.y]))"

    def ready():
        found = chart.evaluate(read)
        return all(len(values) >= least for values in found.values()) and found

    return wait_for(ready, 60)


def drop(page, name, content, kind="text/csv"):
    expect(page.locator("h1")).to_be_visible()
    page.evaluate(
        """([name, bytes, type]) => {
          const dataTransfer = new DataTransfer();
          dataTransfer.items.add(new File([new Uint8Array(bytes)], name, { type }));
          document.body.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true }));
        }""",
        [name, list(content), kind],
    )


def downloaded(page, name):
    with page.expect_download() as download:
        press(page, name)
    return download.value.path().read_bytes()


def fits(page):
    return page.evaluate("document.documentElement.scrollWidth") <= PHONE["viewport"]["width"]


def test_a_session_is_created_watched_tuned_frozen_reset_and_deleted(server, visit):
    page = visit(server.url)
    press(page, "New session")
    page.get_by_label("Task").select_option("predict")
    page.get_by_text("More settings").click()
    page.get_by_role("textbox", name="Id").fill("from:page")
    page.get_by_label("Step size").fill("-1")
    press(page, "Create")
    expect(page.get_by_role("dialog").get_by_role("alert")).to_contain_text("above 0")
    page.get_by_label("Step size").fill("auto")
    press(page, "Create")
    expect(page.get_by_text("Waiting for samples")).to_be_visible()

    rows = np.random.default_rng(0).standard_normal((100, 3))
    result = server.http.post("/v1/sessions/from:page/samples", json={"input": rows.tolist()}).json()
    drawn = traces(page, "Signal", 100)
    for at, axis in enumerate("xyz"):
        assert drawn[f"input {axis}"] == rows[:, at].tolist()
        assert drawn[f"output {axis}"] == [row[at] for row in result["output"]]
    errors = traces(page, "Error")
    expected = 10 * np.log10([result["metrics"]["mse"], result["metrics"]["baseline_mse"]])
    np.testing.assert_allclose([errors["filter"][-1], errors["baseline"][-1]], expected)
    weights = server.http.get("/v1/sessions/from:page/weights").json()["weights"]
    wait_for(lambda: traces(page, "Weights")["heatmap"] == np.transpose(weights).tolist())
    assert Filter.from_snapshot(json.loads(downloaded(page, "Export"))).weights.tolist() == weights
    expect(page.get_by_role("button", name="Send a test signal")).to_be_hidden()

    press(page, "Tune")
    page.get_by_label("Step size").fill("0,01")
    press(page, "Apply")
    press(page, "Freeze")
    expect(page.get_by_text("Idle, frozen")).to_be_visible()
    assert server.info("from:page")["config"].items() >= {"step_size": 0.01, "adapt": False}.items()
    press(page, "Reset")
    press(page, "Reset")
    expect(page.locator(".tiles dd").nth(2)).to_have_text("0")
    press(page, "Delete")
    press(page, "Delete")
    expect(page.get_by_role("region", name="Sessions")).to_be_visible()
    assert server.info("from:page")["code"] == "session_not_found"


def test_the_race_runs_on_temporary_sessions_and_fits_a_phone(server, visit):
    page, made = visit(server.url, reduced_motion="reduce", **PHONE), []
    page.on("request", lambda request: request.method == "POST" and made.append(request.post_data_json))
    page.get_by_role("link", name="Start the race").tap()
    expect(page.get_by_role("status")).to_contain_text(re.compile("RC-WL-iQLMS.* finished first"))
    curves = {name: np.array(curve) for name, curve in traces(page, "Learning curves", 100).items()}
    assert len(curves) == 7
    np.testing.assert_allclose(curves["RC-WL-iQLMS"][:100], curves["WL-iQLMS"][:100], atol=1e-6)
    assert curves["RC-WL-iQLMS"][35] < curves["RC-WL-QLMS"][35] - 3
    assert curves["RC-WL-iQLMS"][-1] < -27 < -20 < curves["QLMS"][-1]
    assert fits(page)
    assert [(body["ttl_s"], body["label"][:5]) for body in made] == [(600, "Race:")] * 7
    wait_for(lambda: all("code" in server.info(body["id"]) for body in made))


def test_the_race_shows_what_projection_and_correntropy_are_for(server, visit):
    page = visit(server.url, "race/correlated", reduced_motion="reduce")

    def finishes():
        expect(page.get_by_role("status")).to_contain_text("finished first")
        rows = [row.split("\t") for row in page.locator("tbody tr").all_inner_texts()]
        return {name: None if at == "no" else int(at.replace(",", "")) for name, _, at, _ in rows}

    finish = finishes()
    assert 2 * finish["RC-WL-QAPA"] < finish["RC-WL-iQLMS"]
    page.get_by_role("link", name="Impulsive noise").click()
    expect(page.get_by_role("status")).to_contain_text("RC-WL-QMCC finished first")
    curves = traces(page, "Learning curves", 120)
    assert np.mean(curves["RC-WL-QMCC"][-20:]) < -27 < -15 < np.mean(curves["RC-WL-iQLMS"][-20:])


def test_the_keyboard_alone_starts_a_demo_turns_its_3d_view_and_uses_a_dialog(server, visit):
    page = visit(server.url, color_scheme="dark")

    def tab_to(target):
        expect(target).to_be_visible()
        for _ in range(20):
            page.keyboard.press("Tab")
            if target.evaluate("element => element === document.activeElement"):
                return page.keyboard
        raise AssertionError(f"Tab does not reach {target}")

    tab_to(page.get_by_role("button", name="Try an orientation")).press("Enter")
    assert len(traces(page, "Signal", 20)) == 8
    tab_to(page.get_by_role("button", name="Stop the test signal")).press("Space")
    expect(page.get_by_text("Idle", exact=True)).to_be_visible()
    tune = page.get_by_role("button", name="Tune")
    tab_to(tune).press("Enter")
    expect(page.get_by_label("Step size")).to_be_focused()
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
    assert len(traces(page, "Signal", 5)) == 12
    assert len(traces(page, "Weights")["heatmap"][0]) == 400
    expect(page.locator("h1")).to_have_text(MARKUP)
    press(page, "Delete")
    expect(page.get_by_role("dialog")).to_contain_text(MARKUP)
    assert page.locator("[src=x], [href=x]").count() == 0
    assert fits(page)
    server.http.delete(f"/v1/sessions/{id}")
    expect(page.locator("h1")).to_have_text("No such session")


def test_a_dropped_table_is_filtered_as_the_library_would_and_can_be_saved(server, visit):
    rows = np.random.default_rng(0).standard_normal((300, 6)).cumsum(axis=0).round(3)
    rows[9, 4] = np.nan
    stamps = ["=1+1", *(str(1698501144401773001 + 1000 * n) for n in range(1, 300))]
    lines = ["time;<b>ax;<b>ay;<b>az;gz;gy;gx"]
    lines += [
        ";".join([stamp, *map(str, row)]).replace(".", ",") for stamp, row in zip(stamps, rows, strict=True)
    ]
    page = visit(server.url, **PHONE)
    lines.insert(200, "# the logger was restarted")
    drop(page, "<i>walk.csv", "\n".join(lines).encode("utf-16"))
    expect(page.get_by_text("300 rows of <b>ax, <b>ay, <b>az. It is one of 2 signals")).to_be_visible()
    expect(page.locator("h1")).to_have_text("<i>walk.csv")
    expect(page.get_by_text("the logger was restarted")).to_be_visible()
    page.get_by_role("combobox", name="Signal").select_option(label="gx, gy, gz")
    expect(page.get_by_text("300 rows of gx, gy, gz")).to_be_visible()
    header, *saved = csv.reader(io.StringIO(downloaded(page, "Download CSV").decode()))
    assert header[:5] == ["time", "input_x", "input_y", "input_z", "estimate_x"]
    assert [line[0] for line in saved] == ["'=1+1", *stamps[1:]]
    chosen = rows[:, :2:-1]
    expected = np.hstack([chosen, *Filter(signal="vector", mode="denoise").process(chosen)])
    np.testing.assert_array_equal(np.array([line[1:] for line in saved], float), expected)
    assert len(traces(page, "Signal", 100)) == 6
    assert fits(page)


def test_a_file_that_cannot_be_used_says_why_and_columns_can_be_named(server, visit, tmp_path):
    (large := tmp_path / "large.csv").write_bytes(b"1,2,3\n" * 1_000_001)
    page = visit(server.url, "file")
    problem = page.locator("main").get_by_role("alert")
    with page.expect_file_chooser() as chooser:
        page.get_by_role("button", name="Choose a file").press("Enter")
    chooser.value.set_files(large)
    expect(problem).to_contain_text(re.compile("too large.*quatstream run"))
    drop(page, "broken.png", b"\x89PNG", "image/png")
    expect(problem).to_contain_text("cannot read the picture")
    drop(page, "wide.csv", b"9,2,3,4,5,6\n2,3,1,4,5,7\n")
    expect(problem).to_contain_text("a signal needs 3 or 4")
    page.get_by_label("Columns").fill("2,3,4")
    press(page, "Read again")
    expect(page.locator(".tiles dd").nth(2)).to_have_text("2")


def test_a_dropped_photograph_is_cleaned_as_the_library_would(server, visit):
    ramp = np.add.outer(np.arange(48), np.arange(64))[..., None] + [30, 60, 90]
    noisy = np.random.default_rng(0).normal(ramp, 12).clip(0, 255).astype(np.uint8)
    Image.fromarray(noisy).save(file := io.BytesIO(), "PNG")
    page = visit(server.url, **PHONE)
    drop(page, "ramp.png", file.getvalue(), "image/png")
    saved = np.asarray(Image.open(io.BytesIO(downloaded(page, "Download PNG"))).convert("RGB"))
    cleaned = Filter(signal="rgb", mode="denoise", image_width=64).process(noisy.reshape(-1, 3)).output
    np.testing.assert_array_equal(saved.reshape(-1, 3), np.rint(cleaned))
    for name in ("Before", "After"):
        expect(page.get_by_role("img", name=name)).to_be_visible()
    assert fits(page)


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
        samples = page.locator(".tiles dd").nth(2)
        before = int(samples.inner_text().replace(",", ""))
        server.start()
        expect(page.get_by_text("Connection lost")).to_be_hidden()
        wait_for(lambda: int(samples.inner_text().replace(",", "")) > before + 50, 60)
        assert not any("sesame" in url for url in urls)
