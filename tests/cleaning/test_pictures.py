import os
import tracemalloc

import numpy as np
import pytest
from PIL import Image

from quatstream import clean
from quatstream.cleaning.pictures import clean_picture
from tests.pictures import noisy, printed_page, removed_db, scene

TRUTH = scene()
NOISY = noisy(TRUTH, 20).astype(np.uint8)


def test_every_edge_is_cleaned_as_the_middle_is():
    before = NOISY.copy()
    cleaned = clean(NOISY)
    assert cleaned.dtype == np.uint8
    assert removed_db(TRUTH, NOISY, cleaned) > 10
    for edge in (np.s_[0], np.s_[-1], np.s_[:, 0], np.s_[:, -1]):
        assert removed_db(TRUTH[edge], NOISY[edge], cleaned[edge]) > 7
    np.testing.assert_array_equal(NOISY, before)


def test_neither_the_bands_nor_the_cores_change_a_bit(monkeypatch):
    picture = NOISY.astype(float)
    expected = clean(picture)
    monkeypatch.setattr(os, "cpu_count", lambda: 1)
    monkeypatch.setattr("quatstream.cleaning.pictures._ROWS_A_BAND", 20)
    np.testing.assert_array_equal(clean(picture), expected)


@pytest.mark.parametrize(
    ("dtype", "scale", "offset"),
    [("f4", 1 / 255, 0), ("f8", 1e-9, 0), ("f8", 40, -3000), ("u2", 257, 0), ("i2", 16, 0)],
)
def test_any_type_and_scale_comes_back_as_it_was(dtype, scale, offset):
    result = clean_picture((NOISY.astype(float) * scale + offset).astype(dtype))
    assert result.pixels.dtype == dtype
    true_db = removed_db(TRUTH, NOISY, (result.pixels.astype(float) - offset) / scale)
    assert true_db > 10
    assert result.noise_std == pytest.approx(20 * scale, rel=0.05)
    assert result.noise_removed_db == pytest.approx(true_db, abs=2.5)


def test_noise_std_is_in_the_units_of_the_picture():
    np.testing.assert_allclose(
        clean(NOISY / 255, noise_std=20 / 255) * 255, clean(NOISY, noise_std=20), atol=2
    )


def test_grey_is_cleaned_alike_however_it_is_held():
    truth = scene(grey=True)
    three = noisy(truth, 20).astype(np.uint8)
    one, expected = three[..., 0], clean(three)[..., 0]
    assert removed_db(truth[..., 0], one, expected) > 8
    np.testing.assert_array_equal(clean(one), expected)
    np.testing.assert_array_equal(clean(Image.fromarray(one)), expected)
    np.testing.assert_allclose(clean(one.astype(float), signal="rgb"), expected, atol=2)


def test_a_pillow_image_keeps_its_alpha_and_its_notes():
    image = Image.fromarray(np.dstack([NOISY, NOISY[::-1, :, 0]]))
    image.info["dpi"] = (300, 300)
    cleaned = clean(image)
    assert (cleaned.mode, cleaned.info) == ("RGBA", image.info)
    np.testing.assert_array_equal(cleaned, np.dstack([clean(NOISY), NOISY[::-1, :, 0]]))


def test_print_is_left_alone_when_clean_and_cleaned_when_not():
    page = printed_page(20, 220, 40)
    np.testing.assert_array_equal(clean(page.astype(np.uint8)), page)
    picture = noisy(page, 15).astype(np.uint8)
    assert removed_db(page, picture, clean(picture)) > 5


def test_missing_pixels_stay_missing_and_an_infinite_one_is_named():
    picture = NOISY.astype(float)
    picture[30:40, 50:90] = np.nan
    np.testing.assert_array_equal(np.isnan(clean(picture)), np.isnan(picture))
    picture[70, 3, 1] = np.inf
    with pytest.raises(ValueError, match="row 70 of the picture holds inf"):
        clean(picture)
    np.testing.assert_array_equal(np.isfinite(clean(picture, invalid="missing")), np.isfinite(picture))


@pytest.mark.parametrize("shape", [(1, 1), (1, 150), (150, 1), (7, 7)])
def test_a_picture_too_small_to_measure_says_so_and_takes_noise_std(shape):
    picture = NOISY[: shape[0], : shape[1]]
    with pytest.warns(UserWarning, match="give noise_std"):
        np.testing.assert_array_equal(clean(picture), picture)
    errors = [
        np.square(p - TRUTH[: shape[0], : shape[1]]).sum() for p in (clean(picture, noise_std=20), picture)
    ]
    assert errors[0] <= errors[1]


@pytest.mark.parametrize("lookahead", [1, 450, 5000])
def test_any_lookahead_gives_an_aligned_picture(lookahead):
    assert removed_db(TRUTH, NOISY, clean(NOISY, lookahead=lookahead)) > 6


def test_memory_beyond_the_result_does_not_grow_with_the_picture(monkeypatch):
    monkeypatch.setattr(os, "cpu_count", lambda: 1)
    extra = []
    for tiles in (3, 20):
        picture = np.tile(NOISY, (tiles, 1, 1))
        tracemalloc.start()
        clean(picture)
        extra.append(tracemalloc.get_traced_memory()[1] - picture.nbytes)
        tracemalloc.stop()
    assert extra[1] < 8e6
    assert extra[1] < extra[0] + picture.nbytes


@pytest.mark.parametrize(
    ("data", "arguments", "message"),
    [
        (NOISY, {"t": np.arange(160)}, "neither t nor reference"),
        (NOISY, {"image_width": 10}, "needs image_width=200"),
        (NOISY, {"step_size": 0.1}, "learns no weights"),
        (NOISY, {"smothness": 2}, "smoothness"),
        (NOISY.transpose(2, 0, 1), {}, r"\(height, width, 3\)"),
        (NOISY[..., 0] / 255, {}, 'grey picture pass signal="rgb"'),
        (Image.new("P", (9, 9)), {}, "convert"),
    ],
)
def test_what_cannot_be_done_is_refused_with_the_fix(data, arguments, message):
    with pytest.raises(ValueError, match=message):
        clean(data, **arguments)
