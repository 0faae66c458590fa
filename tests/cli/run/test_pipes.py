import json
import signal
import subprocess
import sys

import pytest

from quatstream import Filter


@pytest.fixture
def start(tmp_path):
    Filter()  # Compiles the kernels once, for every process.
    started = []

    def start(*flags):
        command = [sys.executable, "-m", "quatstream", "run", "-", *flags]
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        started.append(subprocess.Popen(command, cwd=tmp_path, text=True, **pipes))
        return started[-1]

    yield start
    for process in started:
        with process:
            process.kill()


def send(process, text):
    process.stdin.write(text)
    process.stdin.flush()


def wait_for(stream, words):
    assert any(words in line for line in stream)


@pytest.mark.parametrize(
    ("header", "row"),
    [("booting\r\nx,y,z\r\n", "{n},2,3\r\n"), ("", "{n} 2 3\r"), ("", '{{"x": {n}, "y": 2, "z": 3}}\n')],
)
def test_each_row_in_gives_a_row_out_before_the_next_is_sent(start, header, row):
    process = start("--format", "jsonl")
    send(process, header)
    for n in range(4):
        send(process, row.format(n=n))
        assert json.loads(process.stdout.readline())["input_x"] == n
    rows, said = process.communicate()
    assert (process.returncode, rows) == (0, "")
    assert "Filtered 4 samples" in said


@pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")
def test_ctrl_c_ends_a_live_run_and_keeps_its_rows(start, tmp_path):
    process = start("--output", "out.csv", "--plot", "report.html")
    send(process, "x,y,z\n" + "1,2,3\n" * 5)
    wait_for(process.stdout, "Input:")
    send(process, "paused\n")
    wait_for(process.stderr, "Lines of text skipped")
    process.send_signal(signal.SIGINT)
    assert process.wait() == 0
    assert len((tmp_path / "out.csv").read_text().splitlines()) == 6
    assert (tmp_path / "report.html").exists()


def test_a_failed_live_run_keeps_its_rows_under_another_name(start, tmp_path):
    process = start("--output", "out.csv")
    send(process, "x,y,z\n" + "1,2,3\n" * 5)
    wait_for(process.stdout, "Input:")
    _, said = process.communicate("1,x,3\n")
    assert process.returncode == 1
    assert "5 rows before the failure are in out.partial.csv" in said
    assert [path.name for path in tmp_path.iterdir()] == ["out.partial.csv"]
    assert len((tmp_path / "out.partial.csv").read_text().splitlines()) == 6
