"""`quatstream demo`: clean a noisy Lorenz attractor through a real server."""

import argparse
import contextlib
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator

import numpy as np

from quatstream.cli.main import CommandError
from quatstream.sources.synthetic import lorenz
from quatstream_client import Client

_RATE_HZ = 2000
_FRAME = 100
_NOISE_STD = 1.0


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--server", metavar="URL", help="a running server (default: start one for the demo)")
    parser.add_argument("--api-key", default=os.environ.get("QUATSTREAM_API_KEY"), help="the server's key")
    parser.add_argument("--seconds", type=float, default=5, help="how long to stream (default: 5)")


@contextlib.contextmanager
def _own_server() -> Iterator[str]:
    environment = {k: v for k, v in os.environ.items() if not k.startswith("QUATSTREAM_") or "CACHE" in k}
    with tempfile.TemporaryDirectory() as folder:
        flags = ["--port", "0", "--data-dir", folder, "--log-level", "warning"]
        command = [sys.executable, "-m", "quatstream", "serve", *flags]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment) as server:
            try:
                for line in server.stdout or ():
                    if address := re.search(r"http://\S+", line):
                        yield address[0]
                        return
                raise CommandError("the demo's server did not start; its message is above")
            finally:
                server.terminate()


def run(args: argparse.Namespace) -> int:
    if not 0 < args.seconds <= 600:
        raise CommandError("--seconds must be above 0, and 600 at most")
    clean = lorenz(max(int(args.seconds * _RATE_HZ), _FRAME))
    noisy = clean + _NOISE_STD * np.random.default_rng(0).standard_normal(clean.shape)
    output = np.empty_like(clean)
    with contextlib.ExitStack() as stack:
        url = args.server or stack.enter_context(_own_server())
        client = stack.enter_context(Client(url, args.api_key))
        session = client.create_session(signal="vector", mode="denoise", label="demo: noisy Lorenz", ttl_s=60)
        print(
            f"Streaming a noisy Lorenz attractor at {_RATE_HZ} samples a second. Watch it at {url.rstrip('/')}/\n"
        )
        print("  samples   noise in   noise out", flush=True)
        with session.stream() as stream:
            started = time.monotonic()
            for start in range(0, len(clean), _FRAME):
                end = min(start + _FRAME, len(clean))
                output[start:end] = stream.process(noisy[start:end]).output
                if end % _RATE_HZ == 0 or end == len(clean):
                    last = slice(max(end - _RATE_HZ, 0), end)
                    before, after = (np.std(rows[last] - clean[last]) for rows in (noisy, output))
                    print(f"  {end:7}   {before:8.3f}   {after:9.3f}", flush=True)
                time.sleep(max(started + end / _RATE_HZ - time.monotonic(), 0))
        session.delete()
    gain = 20 * np.log10(np.linalg.norm(noisy - clean) / np.linalg.norm(output - clean))
    print(
        f"\nThe filter took the noise down by {gain:.1f} dB, with nothing tuned and the noise level not given."
    )
    print("Next, your own data: quatstream clean FILE --plot report.html")
    return 0
