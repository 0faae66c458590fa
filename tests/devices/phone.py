"""Messages as the Sensor Logger app writes them."""

import numpy as np

START_NS, STEP_NS = 1_698_501_144_401_773_001, 10_000_000
ROWS = np.cumsum(np.random.default_rng(7).normal(size=(1000, 3)), axis=0)


def reading(index, name="accelerometer", values=None):
    x, y, z = ROWS[index % len(ROWS)].tolist()
    return {"name": name, "time": START_NS + index * STEP_NS, "values": values or {"z": z, "y": y, "x": x}}


def message(number, recording="walk", payload=None, device="phone"):
    """By default, the ten accelerometer readings that belong to message `number`."""
    if payload is None:
        payload = [reading(index) for index in range(10 * number, 10 * number + 10)]
    return {"messageId": number, "sessionId": recording, "deviceId": device, "payload": payload}
