"""The product as users get it: built, installed elsewhere, and run from outside the checkout."""

import ast
import importlib.metadata
import os
import re
import subprocess
import sys
import sysconfig
import tomllib
import venv
from pathlib import Path

import httpx
import numpy as np
import pytest

from tests.harness import Process, clean_environment, free_port, require
from tests.signals import tones

ROOT = Path(__file__).parents[1]


def run(*command, cwd, **env):
    done = subprocess.run(command, cwd=cwd, env=clean_environment(**env), capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    return done.stdout


def install(folder, source):
    """Into a new environment that borrows this one's libraries, but not its view of the checkout."""
    venv.create(folder / "env")
    (packages,) = (folder / "env").glob("lib/*/site-packages")
    (packages / "libraries.pth").write_text(sysconfig.get_path("purelib"))
    python = folder / "env" / "bin" / "python"
    options = ["--no-deps", "--no-build-isolation", "--no-index", "--ignore-installed"]
    run(python, "-m", "pip", "install", *options, source, cwd=folder)
    where = run(
        python,
        "-c",
        "import quatstream, quatstream_client as c; print(quatstream.__file__, c.__file__)",
        cwd=folder,
    )
    assert where.count(str(packages)) == 2
    np.savetxt(folder / "in.csv", tones(2000), delimiter=",", header="x,y,z", comments="")
    return python.with_name("quatstream")


def test_the_wheel_serves_everything_even_with_nowhere_to_cache_its_kernels(tmp_path):
    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, ROOT, cwd=tmp_path)
    command, port = install(tmp_path, *tmp_path.glob("*.whl")), free_port()
    nowhere = dict.fromkeys(("QUATSTREAM_CACHE_DIR", "NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "HOME"), os.devnull)
    url = f"http://127.0.0.1:{port}"
    with Process(
        [command, "serve", "--port", port, "--data-dir", tmp_path / "data"], port, tmp_path / "log", nowhere
    ):
        assert "dB" in run(command, "run", "in.csv", "--server", url, "--plot", "report.html", cwd=tmp_path)
        assets = re.findall(r'(?:src|href)="([^"#:]+)"', httpx.get(url).text)
        assert assets
        assert all(httpx.get(f"{url}/{asset}").is_success for asset in assets)
        assert "took the noise down" in run(
            command, "demo", "--server", url, "--seconds", "0.2", cwd=tmp_path
        )
    assert not list(tmp_path.rglob("*.nbi"))


def test_an_install_from_git_filters_a_file(tmp_path, server):
    require("git")
    if not (ROOT / ".git").exists():
        pytest.skip("this is not a git checkout")
    command = install(tmp_path, f"git+{ROOT.as_uri()}")
    run(command, "run", "in.csv", "--server", server.url, "--output", "out.csv", cwd=tmp_path)
    assert len((tmp_path / "out.csv").read_text().splitlines()) == 2001


def test_every_import_is_a_declared_dependency():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    lines = project["dependencies"] + [line for name in extras if name != "dev" for line in extras[name]]
    declared = {re.match(r"[\w-]+", line)[0] for line in lines}
    declared |= {
        "starlette",
        "llvmlite",
        "pydantic-core",
    }  # Each is pinned by the library that it is part of.
    imported = set()
    for path in [*(ROOT / "service").rglob("*.py"), *(ROOT / "clients" / "python").rglob("*.py")]:
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                imported.add((getattr(node, "module", None) or node.names[0].name).split(".")[0])
    owners = importlib.metadata.packages_distributions()
    outside = imported - sys.stdlib_module_names - {"quatstream", "quatstream_client"}
    assert {owners[name][0].lower().replace("_", "-") for name in outside} <= declared


def test_the_kernels_are_right_on_a_cpu_with_no_wide_vectors(tmp_path):
    tests = ["tests/filters/test_paper.py", "tests/filters/test_invariants.py"]
    generic = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    assert " passed" in run(
        sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", *tests, cwd=ROOT, **generic
    )
