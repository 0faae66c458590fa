"""Take an arm's movement out of a wrist's pulse signal, with the accelerometer as the reference."""

import numpy as np

from quatstream import Filter

rng = np.random.default_rng(0)
t = np.arange(0, 120, 1 / 50)
pulse = np.sin(2 * np.pi * 1.3 * t)
acceleration = np.sin(np.outer(t, [11.9, 17.0, 5.3])) + rng.normal(0, 0.3, (len(t), 3))
measured = pulse + acceleration @ [1.5, -1.0, 0.5] + np.roll(acceleration[:, 0], 3)

f = Filter(mode="cancel", signal="scalar", input_width=3)
cleaned = f.process(acceleration, measured).output[:, 0]

for name, signal in (("measured", measured), ("cleaned", cleaned)):
    print(f"{name}: off by {np.abs(signal - pulse).mean():.2f}")
