"""Topic patterns, in which + stands for one level and # for the last ones."""

from itertools import zip_longest

from quatstream.protocol.errors import InputError

_WILD = ("+", "#")


def wildcards(pattern: str) -> list[str]:
    levels = pattern.split("/")
    if "#" in levels[:-1] or any(len(level) > 1 and set(_WILD) & set(level) for level in levels):
        raise InputError("in an MQTT topic, + stands for one whole level and # for the last ones")
    return [level for level in levels if level in _WILD]


def overlap(one: str, other: str) -> bool:
    """Whether some topic matches both.

    >>> overlap("in/#", "in"), overlap("+/raw", "a/+"), overlap("+/raw", "+/clean"), overlap("a/+", "a")
    (True, True, False, False)
    """
    for pair in zip_longest(one.split("/"), other.split("/")):
        if "#" in pair:
            return True
        if None in pair or ("+" not in pair and pair[0] != pair[1]):
            return False
    return True


def fill(template: str, pattern: str, topic: str) -> str:
    """The template, with its wildcards replaced in turn by what the pattern's stand for in the topic.

    >>> fill("clean/+/#", "lab/+/imu/#", "lab/arm/imu/left/acc"), fill("clean/#", "lab/#", "lab")
    ('clean/arm/left/acc', 'clean')
    """
    if pattern.startswith("$share/"):  # A shared subscription's group is no part of the topics it gets.
        pattern = pattern.split("/", 2)[-1]
    levels = topic.split("/")
    matched = (
        levels[at:] if level == "#" else levels[at : at + 1]
        for at, level in enumerate(pattern.split("/"))
        if level in _WILD
    )
    return "/".join(
        part for level in template.split("/") for part in (next(matched) if level in _WILD else [level])
    )
