import numpy as np

from rrlbs.core.spectra.resample import band_widths, resample

FINE = np.arange(400.0, 1001)


def seen(wavelengths, values, centres, width=10.0):
    unknown, centres = np.full(len(values), np.nan), np.array(centres, float)
    return resample(wavelengths, values, unknown, centres, np.full(len(centres), width))


def test_a_band_blurs_a_feature_by_its_width():
    # Two Gaussians convolve to one whose squared width is the sum of theirs.
    feature = np.exp(-4 * np.log(2) * ((FINE - 700) / 30) ** 2)
    np.testing.assert_allclose(seen(FINE, feature, [700], 40), [30 / 50], atol=2e-3)


def test_order_of_the_samples_does_not_matter():
    np.testing.assert_allclose(seen(FINE[::-1], FINE[::-1], [650.5, 500]), [650.5, 500])


def test_nothing_is_extrapolated_or_invented_in_a_gap():
    kept = FINE[(FINE < 600) | (FINE > 640)]
    values = np.where((kept > 800) & (kept < 830), np.nan, 1.0)
    found = seen(kept, values, [395, 400, 500, 620, 815, 1000, 1004])
    np.testing.assert_allclose(found, [np.nan, 1, 1, np.nan, np.nan, 1, np.nan])


def test_a_spectrum_on_the_same_bands_is_not_blurred_again():
    centres, values = np.arange(400.0, 500, 10), np.random.default_rng(0).random(10)
    np.testing.assert_array_equal(seen(centres, values, centres), values)
    np.testing.assert_array_equal(seen(centres[2:], values[2:], centres)[2:], values[2:])


def test_missing_widths_are_the_band_spacing():
    widths = band_widths(np.array([430.0, 400, 410]), np.array([7, np.nan, np.nan]))
    assert widths.tolist() == [7, 10, 10]


def test_an_isolated_band_is_not_as_wide_as_its_gap():
    centres = np.array([880.0, 885, 890, 1038, 1250, 1615, 2130, 2260])
    widths = band_widths(centres, centres * np.nan)
    np.testing.assert_allclose(widths, [5, 5, 5, 51.9, 62.5, 80.75, 106.5, 113])
    coarse = np.arange(400.0, 1000, 70)
    assert set(band_widths(coarse, coarse * np.nan)) == {70}
