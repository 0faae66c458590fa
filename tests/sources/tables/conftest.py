from types import SimpleNamespace

import numpy as np
import pytest

from quatstream.sources.incoming import open_incoming
from quatstream.sources.notes import Notes
from quatstream.sources.tables.recording import Recording, Request


@pytest.fixture
def read(tmp_path):
    """Reads text, bytes or an array as a file, and gives its rows, its time stamps and all that was said."""

    def read(content, **request):
        path = tmp_path / "data.txt"
        if isinstance(content, np.ndarray):
            with path.open("wb") as file:
                np.save(file, content)
        else:
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        notes = Notes()
        with open_incoming(str(path)) as incoming:
            recording = Recording(incoming, None, Request(**request), notes)
            blocks = list(recording)
        return SimpleNamespace(
            rows=np.concatenate([block.input for block in blocks]),
            times=[time for block in blocks for time in block.times or []],
            places=[place for block in blocks for place in block.places],
            kinds=recording.kinds,
            desired=np.concatenate([block.desired for block in blocks]) if recording.has_desired else None,
            seconds=[second for block in blocks if block.seconds is not None for second in block.seconds],
            said="\n".join([*notes.choices, *notes.incidents, *recording.findings()]),
        )

    return read
