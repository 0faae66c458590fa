"""Installed as quatstream_client.py when the client comes alone, and replaces itself with the real package.

That lies in a folder of its own, last on the path. So the client and the whole of quatstream share no file, and
either can be uninstalled. While both are there, quatstream's packages are found first, and are the only ones used.
"""

import sys
from importlib.machinery import PathFinder
from importlib.util import module_from_spec
from pathlib import Path

if __name__ == "quatstream_client":
    _here = Path(__file__).resolve().parent
    sys.path.append(
        str(_here / "quatstream_alone")
    )  # A .pth file is read only at startup, and not with --target.
    _spec = PathFinder.find_spec(__name__, [entry for entry in sys.path if Path(entry).resolve() != _here])
    assert _spec is not None
    assert _spec.loader is not None
    sys.modules[__name__] = module_from_spec(_spec)
    _spec.loader.exec_module(sys.modules[__name__])
