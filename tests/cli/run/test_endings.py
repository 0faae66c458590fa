"""A live run's rows cannot be had again, so however it ends they are in a file that loads."""

import json
import os
import re
import signal
import subprocess
import sys

import numpy as np
import pytest

from tests.harness import wait_for

resource = pytest.importorskip("resource")

ROOM = 20_000


def rows(count):
    return "t,x,y,z\n" + "".join(f"{n / 100},{n},2,3\n" for n in range(count))


def inputs(path):
    """Fails unless the file ends with a whole row."""
    if path.suffix == ".npy":
        array = np.load(path, mmap_mode="r")
        assert array.offset + array.nbytes == path.stat().st_size
        return array["input_x"].tolist()
    assert path.read_text().endswith("\n")
    if path.suffix == ".jsonl":
        return [json.loads(line)["input_x"] for line in path.read_text().splitlines()]
    return np.genfromtxt(path, delimiter=",", names=True)["input_x"].tolist()


def little_room():
    resource.setrlimit(resource.RLIMIT_FSIZE, (ROOM, ROOM))


@pytest.fixture
def start(tmp_path, server):
    started = []

    def start(*flags, **options):
        # With `little_room`, Python would keep bytecode that is cut short, and fail on it from then on.
        command = [sys.executable, "-B", "-m", "quatstream", "run", "-", "--server", server.url, *flags]
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        started.append(subprocess.Popen(command, cwd=tmp_path, text=True, **pipes | options))
        return started[-1]

    yield start
    for process in started:
        with process:
            process.kill()


def feed(process, folder, count):
    """Returns once the rows are on the disk, under whatever name."""
    process.stdin.write(rows(count))
    process.stdin.flush()
    last = str((count - 1) / 100).encode()
    wait_for(lambda: any(last in path.read_bytes() for path in folder.iterdir()), 120)


@pytest.mark.parametrize("suffix", [".csv", ".jsonl", ".npy"])
def test_a_full_disk_leaves_every_row_that_fits_and_their_true_count(start, tmp_path, suffix):
    process = start("-o", f"out{suffix}", preexec_fn=little_room)
    _, said = process.communicate(rows(1000))
    (kept,) = tmp_path.iterdir()
    count = int(re.search(rf"The (\d+) rows before the failure are in out.partial{suffix}", said)[1])
    assert inputs(kept) == list(range(count))
    assert ROOM - 500 < kept.stat().st_size <= ROOM
    assert process.returncode == 1
    assert f"cannot write out{suffix}: File too large" in said


def test_a_full_disk_behind_standard_output_gets_no_torn_row(start, tmp_path):
    with (tmp_path / "out.csv").open("w") as file:
        process = start(stdout=file, preexec_fn=little_room)
        _, said = process.communicate(rows(1000))
    assert inputs(tmp_path / "out.csv")[:50] == list(range(50))
    assert process.returncode == 1
    assert said.endswith("cannot write standard output: File too large\n")


def test_a_full_file_that_is_appended_to_keeps_what_it_held(start, tmp_path):
    (tmp_path / "log").write_bytes(b"." * ROOM)
    descriptor = os.open(tmp_path / "log", os.O_WRONLY | os.O_APPEND)  # As a shell's >> does.
    _, said = start("--format", "jsonl", stdout=descriptor, preexec_fn=little_room).communicate(rows(20))
    os.close(descriptor)
    assert "File too large" in said
    assert (tmp_path / "log").read_bytes() == b"." * ROOM


def test_a_report_that_does_not_fit_does_not_cost_the_rows(start, tmp_path):
    start("-o", "out.csv", "--plot", "report.html", preexec_fn=little_room).communicate(rows(20))
    (kept,) = tmp_path.iterdir()
    assert (kept.name, inputs(kept)) == ("out.partial.csv", list(range(20)))


def test_closing_the_terminal_ends_the_run_in_good_order(start, tmp_path):
    window, terminal = os.openpty()

    def take_the_terminal():
        os.setsid()
        os.close(os.open(os.ttyname(terminal), os.O_RDWR))

    process = start("-o", "out.npy", stdout=terminal, stderr=terminal, preexec_fn=take_the_terminal)
    os.close(terminal)
    feed(process, tmp_path, 20)
    os.close(window)
    assert process.wait() == 0
    (kept,) = tmp_path.iterdir()
    assert (kept.name, inputs(kept)) == ("out.npy", list(range(20)))


def test_a_run_under_nohup_goes_on(start, tmp_path):
    process = start("-o", "out.csv", preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_IGN))
    feed(process, tmp_path, 20)
    process.send_signal(signal.SIGHUP)
    process.communicate("0.2,20,2,3\n")
    assert inputs(tmp_path / "out.csv") == list(range(21))


def test_a_killed_run_leaves_its_rows_in_sight_and_earlier_ones_alone(start, tmp_path):
    (tmp_path / "out.partial.npy").write_text("earlier")
    process = start("-o", "out.npy")
    feed(process, tmp_path, 20)
    wait_for(lambda: len(np.load(tmp_path / "out.partial2.npy")) == 20)
    process.kill()
    process.wait()
    assert inputs(tmp_path / "out.partial2.npy") == list(range(20))
    assert (tmp_path / "out.partial.npy").read_text() == "earlier"


@pytest.mark.parametrize("form", ["csv", "jsonl"])
def test_text_from_the_file_cannot_steer_the_terminal(start, form):
    text = "t\x1b[2J\x9b,x,y,z\n\x1b]0;title\x07,1,2,3\n\u202eé\x7f,1,2,3\n"
    shown = "".join(start("--time", "1", "--format", form).communicate(text))
    assert shown.replace("\n", "").isprintable()
    assert "]0;title" in shown
