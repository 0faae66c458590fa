"""Missing values, damaged rows and the spelling of numbers."""

import numpy as np
import pytest
from numpy import nan
from numpy.testing import assert_array_equal

from quatstream.protocol.errors import InputError
from quatstream.sources import incoming
from quatstream.sources.tables.text import bulk, delimited

GOOD = "t,x,y,z\n" + "".join(f"{n},1.25,2.25,3.25\n" for n in range(20))
ROW = [1.25, 2.25, 3.25]


@pytest.mark.parametrize("cell", ["", " ", "NAN", '"NAN"', "nan", "null", "NA", "#N/A", "#DIV/0!"])
def test_missing_values_keep_their_row_even_when_first(read, cell):
    found = read(f"x,y,z\n{cell},2,3\n4,5,6\n{cell},8,9\n")
    assert_array_equal(found.rows, [[nan, 2, 3], [4, 5, 6], [nan, 8, 9]])


def test_leading_rows_of_missing_values_are_data(read):
    assert_array_equal(read("NaN,NaN,NaN\n,,\n1,2,3\n").rows, [[nan] * 3, [nan] * 3, [1, 2, 3]])


def test_sentinels_match_by_value_or_by_word(read):
    found = read("x,y,z\n1,2,3\n99999.00,-999,ERR\n4,5,inf\n", missing=["99999", "-9.99e2", "err", "inf"])
    assert_array_equal(found.rows, [[1, 2, 3], [nan] * 3, [4, 5, nan]])


def test_iaga_files_bring_their_own_sentinels(read):
    text = " Format IAGA-2002 |\nDATE TIME ABCX ABCY ABCZ |\n2020-01-01 00:00:00 1.0 99999.00 3.0\n"
    assert_array_equal(read(text).rows, [[1, nan, 3]])


@pytest.mark.parametrize("cell", ["about 3", "inf", "1e200", "1_0", "1.2.3", "0x1F", "10²", '"1,5"', "3 mV"])
@pytest.mark.parametrize("first", [True, False])
def test_an_unusable_cell_is_refused_by_line_or_taken_as_missing_on_request(read, cell, first):
    header, *rows = GOOD.splitlines()
    at = 0 if first else 20
    rows.insert(at, f"{at},1.25,{cell},3.25")
    text = "\n".join([header, *rows, ""])
    with pytest.raises(InputError, match=rf'line {at + 2} of data.txt, "y": .*--missing'):
        read(text)
    found = read(text, missing=["*"])
    assert_array_equal(found.rows[at], [1.25, nan, 3.25])
    assert "Unusable cells taken as missing: 1" in found.said


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("# paused,1,2,3", "Comment lines skipped"),
        ("FIFO overflow!", "Lines of text skipped"),
        ("t,x,y,z", "Repeated header lines skipped"),
        ("Total,25,45,65", "Rows of totals skipped"),
        (",,,", "Rows of bare separators skipped"),
    ],
)
def test_a_line_that_is_no_row_is_reported(read, line, said):
    found = read(f"{GOOD}{line}\n20,1.25,2.25,3.25\n")
    assert_array_equal(found.rows, [ROW] * 21)
    assert f"{said}: 1 (line 22 of data.txt" in found.said


@pytest.mark.parametrize("line", ["20,1.25,3.25", "20,1.25,2.21,1.25,2.25,3.25", '"20'])
def test_a_row_of_the_wrong_width_is_a_missing_sample(read, line):
    found = read(f"{GOOD}{line}\n21,1.25,2.25,3.25\n")
    assert_array_equal(found.rows[19:], [ROW, [nan] * 3, ROW])
    assert "do not have 4 cells" in found.said


def test_a_line_cut_at_the_start_of_a_capture_is_a_missing_sample(read):
    assert_array_equal(read("25,3.25\n" + "1.25,2.25,3.25\n" * 3).rows, [[nan] * 3, ROW, ROW, ROW])


@pytest.mark.parametrize(
    ("end", "last"),
    [
        ("20,1.25,2.2", [1.25, nan, nan]),
        ("20,1.25,2.25,-", [1.25, 2.25, nan]),
        ("20,1.25,2.25,3.2", [1.25, 2.25, nan]),
        ("20,1.25,2.25,3.2\0\0\0", [1.25, 2.25, nan]),
        ("2", [nan] * 3),
    ],
)
def test_a_last_line_cut_short_gives_no_wrong_value(read, end, last):
    found = read(GOOD + end)
    assert_array_equal(found.rows, [*[ROW] * 20, last])
    assert "cut short" in found.said


