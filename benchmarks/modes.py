"""The speed of `track`, `notch` and `monitor`."""


def rows(folder):
    yield from ()
