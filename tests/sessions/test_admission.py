"""What a configuration may ask of a server."""

from quatstream import Config
from quatstream.protocol.limits import Limits
from quatstream.sessions.admission import frame_samples, sample_cost


def test_a_frame_of_timed_rows_is_limited_as_if_each_came_after_a_gap():
    config, limits = Config(signal="vector", taps=200, time_unit="s"), Limits()
    assert 0 < 65 * frame_samples(config, limits) * sample_cost(config) <= limits.max_frame_work
