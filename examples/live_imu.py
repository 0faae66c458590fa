"""Clean a 6-axis IMU through a server, a packet at a time. Start `quatstream serve`, and watch it on its page.

Usage: python live_imu.py [URL [SECONDS]]
"""

import sys
import time

import numpy as np

from quatstream_client import Client

url = sys.argv[1] if len(sys.argv) > 1 else "http://127.0.0.1:8000"
seconds = float(sys.argv[2]) if len(sys.argv) > 2 else 30
rng = np.random.default_rng(0)


def packets():
    """In place of a device: 50 readings every tenth of a second, each of an accelerometer and a gyroscope."""
    for start in np.arange(0, seconds, 0.1):
        time.sleep(0.1)
        t = start + np.arange(50) / 500
        motion = np.sin(np.outer(t, [3, 5, 7, 4, 6, 8])) + np.array([0, 0, 9.8, 0, 0, 0])
        yield t, motion + rng.normal(0, 0.2, motion.shape), motion


errors = []
with Client(url) as client:
    session = client.create_session(
        signal=["vector", "vector"], mode="denoise", time_unit="s", label="live IMU", ttl_s=600
    )
    with session.stream() as stream:
        for t, readings, motion in packets():
            cleaned = stream.process(readings, t=t).output
            errors.append([np.abs(rows - motion).mean() for rows in (readings, cleaned)])

print("measured: off by {:.3f}\ncleaned: off by {:.3f}".format(*np.mean(errors, axis=0)))
