"""Made-up pictures for the tests, and what noise does to them."""

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy.ndimage import gaussian_filter


def scene(height=160, width=200, grey=False):
    """Overlapping discs of many sizes and colours, shaded and a little soft, as things are in a photograph."""
    rng = np.random.default_rng(0)
    y, x = np.mgrid[:height, :width]
    picture = np.full((height, width, 3), 128.0)
    for radius in np.geomspace(60, 3, max(height * width // 300, 3)):
        disc = np.hypot(y - rng.uniform(0, height), x - rng.uniform(0, width)) < radius
        picture[disc] = rng.uniform(70, 185) + rng.uniform(-25, 25, 3)
    picture += 40 * gaussian_filter(rng.standard_normal((height, width, 1)), (3, 3, 0))
    picture = gaussian_filter(picture, (0.6, 0.6, 0))
    return np.rint(picture.mean(axis=2, keepdims=True).repeat(3, axis=2) if grey else picture)


def printed_page(size, paper=255, ink=0):
    page = Image.new("RGB", (240, 160), (paper,) * 3)
    letters, rng = list("abcdefghijklmnopqrstuvwxyz    "), np.random.default_rng(0)
    for top in range(0, 160, size * 3 // 2):
        line = "".join(rng.choice(letters, 60))
        ImageDraw.Draw(page).text((2, top), line, (ink,) * 3, ImageFont.load_default(size))
    return np.asarray(page, float)


def noisy(picture, std):
    """Rounded and clipped, as a file holds it. A grey picture stays grey."""
    channels = 3 if np.ptp(picture, axis=2).any() else 1
    noise = np.random.default_rng(1).standard_normal((*picture.shape[:2], channels))
    return np.rint(picture + std * noise).clip(0, 255)


def removed_db(truth, before, after):
    return 10 * np.log10(np.square(before - truth).sum() / np.square(after - truth).sum())
