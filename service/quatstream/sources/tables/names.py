"""What a column's name says: its unit, its axis, and the signal that it belongs to."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

_BRACKETED = re.compile(r"\s*(?:\([^()]*\)|\[[^\[\]]*\])")
_INDEX = re.compile(r"[(\[]([wxyz\d])[)\]]")
_AXIS = re.compile(r"(?=(roll|pitch|yaw|north|east|down|up|red|green|blue))|(?<!\d)(\d+)|([a-z])")
_QUATERNION = re.compile(r"(?<![a-z])q(?![a-z])|quat")
_CARTESIAN = (("w", "x", "y", "z"), ("x", "y", "z"))
_OTHER_AXES = (
    ("w", "i", "j", "k"),
    ("u", "v", "w"),
    ("h", "e", "z"),
    ("a", "b", "c"),
    ("r", "g", "b"),
    ("red", "green", "blue"),
    ("roll", "pitch", "yaw"),
    ("north", "east", "down"),
    ("east", "north", "up"),
)


class Group(NamedTuple):
    stem: str
    """The name without its axis, as `key` spells it."""
    indices: tuple[int, ...]
    """In the order (w,) x, y, z."""
    certain: bool
    """The names settle which component each column is."""


def folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold().strip()


def without_unit(name: str) -> str:
    """
    >>> without_unit("w_RS_S_x [rad s^-1]"), without_unit("Accel[0] (g)"), without_unit("Acc (X)")
    ('w_rs_s_x', 'accel0', 'acc x')
    """
    return _BRACKETED.sub("", _INDEX.sub(r"\1", folded(name))).strip()


def key(name: str) -> str:
    """A name's letters and digits alone."""
    return re.sub(r"[\W_]+", "", folded(name))


def _readings(name: str) -> Iterator[tuple[tuple[str, str], str]]:
    """Every way to see a name as an axis with something before and after it."""
    bare = without_unit(name)
    for found in _AXIS.finditer(bare):
        if axis := found[found.lastindex or 0]:
            yield (bare[: found.start()], bare[found.start() + len(axis) :]), axis


def find_groups(names: Sequence[str]) -> list[Group]:
    """Columns whose names differ in the axis alone, from left to right.

    >>> find_groups(["time", "qx", "qy", "qz", "qw", "gFz", "gFy", "gFx", "TgF"])
    [Group(stem='q', indices=(4, 1, 2, 3), certain=True), Group(stem='gf', indices=(7, 6, 5), certain=True)]
    """
    families: dict[tuple[str, str, int], dict[str, int]] = defaultdict(dict)
    for index, name in enumerate(names):
        for frame, axis in _readings(name):
            repeat = 0
            while axis in families[*frame, repeat]:
                repeat += 1
            families[*frame, repeat][axis] = index
    groups = []
    for (before, after, _), members in families.items():
        stem = key(before + after)
        numbered = tuple(sorted(axis for axis in members if axis.isdigit()))
        axes = next((axes for axes in (*_CARTESIAN, *_OTHER_AXES) if members.keys() >= set(axes)), None)
        if axes:
            groups.append(
                Group(stem, tuple(members[axis] for axis in axes), axes in _CARTESIAN or len(axes) == 4)
            )
        elif "".join(numbered) in ("012", "123", "0123", "1234") and len(numbered) > 2:
            scalar_first = "".join(numbered) == "0123" and bool(_QUATERNION.search(before + after))
            groups.append(Group(stem, tuple(members[axis] for axis in numbered), scalar_first))
    return sorted(groups, key=lambda group: min(group.indices))