def test_a_whole_last_line_needs_no_line_end(read):
    assert_array_equal(read(GOOD.rstrip()).rows, [ROW] * 20)


def test_bare_separators_are_a_missing_sample_where_there_is_no_time(read):
    found = read("x,y,z\n1,2,3\n,,\n\n4,5,6\n,,\n,,\n")
    assert_array_equal(found.rows, [[1, 2, 3], [nan] * 3, [4, 5, 6]])
    assert "Rows of bare separators skipped: 2" in found.said


@pytest.mark.parametrize("units", [",m,m,m", "-,-,-,-", "[s],[-],[-],[-]", "s,1,1,1", ",kg,,"])
def test_a_row_of_units_is_not_a_sample(read, units):
    assert_array_equal(read(GOOD.replace("\n", f"\n{units}\n", 1)).rows, [ROW] * 20)


@pytest.mark.parametrize(
    ("row", "values"),
    [
        ("1.234,5;1 234,5;0,5", [1234.5, 1234.5, 0.5]),
        ("1,234.5;1'234.5;0.5", [1234.5, 1234.5, 0.5]),
        ("\u22121.5;(2.5);3.5-", [-1.5, -2.5, -3.5]),
        ("1.5D+01;+.5;2.", [15, 0.5, 2]),
        ("1,234;2,345;9,812", [1.234, 2.345, 9.812]),
    ],
)
def test_numbers_are_read_however_they_are_spelled(read, row, values):
    assert_array_equal(read(f"x;y;z\n{row}\n").rows, [values])


def test_a_decimal_comma_may_first_show_late(read):
    assert_array_equal(read("x\ty\tz\n" + "0\t0\t1\n" * 3000 + "1,250\t0,5\t1\n").rows[-1], [1.25, 0.5, 1])


def test_a_mark_that_could_be_either_is_asked_about(read):
    text = "x\ty\tz\n1,234\t2,345\t9,812\n"
    with pytest.raises(InputError, match="--decimal"):
        read(text)
    assert_array_equal(read(text, decimal="comma").rows, [[1.234, 2.345, 9.812]])
    assert_array_equal(read(text, decimal="point").rows, [[1234, 2345, 9812]])


def test_json_nulls_absent_keys_and_a_cut_line_are_missing(read):
    found = read('{"x":1,"y":null,"z":NaN}\n{"x":1,"y":2,"z":3}\n{"y":2}\n{"x":1,"y":2,"z":3')
    assert_array_equal(found.rows, [[1, nan, nan], [1, 2, 3], [nan, 2, nan], [nan] * 3])
    assert "Damaged lines" in found.said


@pytest.mark.parametrize("line", ['{"x":1,"y":2,"z":3,}', '{"x":true,"y":2,"z":3}'])
def test_bad_json_is_refused_by_line(read, line):
    with pytest.raises(InputError, match="line 3 of"):
        read('{"x":1,"y":2,"z":3}\n' * 2 + line + "\n")


@pytest.mark.parametrize("dtype", ["<f8", ">f4", "<i2"])
@pytest.mark.parametrize("order", ["C", "F"])
def test_arrays_are_read_in_any_type_and_order(read, dtype, order):
    array = (100 * np.random.default_rng(0).standard_normal((50_000, 3))).astype(dtype, order=order)
    assert_array_equal(read(array).rows, array)


def test_structured_arrays_have_names_and_exact_times(read):
    array = np.array(
        [(1698501144401773001, 3, 2, -999.9)], [("time", "i8"), *((axis, "f4") for axis in "zyx")]
    )
    found = read(array, missing=["-999.9"])
    assert_array_equal(found.rows, [[nan, 2, 3]])
    assert found.times == ["1698501144401773001"]


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        (np.zeros((3, 500)), "transpose"),
        (np.zeros((9, 3, 3)), "one row for each sample"),
        (np.zeros(9, [("x", "S0")]), "a field of no size"),
        (b"\x93NUMPY\x02\x00\xff\xff\xff\xff{" + bytes(99), "damaged .npy"),
        (np.zeros((0, 3)), "one row for each sample"),
        (np.zeros((5, 3), complex), "real numbers"),
        (np.zeros((5, 3), object), "real numbers"),
    ],
)
def test_an_unfit_array_is_refused(read, array, cause):
    with pytest.raises(InputError, match=cause):
        read(array)


