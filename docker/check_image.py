"""Build docker/Dockerfile, stream through the result, restart it read-only, and find the session again.

Run it with the Python that has quatstream installed: .venv/bin/python docker/check_image.py

With no Docker engine it needs root, buildah and debootstrap on Debian, and makes a base image from apt's mirror.
It takes a few minutes, and leaves the images quatstream:check and, with buildah, quatstream-base.
Only the buildah half has been run.
"""

import contextlib
import secrets
import socket
import subprocess
import tempfile
import time
from pathlib import Path

import httpx
import numpy as np
from engines import Buildah, Docker, succeeds

from quatstream_client import Client

_START_S = 300
_WRITABLE_FOLDERS = (
    "sh",
    "-c",
    "find /data /home /opt /tmp /usr /var -maxdepth 3 -type d -writable -prune || true",
)


def check(passed: bool, claim: str) -> None:
    if not passed:
        raise SystemExit(f"FAILED: {claim}")
    print(f"ok: {claim}", flush=True)


def start(engine: Docker | Buildah, port: int, read_only: bool = False, **env: str) -> None:
    engine.start(port, env, read_only)
    began = time.monotonic()
    while engine.process.poll() is None and time.monotonic() < began + _START_S:
        with contextlib.suppress(httpx.TransportError):
            if httpx.get(f"http://127.0.0.1:{port}/readyz").is_success:
                print(f"ready after {time.monotonic() - began:.1f} s", flush=True)
                return
        time.sleep(0.1)
    raise SystemExit(f"FAILED: the server did not start:\n{engine.log.read_text()}")


def compiled_kernels(engine: Docker | Buildah) -> set[str]:
    """Each file of machine code in the cache, with the time at which it was written."""
    listing = engine.inside("find", "/var/cache/quatstream", "-name", "*.kernel", "-printf", r"%p %T@\n")
    return set(listing.splitlines())


def check_image(engine: Docker | Buildah, port: int) -> None:
    config, key = engine.build(), secrets.token_urlsafe(24)
    built_at, url = time.time(), f"http://127.0.0.1:{port}"
    health_check = config["Healthcheck"]["Test"][1:]
    samples = np.cumsum(np.random.default_rng(0).normal(size=(20_000, 3)), axis=0)

    start(engine, port, QUATSTREAM_API_KEY=key)
    check(engine.inside("id", "-u") != "0", "the server's user is not root")
    check("/data" in config["Volumes"], "the data folder is a volume")
    check(engine.inside(*health_check) == "", "the image's health check passes")
    check(httpx.get(f"{url}/v1/sessions").status_code == 401, "a caller with no key is refused")
    check(all(httpx.get(url + path).is_success for path in ("/", "/docs")), "the page and /docs are served")
    check(engine.inside("python", "-c", "import redis, paho.mqtt.client") == "", "the extras are installed")
    kernels = compiled_kernels(engine)
    check(
        bool(kernels) and all(float(line.split()[-1]) < built_at for line in kernels),
        "the CPU that built the image starts without compiling",
    )

    with Client(url, key, deadline_s=_START_S) as client:
        with client.create_session(signal="vector").stream() as stream:
            expected = stream.process(samples).output
        session = client.create_session(id="kept", signal="vector")
        with session.stream() as stream:
            first = stream.process(samples[:10_000]).output
            check(engine.stop() == 0, "SIGTERM, with a stream open, ends the server with status 0")
            start(engine, port, read_only=True, QUATSTREAM_API_KEY=key)
            check(session.info()["next_seq"] == 10_000, "after a read-only restart the session is there")
            check(engine.inside(*_WRITABLE_FOLDERS) == "/data", "and nothing but /data can be written to")
            check("Compiling" not in engine.log.read_text(), "and nothing was compiled")
            second = stream.process(samples[10_000:]).output
        check(np.array_equal(np.vstack([first, second]), expected), "its rows equal an unbroken stream's")
        engine.stop()

        for read_only, claim in ((True, "with nowhere to keep them"), (False, "and caches them")):
            start(
                engine,
                port,
                read_only,
                QUATSTREAM_API_KEY=key,
                NUMBA_CPU_NAME="generic",
                NUMBA_CPU_FEATURES="",
            )
            grew = compiled_kernels(engine) > kernels
            check(grew != read_only, f"another CPU compiles kernels of its own, {claim}")
            with client.create_session(signal="vector").stream() as stream:
                check(np.allclose(stream.process(samples).output, expected), "and they filter alike")
            engine.stop()


def main() -> None:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    with tempfile.TemporaryDirectory() as folder:
        engine = Docker(Path(folder)) if succeeds("docker", "info") else Buildah(Path(folder))
        try:
            check_image(engine, port)
        except subprocess.CalledProcessError as error:
            raise SystemExit(f"FAILED: {error}") from None
        finally:
            engine.close()
    print(f"The image works, as built and run by {type(engine).__name__}.")


if __name__ == "__main__":
    main()
