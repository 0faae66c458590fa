"""`clean` beside scikit-image's non-local means, on the photographs that ship with scikit-image.

python -m benchmarks.photos [--std 5 20 50] [--only quality|speed]
"""

import argparse
import tracemalloc

import numpy as np
from skimage import data, restoration

import quatstream
from benchmarks.report import best_times, print_table

PHOTOS = ("chelsea", "coffee", "astronaut", "rocket", "camera", "brick", "grass", "text", "page")
STRENGTHS = (0.4, 0.6, 0.8)


def noisy(photo, std):
    noise = std * np.random.default_rng(0).standard_normal(photo.shape)
    return np.rint(photo + noise).clip(0, 255).astype(np.uint8)


def non_local_means(picture, std, strength):
    axis = -1 if picture.ndim == 3 else None
    return restoration.denoise_nl_means(
        picture.astype(float), 5, 6, strength * std, sigma=std, channel_axis=axis
    )


def gain_db(photo, before, after):
    return float(10 * np.log10(np.square(before - photo).sum() / np.square(after - photo).sum()))


def quality(stds):
    """Ours is told nothing. The peer is told the noise, and gets its best strength for each picture."""
    rows = []
    for name in PHOTOS:
        clean = getattr(data, name)()
        photo, row = clean.astype(float), [name]
        for std in stds:
            picture = noisy(photo, std)
            peer = max(gain_db(photo, picture, non_local_means(picture, std, s)) for s in STRENGTHS)
            row.append(f"{gain_db(photo, picture, quatstream.clean(picture)):.1f} / {peer:.1f}")
        rows.append([*row, f"{np.std(quatstream.clean(clean) - photo):.2f}"])
    header = ["photograph", *(f"sigma {std:g}" for std in stds), "change when clean, levels RMS"]
    print_table("dB of PSNR gained: clean / non-local means", header, rows)


def speed():
    """On 2 megapixels, and on ten times as many."""
    picture = noisy(np.tile(data.coffee(), (3, 3, 1))[:, :1667].astype(float), 20)
    peer, rows = (
        best_times(lambda: non_local_means(picture, 20, 0.6), rounds=2, turn_s=0.01)[0] / picture.size,
        [],
    )
    for given in (picture, np.tile(picture, (5, 2, 1))):
        [ours] = best_times(lambda given=given: quatstream.clean(given), rounds=3, turn_s=0.01)
        tracemalloc.start()
        quatstream.clean(given)
        extra = tracemalloc.get_traced_memory()[1] - given.nbytes
        tracemalloc.stop()
        rows.append(
            [
                f"{given.size / 3e6:.0f}",
                f"{ours:.2f}",
                f"{peer * given.size / ours:.1f}x",
                f"{extra / 1e6:.0f}",
            ]
        )
    header = ["megapixels", "seconds", "pixels a second, over the peer's on 2", "MB beside the result"]
    print_table("clean of a photograph", header, rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--std", type=float, nargs="+", default=[5, 20, 50])
    parser.add_argument("--only", choices=["quality", "speed"])
    args = parser.parse_args()
    if args.only != "speed":
        quality(args.std)
    if args.only != "quality":
        speed()


if __name__ == "__main__":
    main()
