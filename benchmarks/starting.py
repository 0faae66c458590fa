"""The wait for a first result, with an empty kernel cache."""

import tempfile

from benchmarks import release
from benchmarks.release import python
from benchmarks.report import Row, best_times

_FIRST_RESULT = "from quatstream import Filter; Filter(mode='denoise', signal='vector').process([1, 2, 3])"


def rows(folder):
    def cold(path):
        return lambda: python(
            "-c", _FIRST_RESULT, PYTHONPATH=path, QUATSTREAM_CACHE_DIR=tempfile.mkdtemp(dir=folder)
        )

    ours, theirs = best_times(*map(cold, release.search_paths(folder)), rounds=1, turn_s=0.01)
    yield Row.time("first `denoise` result, empty cache", ours, "release", theirs, "s", 0.5, 0.15)
