"""The machinery under the stages: what is compiled and when, and the checking of bounds."""

import pytest
from hypothesis import given, settings

from quatstream import Filter
from quatstream.filters.compiler import cache
from quatstream.filters.program import load_every_kernel
from tests.filters.compiler.scripts import python
from tests.filters.test_invariants import configs

NEW_STAGE = """
import sys
from quatstream import Filter
from quatstream.filters import program
from quatstream.filters.chains.chain import Results
from quatstream.filters.compiler.spans import Samples
from quatstream.filters.compiler.stage import column, state
from quatstream.filters.compiler.tile import Stage, Tile
from quatstream.filters.stages.scoring.baselines import LastSample

class Echo(Stage, key="echo"):
    samples: Samples
    place: int
    back: int
    echoes: Samples = column()
    kept: Samples = state(2)

    def run(self, tile: Tile) -> None:
        for i in range(tile.count):
            self.echoes[i] = self.kept[self.place]
            self.kept[self.place] = (self.samples + -self.back)[i]

def echo(chain):
    signal, (place, back) = chain.read(), map(int, sys.argv[1:])
    echoes = chain.add(Echo(samples=signal.samples.with_past(1), place=place, back=back)).echoes
    chain.write(Results(signal, echoes, echoes, LastSample(lag=1)))

program.MODES["denoise"] = echo
f = Filter(mode="denoise", signal="scalar")
f.process([1, 2, 3])
f = Filter.from_snapshot(f.snapshot())
print(f.snapshot()["state"][0]["echo.kept"], f.process([4, 5]).output.ravel())
"""


def test_a_new_stage_is_a_class_and_a_line_and_its_state_is_in_the_snapshot(tmp_path):
    (tmp_path / "echo.py").write_text(NEW_STAGE)
    done = python(tmp_path / "echo.py", 1, 1)
    assert done.stdout == "[0.0, 0.0, 0.0, 0.0, 2.0, 0.0, 0.0, 0.0] [2. 3.]\n", done.stderr


def test_a_chain_that_leaves_out_a_field_of_its_mode_is_refused():
    done = python("-c", NEW_STAGE.replace("denoise", "predict"), 1, 1)
    assert done.stderr.endswith("StageError: mode predict also returns std; give Results its `extras`\n")


@pytest.mark.parametrize(("place", "back"), [(2, 1), (1, 2)])
def test_a_stage_that_steps_outside_its_state_or_its_input_fails(place, back, tmp_path):
    (tmp_path / "echo.py").write_text(NEW_STAGE)
    assert (
        "IndexError: Echo.run stepped outside"
        in python(tmp_path / "echo.py", place, back, NUMBA_BOUNDSCHECK="1").stderr
    )


def test_only_what_a_filter_uses_is_compiled():
    code = (
        "from quatstream import Filter; from quatstream.filters.compiler import cache;"
        "Filter(algorithm='rc-wl-qmcc', step_size=0.1); print([entry.title for entry in cache.loaded])"
    )
    loaded = python("-c", code).stdout
    assert "Correntropy.learn" in loaded
    assert [name for name in ("Projection", "Gradient", "Auto", "Clock", "Shrink") if name in loaded] == []


def test_a_warm_start_loads_no_compiler_and_still_refuses_bad_rows():
    code = (
        "import sys; from quatstream import Filter; f = Filter(signal='orientation'); f.process([1, 0, 0, 0]);"
        "print('numba.np.linalg' in sys.modules); f.process([2, 0, 0, 0])"
    )
    Filter(signal="orientation")
    done = python("-c", code)
    assert done.stdout == "False\n"
    assert "row 0 has norm 2" in done.stderr


@settings(max_examples=150, derandomize=True, deadline=None)
@given(configs())
def test_a_server_has_loaded_all_that_any_filter_needs(config):
    load_every_kernel()
    before = len(cache.loaded)
    Filter(**config)
    assert len(cache.loaded) == before
