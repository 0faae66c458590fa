"""Every speed figure beside its baseline, in one run: `make bench`. Needs Linux and a C compiler."""

import argparse
import tempfile
from pathlib import Path

from benchmarks import everyday, kernels, scaling, wire
from benchmarks.report import print_table

HEADER = ["what", "quatstream", "baseline", "ratio", "target", "stretch"]
PARTS = {
    "everyday": lambda folder: print_table(
        "Default settings and whole files", HEADER, list(everyday.rows(folder))
    ),
    "kernels": lambda folder: print_table("The library, a sample", HEADER, list(kernels.rows())),
    "wire": lambda folder: print_table("The server and the client", HEADER, list(wire.rows(folder))),
    "sensors": wire.sensors,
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
