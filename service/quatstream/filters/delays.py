"""Notices a delay between two signals that a filter's configuration does not allow for."""

from quatstream.filters.config import Config
from quatstream.filters.filter import Filter
from quatstream.protocol.rows import Array

ROWS_TO_TRY = 8192
LONGEST_LAG = 256
_CLEAR_GAIN_DB = 1.0


def missed_delay(config: Config, inputs: Array, desired: Array) -> int | None:
    """The delay that `delay="auto"` finds in the first rows, if the input then explains clearly more.

    A negative one, down to -`LONGEST_LAG`, also needs a `lookahead` of its size.
    """
    if config.delay == "auto":
        return None
    fields = {
        name: getattr(config, name) for name in ("mode", "signal", "order", "inputs", "input_width", "taps")
    }
    lookahead = max(config.lookahead, LONGEST_LAG)
    trials = [
        Filter(**fields, invalid="missing", lookahead=lookahead, delay=d) for d in (config.delay, "auto")
    ]
    for trial in trials:
        trial.process(inputs[:ROWS_TO_TRY], desired[:ROWS_TO_TRY])
    given, found = (trial.metrics for trial in trials)
    if (
        found["window"]
        and found["gain_db"] > given["gain_db"] + _CLEAR_GAIN_DB
        and found["delay"] != config.delay
    ):
        return int(found["delay"])
    return None
