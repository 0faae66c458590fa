"""A text table comes back as it was, but for its signals' cells."""

import re
from itertools import islice
from pathlib import Path

import numpy as np
import pytest

from quatstream.cleaning.files.writers import bulk, source, text
from tests.cleaning.files.waves import NOISY, gain_db

CELL = re.compile(r"(?<![\d.,])[3-6][.,]\d{3}(?!\d)|(?<=,)[3-6]\.\d{3}(?!\d)")
"""Only the signals' cells look like this."""


def table(header, row, comma=False, end="\n"):
    cells = ([f"{value:.3f}".replace(".", "," if comma else ".") for value in values] for values in NOISY)
    rows = (
        row.format(x=x, y=y, z=z, n=n, t=f"{n / 50:.2f}".replace(".", "," if comma else "."), s=n % 60)
        for n, (x, y, z) in enumerate(cells)
    )
    return (header + "\n".join(rows) + "\n").replace("\n", end)


PLAIN = table("t,x,y,z\n", "{t},{x},{y},{z}")
TABLES = {
    "plain": PLAIN,
    "no last line end": PLAIN.rstrip(),
    "mixed line ends": PLAIN.replace("1\n", "1\r\n").replace("2\n", "2\r"),
    "comments, a repeated header, a damaged row and padding": PLAIN.replace(
        "\n9.00,", "\n# paused\nt,x,y,z\n\n7,7\n9.00,"
    )
    + "Total,1,2,3\n\0\0\0",
    "mark and no header": "\ufeff" + table("", "{x},{y},{z}", end="\r\n"),
    "titles, counter, status and text": table(
        "My walk\n\nn;Zeit;X;Y;Z;status;note\n;s;g;g;g;;\n", '{n};{t};{x};{y};{z};007;"=1+1; -2"', comma=True
    ),
    "quoted decimal commas": table("t,x,y,z\n", '"{t}","{x}","{y}","{z}"', comma=True),
    "line breaks in a cell": table("x,note,y,z\n", '{x},"two\nlines",{y},{z}'),
    "aligned": table("# n x y z\n", "{n:5d} {x:>9} {y:>9}\t{z:>9}"),
    "units and signs": table("x, y, z\n", "+{x} m/s^2, +{y} m/s^2, +{z} m/s^2"),
    "serial tuples": table("", "09:00:{s:02d}.000 -> ({x}, {y}, {z})"),
    "labelled": table("ready\n", "\x1b[32maX = {x} | aY = {y} | aZ = {z} | id = 7\x1b[0m"),
    "JSON Lines": table("", '{{"t": {t}, "note": "a, [b]: \\"c", "v": [{x}, {y}, {z}], "ok": true}}'),
}


def assert_only_cells_changed(before, after):
    assert CELL.sub("#", after) == CELL.sub("#", before)
    assert gain_db(np.reshape([cell.replace(",", ".") for cell in CELL.findall(after)], (-1, 3))) > 4


@pytest.mark.parametrize("name", TABLES)
def test_only_the_signals_cells_change(clean, name):
    clean("a.txt", a_txt=TABLES[name])
    assert_only_cells_changed(TABLES[name], Path("a.clean.txt").read_bytes().decode())
    assert Path("a.txt").read_bytes() == TABLES[name].encode()


@pytest.mark.parametrize("encoding", ["utf-16", "utf-16-be", "utf-32", "gbk", "shift_jis"])
def test_the_encoding_is_kept(clean, encoding):
    before = table("時間|加速度X|加速度Y|加速度Z|所\n", "{t}|{x}|{y}|{z}|東京", end="\r\n")
    clean("a.txt", a_txt=before.encode(encoding))
    assert_only_cells_changed(before, Path("a.clean.txt").read_bytes().decode(encoding))


@pytest.mark.parametrize("name", ["plain", "mark and no header", "mixed line ends", "quoted decimal commas"])
def test_a_large_files_bulk_is_written_as_its_lines_are_one_by_one(clean, monkeypatch, name):
    before = TABLES[name].replace("\ufeff", "").replace(",5.009,", ",NA,")
    clean("a.txt", "-o", "slow.txt", a_txt=before)
    edited, results = bulk.edited, []
    monkeypatch.setattr(bulk, "edited", lambda *given: results.append(edited(*given)) or results[-1])
    monkeypatch.setattr(text, "BULK_BYTES", 0)
    clean("a.txt", "-o", "fast.txt")
    assert Path("fast.txt").read_bytes() == Path("slow.txt").read_bytes()
    assert any(results) == (name in ("plain", "mark and no header"))


@pytest.mark.parametrize("letters", [1, 2, 7, 1000])
def test_lines_taken_together_are_those_that_would_come_one_by_one(monkeypatch, letters):
    monkeypatch.setattr(source, "_LETTERS_A_READ", letters)
    whole = "".join(np.random.default_rng(0).choice(list("1,\r\n"), 2000)) + "no end"
    lines, expected = source.Source(source.lines_in(whole)), iter(whole.splitlines(keepends=True))
    for count in range(50):
        assert lines.take(count) == "".join(islice(expected, count))
        assert next(lines, None) == next(expected, None)
    assert not list(expected)


@pytest.mark.parametrize(("form", "scale"), [("%d", 1000), ("%.5E", 1e-9), ("%.3f", 0.01)])
@pytest.mark.parametrize("missing", [[], [300]])
def test_a_large_files_numbers_are_spelled_as_a_small_ones_are(clean, monkeypatch, form, scale, missing):
    cells = np.char.mod(form, (NOISY - 5) * scale)
    cells[missing] = "NA"
    clean("a.csv", "-o", "slow.csv", a_csv="x,y,z\n" + "".join(",".join(row) + "\n" for row in cells))
    monkeypatch.setattr(text, "BULK_BYTES", 0)
    clean("a.csv", "-o", "fast.csv")
    assert Path("fast.csv").read_bytes() == Path("slow.csv").read_bytes() != Path("a.csv").read_bytes()


@pytest.mark.parametrize(
    ("form", "scale", "cell"),
    [
        ("%d", 1000, r"\d+"),
        ("%d", 10, r"\d+\.\d"),
        ("%.5E", 1e-9, r"\d\.\d{5}E-09"),
        ("%.17g", 1 / 3, r"\d\.\d{7,9}"),
    ],
)
def test_cells_keep_their_style_and_gain_a_digit_only_if_they_need_it(clean, form, scale, cell):
    values = np.rint(NOISY * scale) if form == "%d" else NOISY * scale
    np.savetxt("a.csv", values, form, ",")
    clean("a.csv")
    assert all(re.fullmatch(cell, found) for found in re.findall(r"[^,\n]+", Path("a.clean.csv").read_text()))
    assert gain_db(np.loadtxt("a.clean.csv", delimiter=",") / scale) > 4


def test_missing_cells_stay_missing_unless_filling_is_asked_for(clean):
    lines = PLAIN.splitlines()
    lines[100:104] = "1.98,,,", "2.00,NA,NA,NA", "2.02,5.9,oops,5.1", "2.04,-999,-999,-999"
    said = clean("a.csv", "--missing=-999", a_csv="\n".join(lines))
    assert Path("a.clean.csv").read_text().splitlines()[100:104] == lines[100:104]
    assert "4 missing rows" in said
    clean("a.csv", "--missing=-999", "--fill")
    assert gain_db(np.loadtxt("a.clean.csv", delimiter=",", skiprows=1)[:, 1:]) > 4