def test_an_array_cut_short_is_refused(read, tmp_path):
    np.save(tmp_path / "whole.npy", np.ones((10, 3)))
    with pytest.raises(InputError, match="ends before its 10 rows"):
        read((tmp_path / "whole.npy").read_bytes()[:-5])


def test_an_early_row_of_words_is_not_taken_for_the_names(read):
    with pytest.raises(InputError, match="line 3 of"):
        read("x,y,z\n1,2,3\nERR,ERR,ERR\n4,5,6\n7,8,9\n")


def test_labels_of_several_words_do_not_spoil_rows_between_spaces(read):
    assert_array_equal(read("1 2 3 slow walk\n1 2 3 slow walk\n1 2 3 run\n").rows, [[1, 2, 3]] * 3)


def test_a_list_of_sentinels_is_not_taken_for_a_decimal_comma(read):
    with pytest.raises(InputError, match="--missing takes one value"):
        read(GOOD, missing=["99999,88888"])


def test_one_json_array_of_another_length_does_not_change_the_signal(read):
    assert_array_equal(read("[1,2,3]\n[1,2,5,3]\n[4,5,6]\n").rows, [[1, 2, 3], [nan] * 3, [4, 5, 6]])


@pytest.mark.parametrize(
    "form", ["{},{},{},{}", '"{}","{}", {} ,{}', "  {}   {} {}\t{}", "{};{};{};{}", "a b,{},{},{},{}"]
)
def test_the_bulk_of_a_large_file_reads_as_its_lines_do_one_by_one(read, monkeypatch, form):
    cells = np.char.mod("%.4g", np.random.default_rng(0).standard_normal((3000, 3)) ** 5).astype(object)
    cells[[700, 1200, 1700], [0, 1, 2]] = "NA", "(1.5)", "nan"
    lines = [form.format(n / 8, *row) for n, row in enumerate(cells)]
    separator = next(mark for mark in ";,\t" if mark in form)
    lines[2200], lines[2700] = "#" + lines[2200], form.format(9, 1, 2, f"3{separator}4")
    lines[2701] = lines[2701].rsplit(separator, 1)[0]  # One cell too many above, and one too few here.
    text = "\n".join(lines).replace(".", "," if ";" in form else ".") + "\n"
    slow = read(text, missing=["*"])
    whole, split, batches = incoming.Incoming.read_some, bulk.Bulk.cells, []
    monkeypatch.setattr(incoming.Incoming, "read_some", lambda self, most: whole(self, 10_000))
    monkeypatch.setattr(bulk.Bulk, "cells", lambda *given: batches.append(1) or split(*given))
    monkeypatch.setattr(delimited, "BULK_BYTES", 0)
    fast = read(text, missing=["*"])
    assert batches
    assert_array_equal(fast.rows, slow.rows)
    assert_array_equal(fast.seconds, slow.seconds)
    assert (fast.times, fast.places, fast.said) == (slow.times, slow.places, slow.said)


@pytest.mark.parametrize("line", ["t,x,y,z", "1st,2nd,3rd,4th", "//0,1,2,3", "Total,1,2,3", ",,,"])
def test_a_line_that_is_no_row_is_skipped_in_the_bulk_of_a_large_file_too(read, monkeypatch, line):
    rows = "".join(f"{n},1.25,2.25,3.25\n" for n in range(1500))
    monkeypatch.setattr(delimited, "BULK_BYTES", 0)
    found = read(f"{line if line[0] == '1' else 'Walk'}\nt,x,y,z\n{rows}{line}\n{rows}", columns="x,y,z")
    assert_array_equal(found.rows, [ROW] * 3000)
    assert "skipped: 1 (line 1503" in found.said


def test_a_second_table_in_the_file_is_reported_and_not_read(read):
    found = read(f"{GOOD}\nMarkers\nn,Px,Py,Pz\n1,500,600,700\n")
    assert_array_equal(found.rows, [ROW] * 20)
    assert "A second table, which was not read: 1 (line 24" in found.said
