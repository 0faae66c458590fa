"""The page's files, and the route that reads its tables."""

import base64
import gzip
import io
import tarfile
import zipfile
from pathlib import Path

import numpy as np
import pytest
from hatchling.builders.sdist import SdistBuilder
from hatchling.builders.wheel import WheelBuilder

from quatstream.protocol.errors import InputError
from quatstream.server.uploads import process, tables
from tests.js.node import CLIENT
from tests.sources.tables.logs import ulog

ROOT = Path(__file__).parents[2]


def upload(server, content, route="tables", **options):
    body = {"content": base64.b64encode(content).decode(), **options}
    return server.http.post(f"/v1/{route}", json=body, timeout=180)


def test_files_have_a_policy_and_can_be_cached(server):
    assert "script-src 'self';" in server.http.get("/").headers["content-security-policy"]
    assert server.http.get("/web/quatstream.js").content == CLIENT.read_bytes()
    plotly = server.http.get("/web/plotly.min.js")
    assert plotly.headers["content-type"].startswith("text/javascript")
    assert plotly.headers["cache-control"].startswith("max-age")
    again = server.http.get("/web/plotly.min.js", headers={"If-None-Match": plotly.headers["etag"]})
    assert (again.status_code, again.content) == (304, b"")


@pytest.mark.parametrize(
    "name", ["nothing.js", "..%2Fapp.py", "%00", "%2e%2e", "art", "art/..%2F..%2Fapp.py"]
)
def test_no_other_file_is_served(server, name):
    assert server.http.get(f"/web/{name}").json()["code"] == "not_found"


def test_a_wheel_built_from_the_sdist_holds_the_page_and_the_client(tmp_path):
    [sdist] = SdistBuilder(str(ROOT)).build(directory=str(tmp_path))
    with tarfile.open(sdist) as archive:
        archive.extractall(tmp_path / "source", filter="data")
    [source] = (tmp_path / "source").iterdir()
    [wheel] = WheelBuilder(str(source)).build(directory=str(tmp_path), versions=["standard"])
    with zipfile.ZipFile(wheel) as archive:
        assert archive.read(f"quatstream/server/web/{CLIENT.name}") == CLIENT.read_bytes()
        for path in (ROOT / "service/quatstream/server/web").rglob("*.*"):
            assert archive.read(path.relative_to(ROOT / "service").as_posix()) == path.read_bytes()


def test_a_table_lists_its_groups_and_gives_the_one_asked_for(server):
    content = b"# t tx ty tz qx qy qz qw\n1.50 1 2 3 0 0 0.6 0.8\n1.60 4 NAN 6 0 0 0.8 0.6\n"
    first = upload(server, content).json()
    assert first["columns"] == ["t", "tx", "ty", "tz", "qx", "qy", "qz", "qw"]
    assert [group["columns"] for group in first["groups"]] == ["2,3,4", "8,5,6,7"]
    assert (first["chosen"], first["rows"]) == (["tx", "ty", "tz"], [[1, 2, 3], [4, None, 6]])
    assert "The file holds 2 signals, and this is the first." in first["notes"]
    second = upload(server, content, columns=first["groups"][1]["columns"]).json()
    assert (second["signal"], second["rows"][0]) == ("orientation", [0.8, 0, 0, 0.6])


@pytest.mark.parametrize(
    ("content", "options", "words"),
    [
        (b"", {"name": "a\0\n.csv"}, "is empty"),
        (b"PK\x03\x04 sheet", {}, "export the samples as CSV"),
        (b"x,y,z\n1,2,3\n", {"columns": "x,y,q"}, 'no column "q"'),
        (b"", {"colums": "1"}, 'did you mean "columns"'),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(server, content, options, words):
    response = upload(server, content, **options)
    assert response.status_code == 422
    assert words in response.json()["detail"]


def test_a_table_gives_the_rows_asked_for_with_a_signal_of_any_width(server):
    table = upload(server, b"sensor,x,y\na,1,2\nb,3,4\na,5,6\nb,7,9\n", where=["sensor=b"]).json()
    assert (table["signal"], table["rows"]) == ("point", [[3, 4], [7, 9]])


def test_a_compressed_table_is_cleaned_of_its_reference_and_comes_back_compressed(server):
    current, noise = np.random.default_rng(0).standard_normal((2, 2000))
    np.savetxt(
        file := io.BytesIO(), np.c_[current, 5 * current + noise], "%.4f", header="amps field", comments=""
    )
    answer = upload(server, gzip.compress(file.getvalue()), "clean", name="a.txt.gz", reference="amps").json()
    saved = np.loadtxt(io.BytesIO(gzip.decompress(base64.b64decode(answer["content"]))), skiprows=1)
    assert answer["name"] == "a.clean.txt.gz"
    assert np.std(saved[:, 1] - noise) < 0.5
    [signal] = answer["signals"]
    _, before, after = np.frombuffer(base64.b64decode(signal["samples"])).reshape(-1, 3).T
    np.testing.assert_allclose([before, after], [5 * current + noise, saved[:, 1]], atol=1e-3)


def test_several_tables_that_cannot_be_written_back_come_as_an_archive_of_csv_files(server):
    walks = np.random.default_rng(0).standard_normal((2, 100, 3)).cumsum(axis=1)
    answer = upload(server, ulog({"gyro": walks[0], "mag": walks[1]}), "clean", name="flight.ulg").json()
    with zipfile.ZipFile(io.BytesIO(base64.b64decode(answer["content"]))) as archive:
        assert (answer["name"], archive.namelist()) == ("flight.clean.zip", ["gyro.csv", "mag.csv"])
    assert [signal["rows"] for signal in answer["signals"]] == [100, 100]


def test_content_must_be_base64(server):
    assert "not base64" in server.http.post("/v1/tables", json={"content": "x,y,é"}).json()["detail"]


def test_too_many_rows_point_to_the_command(server):
    np.save(file := io.BytesIO(), np.ones((tables.MOST_ROWS + 1, 3), np.uint8))
    response = upload(server, file.getvalue())
    assert response.status_code == 413
    assert "quatstream run" in response.json()["detail"]


def test_a_reader_that_takes_too_long_is_stopped(monkeypatch):
    monkeypatch.setattr(tables, "_TIMEOUT_S", 0)
    with pytest.raises(InputError, match="quatstream run"):
        tables.read_upload(b"x,y,z\n1,2,3\n", process.Options())
