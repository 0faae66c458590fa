"""The cache of machine code: what its key follows, and damaged or read-only entries."""

import os
import re
import sys
from pathlib import Path
from types import ModuleType

import pytest
from numba import types

import quatstream
from quatstream.filters.compiler import cache, internals
from quatstream.filters.compiler.dependencies import fingerprint
from tests.filters.compiler.scripts import python

STAGE = '''
from quatstream.filters.compiler.jit import kernel
from quatstream.filters.compiler.stage import Part, state
from quatstream.filters.compiler.tile import Stage, Tile
from quatstream.filters.compiler.vectors import Vector, lane_sum, widened
import tuning
from tuning import GAIN

UNUSED = 1.0
first, second = widened(*[0] * 8), widened(*[1] * 8)

@kernel
def scaled(x: float) -> float:
    """A docstring."""
    return x * GAIN + tuning.OFFSETS[1]

class Inner(Part):
    level: float = state()
    sample: Vector = state()

    def step(self, x: float) -> None:
        self.level += scaled(x) + lane_sum(first(self.sample) - second(self.sample))

    def never_called(self) -> float:
        return 3.0

class Outer(Stage):
    inner: Inner

    def run(self, tile: Tile) -> None:
        self.inner.step(2.0)
'''
TUNING = "GAIN = 0.5\nOFFSETS = (7.0, 8.0)\nOTHER = 9.0"


def key_with(monkeypatch, old="", new=""):
    for name, source in (("tuning", TUNING), ("staged", STAGE)):
        module = ModuleType(name)
        monkeypatch.setitem(sys.modules, name, module)
        exec(source.replace(old, new), vars(module))
    return fingerprint(module.Outer.run, [module.Outer])


@pytest.mark.parametrize(
    ("old", "new", "matters"),
    [
        ("GAIN = 0.5", "GAIN = 0.25", True),
        ("8.0", "8.5", True),
        ("x * GAIN", "x / GAIN", True),
        ("scaled(x: float)", "scaled(x: int)", True),
        ("self.level +=", "self.level -=", True),
        ("first, second =", "second, first =", True),
        ("    level: float", "    before: float = state()\n    level: float", True),
        ("UNUSED = 1.0", "UNUSED = 2.0\n# A comment.\n", False),
        ("OTHER = 9.0", "OTHER = 1.0", False),
        ("A docstring.", "Another.", False),
        ("return 3.0", "return 4.0", False),
    ],
)
def test_the_key_follows_what_a_kernel_reaches_and_nothing_else(monkeypatch, old, new, matters):
    assert old in STAGE + TUNING
    assert (key_with(monkeypatch, old, new) != key_with(monkeypatch)) == matters


def double(x):
    return 2 * x


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Loads a small kernel as a new process would. Returns whether that took a compile."""
    monkeypatch.setenv("QUATSTREAM_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(cache.platformdirs, "user_cache_dir", lambda name: os.devnull)
    compiles, compile = [], internals.compile_entry_point
    monkeypatch.setattr(
        internals, "compile_entry_point", lambda *given: compiles.append(1) or compile(*given)
    )

    entry = cache.EntryPoint("double", double, types.int64(types.int64), for_python=True)

    def start():
        compiles.clear()
        cache.loaded.pop(entry, None)
        compiled = cache.load(entry)
        assert internals.python_function(compiled)(21) == 42
        return bool(compiles)

    return start


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: data[:512] + bytes(512) + data[1024:],
        lambda data: data[: len(data) // 2],
        lambda data: b"",
    ],
    ids=["zeroed sector", "truncated", "empty"],
)
def test_a_damaged_entry_is_noticed_and_rebuilt(start, tmp_path, damage, caplog):
    assert start()
    (entry,) = tmp_path.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert start()
    assert "is damaged" in caplog.text
    assert not start()


def test_a_warm_cache_works_when_it_is_read_only(start, tmp_path, monkeypatch):
    def refuse(*given, **options):
        raise OSError("Read-only file system")

    start()
    with monkeypatch.context() as patch:  # Permissions would not stop root.
        for name in ("mkdir", "write_bytes", "replace", "unlink"):
            patch.setattr(Path, name, refuse)
        tmp_path.chmod(0o555)
        assert not start()
        tmp_path.chmod(0o755)


def test_another_process_finds_the_same_keys():
    code = "from quatstream import Filter; Filter(mode='denoise', signal='vector')"
    quatstream.Filter(mode="denoise", signal="vector")
    done = python("-c", code, PYTHONHASHSEED="7")
    assert (done.returncode, done.stderr) == (0, "")


def test_numbas_private_api_is_used_in_one_module():
    private = re.compile(r"numba\.core|context\.(?!cast|get_value_type)\w+|\.fndesc|\.overloads")
    sources = Path(quatstream.__file__).parent.glob("filters/**/*.py")
    assert [path.name for path in sources if private.search(path.read_text())] == ["internals.py"]
