"""The examples in the README and the manual run as written, and their links lead somewhere."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from quatstream import Config
from quatstream.protocol.errors import STATUS
from quatstream.server.settings import Settings
from tests.harness import clean_environment
from tests.signals import picture, tones

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language, server):
    text = (ROOT / page).read_text().replace("http://127.0.0.1:8000", server.url)
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


@pytest.mark.parametrize("page", ["README.md", "docs/library.md", "docs/guide.md"])
def test_the_python_examples_run(page, server, tmp_path):
    examples = blocks(page, "python", server)
    assert examples
    for code in examples:
        done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr


def test_the_readmes_commands_run(server, tmp_path):
    np.savetxt(tmp_path / "imu.csv", tones(1000), delimiter=",", header="x,y,z", comments="")
    Image.fromarray(picture(40, 60).astype(np.uint8)).save(tmp_path / "photo.png")
    lines = re.findall(r"^quatstream (?!serve).*", "".join(blocks("README.md", "sh", server)), re.MULTILINE)
    assert len(lines) >= 3
    for line in lines:
        command = [sys.executable, "-m", *shlex.split(line, comments=True)]
        done = subprocess.run(command, cwd=tmp_path, env=clean_environment(), capture_output=True, text=True)
        assert done.returncode == 0, (line, done.stderr)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings
            ]


def test_every_setting_and_error_code_is_in_the_manual():
    for page, names in (
        ("library", Config.model_fields),
        ("server", Settings.model_fields),
        ("protocol", STATUS),
    ):
        text = (ROOT / "docs" / f"{page}.md").read_text().replace("`--", "`").replace("-", "_")
        assert [name for name in names if f"`{name}`" not in text] == []
