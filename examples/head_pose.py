"""Forecast a headset's pose 30 ms ahead, although a fifth of its packets are lost."""

import numpy as np

from quatstream import Filter

AHEAD_S = 0.03


def pose_at(t):
    """A head that sways and turns: x, y, z in metres, then a quaternion."""
    position = 0.1 * np.sin(np.outer(t, [1.1, 2.3, 0.7])) + 0.02 * np.sin(np.outer(t, [5.1, 4.3, 6.7]))
    yaw = 0.8 * np.sin(1.9 * t) + 0.1 * np.sin(6.1 * t)
    return np.column_stack([position, np.cos(yaw / 2), 0 * t, 0 * t, np.sin(yaw / 2)])


rng = np.random.default_rng(0)
t = np.arange(0, 60, 0.01)
t = t[rng.random(len(t)) > 0.2]
measured = pose_at(t) + rng.normal(0, 5e-5, (len(t), 7))

f = Filter(signal=["vector", "orientation"], time_unit="s", horizon_s=AHEAD_S)
forecast = f.process(measured, t=t).output  # The rows are the same if the packets come one at a time.

truth = pose_at(t + AHEAD_S)
for name, shown in (("last packet", measured), ("forecast", forecast)):
    mm = 1000 * np.linalg.norm(shown[:, :3] - truth[:, :3], axis=1)
    print(f"{name}: off by {mm.mean():.2f} mm")
