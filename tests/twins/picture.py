"""`denoise` of a picture with a lookahead, slowly and plainly: it holds the whole picture, and no ring of rows."""

import numpy as np
from scipy.fft import dctn, idctn

AXES = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])
DOWN, ACROSS = np.mgrid[:8, :8]
FINE = (DOWN > 0) & (ACROSS > 0) & (DOWN + ACROSS > 4)
COARSE = ~FINE & (DOWN + ACROSS > 1)
NEAR = np.abs(DOWN - ACROSS) <= 1
NEAR = NEAR / NEAR.sum(axis=1, keepdims=True)


def clipping(values):
    return 1.0 * (values == 255) - (values == 0)


def coarse_and_fine(square):
    brightness = square @ AXES[0]
    power = dctn(brightness, norm="ortho") ** 2
    calmest = min((np.diff(lines) ** 2).mean(axis=1).min() / 2 for lines in (brightness, brightness.T))
    unclipped = max(np.mean(clipping(square) == 0), 0.4)
    return np.array([power[COARSE].mean(), min(power[FINE].mean(), 8 * calmest)]) / unclipped**1.5


def noise_of(tally):
    count, coarse, fine = np.cumsum(tally, axis=0).T
    if count[-1] == 0:
        return 0.0
    first, last = np.searchsorted(count, count[-1] * np.array([0.02, 0.3]))
    return max(fine[k] / count[k] * min(1, 1.6 * fine[k] / coarse[k]) ** 3 for k in range(first, last + 1))


def brightness_noise(picture):
    """For each row, the variance of the noise in brightness that the rows above it suggest."""
    tally, variances = np.zeros((120, 3)), np.zeros(len(picture))
    for top in range(0, len(picture) - 7, 8):
        for left in range(0, picture.shape[1] - 7, 8):
            coarse, fine = coarse_and_fine(picture[top : top + 8, left : left + 8])
            if coarse >= 2.0**-20:
                tally[min(int(3 * np.log2(coarse) + 60), 119)] += 1, coarse, fine
        variances[top + 8 :] = noise_of(tally)
        tally *= 1 - 8 / 512
    return variances


def shrunk(block, variance, axes):
    """8 x 8 pixels without their noise, and how much they weigh."""
    waves = dctn(block @ AXES[:axes].T, axes=(0, 1), norm="ortho").transpose(2, 0, 1)
    power = waves**2
    power[:, 0, 0] = variance
    power = NEAR @ power @ NEAR.T + 1e-200
    power[:, 0, 0] = np.inf
    with np.errstate(over="ignore"):
        gains = 1 / (1 + (3 * variance / power) ** 6)
        gains[1:] = 1 / (1 + (3 * variance / (power[1:] * (0.8 + 0.5 * gains[0]))) ** 6)
    planes = idctn(waves * gains, axes=(1, 2), norm="ortho")
    if variance and gains[0].mean() > 0.3:
        brightness = planes[0].ravel()
        alike = (
            np.maximum(1 - (brightness[:, None] - brightness) ** 2 / (8 * variance * gains[0].mean()), 0) ** 2
        )
        planes[0] = (alike @ brightness / alike.sum(axis=1)).reshape(8, 8)
    return planes.transpose(1, 2, 0) @ AXES[:axes], (gains**2).sum() ** -0.5


def denoised(picture, lookahead, noise_std=None, smoothness=1.0):
    """The rows of `estimate` and `output` for the pixels of `picture`, in which NaN marks a missing one."""
    height, width, _ = picture.shape
    spacing = max(step for step in (1, 2, 4, 8) if step <= lookahead // width + 1)
    variances, axes = brightness_noise(picture), 1
    pixels, guesses = np.zeros((2, *picture.shape))
    sums = np.zeros((height + 7, width + 14, 4))  # Pixel (0, 0) is at [7, 7].
    estimate, output = np.full((2, height * width, 3), np.nan)
    for n, (row, column) in enumerate(np.ndindex(height, width)):
        if beside := [pixels[row, column - 1]] * (column > 0) + [pixels[row - 1, column]] * (row > 0):
            guesses[row, column] = np.mean(beside, axis=0)
        pixels[row, column] = (guesses if np.isnan(picture[row, column]).any() else picture)[row, column]
        axes = 3 if np.ptp(pixels[row, column]) else axes
        variance = variances[row] * axes / 3 if noise_std is None else noise_std**2
        for right in range(column, column + (8 if column == width - 1 else 1)):
            if (right + 3 * row) % spacing == 0:
                rows, columns = np.arange(row - 7, row + 1), np.arange(right - 7, right + 1)
                block = pixels[np.ix_(rows.clip(0), columns.clip(0, width - 1))]
                block += 0.6 * variance**0.5 * clipping(block)
                cleaned, weight = shrunk(block, variance * smoothness * 3 / axes, axes)
                weight *= (np.mean(rows >= 0) * np.mean((columns >= 0) & (columns < width))) ** 2
                sums[row : row + 8, right : right + 8] += weight * np.dstack([cleaned, np.ones((8, 8))])
        if n >= lookahead:
            y, x = divmod(n - lookahead, width)
            estimate[n], output[n] = guesses[y, x], sums[y + 7, x + 7, :3] / sums[y + 7, x + 7, 3]
    return estimate.clip(0, 255), output.clip(0, 255)
