"""Building and running the image: with Docker, or where no engine runs, with buildah."""

import ast
import json
import os
import re
import secrets
import shutil
import signal
import subprocess
import sys
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
IMAGE = "quatstream:check"
_BASE = "localhost/quatstream-base"
_WRITABLE = "/var/cache/quatstream", "/home/quatstream", "/tmp", "/var/tmp"
"""By the server's user, beside /data. Buildah has no read-only root, so each of these is mounted read-only."""


def output(*command: str | Path) -> str:
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout.strip()


def succeeds(*command: str) -> bool:
    return bool(shutil.which(command[0])) and not subprocess.run(command, capture_output=True).returncode


def _build_flags(folder: Path) -> list[str]:
    """The Dockerfile, and as secrets, how this host's pip reaches its index."""
    lines = (
        line.partition("=") for line in output(sys.executable, "-m", "pip", "config", "list").splitlines()
    )
    found = sorted(lines, key=lambda line: line[0].startswith(":env:"))  # Variables override files.
    pip = {name.partition(".")[2]: ast.literal_eval(value) for name, _, value in found}
    chosen = {name: value for name, value in pip.items() if name in ("index-url", "trusted-host", "proxy")}
    flags = ["--file", str(ROOT / "docker/Dockerfile"), "--tag", IMAGE]
    if "cert" in pip:
        chosen["cert"] = "/run/secrets/pip-cert"
        flags += ["--secret", f"id=pip-cert,src={pip['cert']}"]
    conf = folder / "pip.conf"
    conf.write_text("[global]\n" + "".join(f"{k} = {' '.join(v.split())}\n" for k, v in chosen.items()))
    return [*flags, "--secret", f"id=pip-conf,src={conf}", str(ROOT)]


def _env_flags(env: dict[str, str]) -> list[str]:
    return [f"--env={name}={value}" for name, value in env.items()]


class Docker:
    def __init__(self, folder: Path) -> None:
        self.log, self._folder = folder / "server.log", folder
        self._name = f"quatstream-check-{secrets.token_hex(4)}"

    def build(self) -> dict[str, Any]:
        """Returns the image's configuration."""
        subprocess.run(["docker", "build", *_build_flags(self._folder)], check=True)
        return dict(json.loads(output("docker", "image", "inspect", IMAGE))[0]["Config"])

    def start(self, port: int, env: dict[str, str], read_only: bool) -> None:
        """A new container on the same volume, reachable from this machine only."""
        succeeds("docker", "rm", "--force", self._name)
        flags = [f"--name={self._name}", f"--publish=127.0.0.1:{port}:8000", f"--volume={self._name}:/data"]
        flags += ["--read-only"] * read_only
        with self.log.open("w") as log:
            self.process = subprocess.Popen(
                ["docker", "run", *flags, *_env_flags(env), IMAGE], stdout=log, stderr=log
            )

    def inside(self, *command: str) -> str:
        return output("docker", "exec", self._name, *command)

    def stop(self) -> int:
        output("docker", "kill", "--signal=TERM", self._name)
        return self.process.wait(30)

    def close(self) -> None:
        succeeds("docker", "rm", "--force", self._name)
        succeeds("docker", "volume", "rm", self._name)


class Buildah:
    """Containers here are chroots that share the host's network and process ids, and need root."""

    def __init__(self, folder: Path) -> None:
        if os.geteuid() or not (shutil.which("buildah") and shutil.which("debootstrap")):
            raise SystemExit(
                "no Docker engine answers; start one, or run as root with buildah and debootstrap"
            )
        os.environ.update(BUILDAH_ISOLATION="chroot", STORAGE_DRIVER="vfs")
        self.log, self._folder, self._container = folder / "server.log", folder, ""
        self._started = False

    def _make_base(self) -> None:
        """This host's Debian release with Python, from the mirror that its apt uses."""
        release = output("sh", "-c", '. /etc/os-release && echo "$VERSION_CODENAME"')
        mirrors = output("apt-get", "indextargets", "--format", "$(REPO_URI)", f"Codename: {release}").split()
        if not mirrors:
            raise SystemExit(f"apt knows no mirror for {release}; run apt-get update")
        tree = self._folder / "base"
        packages = "--include=python3,python3-venv,ca-certificates"
        output("debootstrap", "--variant=minbase", packages, release, tree, mirrors[0])
        shutil.rmtree(tree / "var/cache/apt/archives")
        container = output("buildah", "from", "scratch")
        output("buildah", "add", "--quiet", container, tree, "/")
        output("buildah", "commit", "--quiet", "--rm", "--format=docker", container, _BASE)

    def build(self) -> dict[str, Any]:
        if not succeeds("buildah", "inspect", "--type=image", _BASE):
            self._make_base()
        succeeds("buildah", "rmi", IMAGE)
        # The OCI format has no health checks.
        command = ["buildah", "bud", "--pull-never", "--format=docker", f"--build-arg=BASE={_BASE}"]
        subprocess.run([*command, *_build_flags(self._folder)], check=True)
        config = json.loads(output("buildah", "inspect", "--type=image", IMAGE))["Docker"]["config"]
        self._command = config["Entrypoint"] + config["Cmd"]
        self._container = output("buildah", "from", "--pull-never", IMAGE)
        return dict(config)

    def start(self, port: int, env: dict[str, str], read_only: bool) -> None:
        """The same container again, since buildah keeps a volume with its container."""
        flags = _env_flags(env | {"QUATSTREAM_HOST": "127.0.0.1", "QUATSTREAM_PORT": str(port)})
        if read_only:
            root = output("buildah", "mount", self._container)
            flags += [f"--volume={root}{path}:{path}:ro" for path in _WRITABLE]
        self._run = ["buildah", "run", *flags, self._container, "--"]
        with self.log.open("w") as log:
            self.process = subprocess.Popen(
                [*self._run, "sh", "-c", 'echo pid=$$ && exec "$@"', "sh", *self._command],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )
        self._started = True

    def inside(self, *command: str) -> str:
        return output(*self._run, *command)

    def _signal(self, number: int) -> int:
        """To the server itself, as an engine would send it."""
        found = re.search(r"^pid=(\d+)$", self.log.read_text(), re.MULTILINE)
        os.kill(int(found[1]) if found else self.process.pid, number)
        return self.process.wait(30)

    def stop(self) -> int:
        return self._signal(signal.SIGTERM)

    def close(self) -> None:
        if self._started and self.process.poll() is None:
            self._signal(signal.SIGKILL)
        if self._container:
            output("buildah", "rm", self._container)
