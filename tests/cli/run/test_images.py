import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from PIL import Image

from quatstream.cli.main import main

_Y, _X = np.mgrid[:60, :80]
CLEAN = np.stack([60 + 1.5 * _X, 70 + 2 * _Y, 128 + 50 * np.sin(_X / 15 + _Y / 20)], axis=2)
NOISY = np.clip(CLEAN + 15 * np.random.default_rng(0).standard_normal(CLEAN.shape), 0, 255)
COLOUR = Image.fromarray(NOISY.astype(np.uint8))
ALPHA = Image.fromarray((3 * _X).astype(np.uint8))


@pytest.fixture
def denoise(tmp_path):
    def denoise(image, *flags, name="in.png", output="out.png", **options):
        image.save(tmp_path / name, **options)
        if main(["run", str(tmp_path / name), "--mode", "denoise", "-o", str(tmp_path / output), *flags]):
            return None
        with Image.open(tmp_path / output) as result:
            result.load()
            return result

    return denoise


def noise(pixels, clean):
    return np.sqrt(np.mean(np.square(np.asarray(pixels) - clean)))


@pytest.mark.parametrize(("output", "kind"), [("out.png", "PNG"), ("out.JPG", "JPEG")])
def test_a_colour_image_loses_much_of_its_noise(denoise, output, kind):
    result = denoise(COLOUR, output=output)
    assert result.format == kind
    assert noise(result, CLEAN) < 0.7 * noise(NOISY, CLEAN)


@pytest.mark.parametrize(("dtype", "scale", "mode"), [(np.uint8, 1, "L"), (np.uint16, 257, "I;16")])
@pytest.mark.parametrize("given", [False, True])
def test_grey_stays_grey_at_its_own_depth(denoise, dtype, scale, mode, given):
    flags = ["--noise-std", "15"] if given else []
    result = denoise(Image.fromarray((NOISY[..., 0] * scale).astype(dtype)), *flags)
    assert result.mode == mode
    assert noise(np.asarray(result) / scale, CLEAN[..., 0]) < 0.7 * 15


def test_sixteen_bits_pass_through_exactly_when_there_is_no_noise_to_remove(denoise):
    pixels = (NOISY[..., 0] * 257).astype(np.uint16)
    assert_array_equal(denoise(Image.fromarray(pixels), "--noise-std", "0"), pixels)


@pytest.mark.parametrize("mode", ["RGB", "L"])
def test_alpha_is_kept_untouched(denoise, mode):
    image = COLOUR.convert(mode)
    image.putalpha(ALPHA)
    result = denoise(image)
    assert result.mode == f"{mode}A"
    assert_array_equal(result.getchannel("A"), ALPHA)


def test_a_palette_is_filtered_as_its_colours_and_keeps_its_transparent_one(denoise):
    image = COLOUR.quantize(64)
    result = np.asarray(denoise(image, transparency=5))
    assert_array_equal(result[..., 3] == 0, np.asarray(image) == 5)
    assert noise(result[..., :3], CLEAN) < noise(image.convert("RGB"), CLEAN)


def test_transparency_is_not_lost_to_jpeg(denoise, capsys):
    image = COLOUR.copy()
    image.putalpha(ALPHA)
    assert denoise(image, output="out.jpg") is None
    assert "JPEG cannot hold" in capsys.readouterr().err


def test_exif_rotation_is_applied_once(denoise):
    exif = Image.Exif()
    exif[0x0112] = 6
    result = denoise(COLOUR, name="in.jpg", output="out.jpg", exif=exif, quality=95)
    assert result.getexif().get(0x0112, 1) == 1
    assert noise(result, np.rot90(CLEAN, -1)) < 15


@pytest.mark.parametrize(("name", "length"), [("in.png", 10), ("in.png", 20), ("in.jpg", 20)])
def test_cut_exif_costs_a_note_and_not_the_picture(tmp_path, server, name, length):
    exif = Image.Exif()
    exif[0x0112] = 6
    COLOUR.save(tmp_path / name, exif=exif.tobytes()[:length])
    command = [sys.executable, "-m", "quatstream", "run", name, "-o", "out.png", "--server", server.url]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert "metadata is damaged" in done.stdout
    with Image.open(tmp_path / "out.png") as result:
        assert (result.size, dict(result.getexif())) == (COLOUR.size, {})


@pytest.mark.parametrize(
    ("name", "output", "tags"),
    [("in.png", "out.jpg", {0x010E: "long" * 20_000}), ("in.jpg", "out.png", {0x011A: 4e9, 0x0128: 2})],
    ids=["description", "resolution"],
)
def test_metadata_that_the_output_cannot_hold_does_not_cost_the_picture(denoise, name, output, tags):
    exif = Image.Exif()
    exif.update(tags)
    assert noise(denoise(COLOUR, name=name, output=output, exif=exif), CLEAN) < noise(NOISY, CLEAN)


def test_a_damaged_image_is_refused_and_nothing_is_written(tmp_path, capsys):
    path = tmp_path / "in.png"
    COLOUR.save(path)
    path.write_bytes(path.read_bytes()[:2000])
    assert main(["run", str(path), "-o", str(tmp_path / "out.png")]) == 1
    assert "cannot be read as an image" in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == [path]
