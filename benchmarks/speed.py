"""Every speed figure beside its baseline, in one run: `make bench`. Needs Linux and a C compiler."""

import argparse
import tempfile
from pathlib import Path

from benchmarks import everyday, files, kernels, modes, scaling, sensors, starting, wire
from benchmarks.report import print_table

HEADER = ["what", "quatstream", "baseline", "ratio", "target", "stretch"]


def table(title, rows):
    return lambda folder: print_table(title, HEADER, list(rows(folder)))


PARTS = {
    "starting": table("Starting", starting.rows),
    "everyday": table("Default settings", everyday.rows),
    "modes": table("Tracking, hum and monitoring", modes.rows),
    "kernels": table("The library, a sample", lambda folder: kernels.rows()),
    "files": table("Whole files", files.rows),
    "wire": table("The server and the client", wire.rows),
    "sensors": table("1,000 sensors at 100 Hz, in frames of 10", sensors.rows),
    "scaling": scaling.report,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=PARTS)
    only = parser.parse_args().only
    with tempfile.TemporaryDirectory() as folder:
        for name, part in PARTS.items():
            if only in (None, name):
                part(Path(folder))


if __name__ == "__main__":
    main()
