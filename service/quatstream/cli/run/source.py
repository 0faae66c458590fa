"""What `run` filters, a table or a photograph, and the configuration that follows from it."""

import argparse
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

from quatstream.cli.flags import given_flags
from quatstream.cli.main import CommandError
from quatstream.cli.table_input import open_recording
from quatstream.filters.config import Config
from quatstream.sources.blocks import Block
from quatstream.sources.images import Picture, is_image
from quatstream.sources.incoming import Incoming, open_incoming
from quatstream.sources.notes import Notes

_TABLE_FLAGS = ("columns", "desired", "desired_file", "time", "missing", "decimal")


@dataclass(frozen=True)
class Source:
    name: str
    config: Config
    blocks: Iterable[Block]
    """Four-value signals are in the configuration's order."""
    axes: str
    headings: list[str]
    place: str
    progress: Callable[[], float | None]
    findings: Callable[[], list[str]] = list
    live: bool = False
    time_name: str | None = None
    picture: Picture | None = None


def open_source(args: argparse.Namespace, notes: Notes, stack: ExitStack) -> Source:
    fields = given_flags(args, Config)
    has_desired = bool(args.desired or args.desired_file)
    if has_desired and "mode" not in fields:
        fields["mode"] = "identify"
        notes.say(
            "With a desired signal the mode is identify; to remove the input from it, use --mode cancel."
        )
    # Before the first read, since a pipe may keep that waiting.
    config = Config.checked({"signal": "rgb"} | fields | {"true_weights": None})
    if config.two_signals and not has_desired:
        raise CommandError(
            f"--mode {config.mode} needs a second signal; add --desired A,B,C or --desired-file F"
        )
    if has_desired and not config.two_signals:
        raise CommandError(
            f"--mode {config.mode} takes no desired signal; use --mode identify or --mode cancel"
        )
    incoming = stack.enter_context(open_incoming(args.file))
    if is_image(incoming):
        return _picture(args, incoming, fields, notes)
    return _table(args, incoming, fields, notes, stack)


def _picture(args: argparse.Namespace, incoming: Incoming, fields: dict[str, Any], notes: Notes) -> Source:
    if flag := next((name for name in _TABLE_FLAGS if getattr(args, name)), None):
        raise CommandError(
            f"{incoming.name} is an image, and --{flag.replace('_', '-')} is for tables; leave it out"
        )
    picture = Picture(incoming, notes)
    implied = {"signal": "rgb", "image_width": picture.width}
    for name, value in implied.items():
        if fields.get(name, value) != value:
            raise CommandError(
                f"{incoming.name} sets --{name.replace('_', '-')} to {value}; leave the flag out"
            )
    if "mode" not in fields:
        notes.say("The default mode predicts each pixel; to clean the image, add --mode denoise.")
    config = Config.checked(fields | implied)
    headings = ["Red", "Green", "Blue"]
    return Source(
        incoming.name,
        config,
        picture,
        "xyz",
        headings,
        picture.place,
        lambda: picture.progress,
        picture=picture,
    )


def _table(
    args: argparse.Namespace, incoming: Incoming, fields: dict[str, Any], notes: Notes, stack: ExitStack
) -> Source:
    recording = open_recording(args, incoming, notes, stack)
    implied = {"signal": "vector" if recording.width == 3 else "quaternion", "inputs": recording.inputs}
    config = Config.checked(implied | fields)
    if recording.is_orientation and "signal" not in fields:
        notes.say(
            "These have unit norm; if they are rotations, --signal orientation bridges their sign flips."
        )
    axes = config.order if recording.width == 4 else "xyz"
    names = dict(zip("wxyz"[-recording.width :], recording.target_names, strict=True))
    return Source(
        incoming.name,
        config,
        map(_scalar_last, recording) if axes == "xyzw" else recording,
        axes,
        [f"{axis}: {names[axis]}" if names[axis] not in ("", axis) else axis for axis in axes],
        recording.place,
        lambda: incoming.progress,
        recording.findings,
        incoming.live,
        recording.time_name,
    )


def _scalar_last(block: Block) -> Block:
    order = [start + part for start in range(0, block.input.shape[1], 4) for part in (1, 2, 3, 0)]
    desired = None if block.desired is None else block.desired[:, order[:4]]
    return block._replace(input=block.input[:, order], desired=desired)
