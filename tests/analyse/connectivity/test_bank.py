import numpy as np
import pytest
from scipy.signal import fftconvolve, hilbert, resample_poly

from gradkit.analyse.connectivity import EnvelopePlan, FilterBank
from gradkit.analyse.connectivity.envelopes import envelope_map
from gradkit.sim import InputError

RATE = 678.17
TIMES = np.arange(-339, 678) / RATE


def noise(*shape):
    return np.random.default_rng(0).standard_normal(shape)


@pytest.mark.parametrize("samples", [41, 1017])
@pytest.mark.parametrize(
    "bank", [FilterBank(bands=5), FilterBank(bands=3, up=2, down=3, stop_edge=0.6, decimation=2)]
)
def test_bands_equal_direct_convolution_and_resampling(bank, samples):
    stage = noise(samples)
    split = bank.split(stage, analytic=False)
    for k, band in enumerate(split.bands, 1):
        direct = fftconvolve(stage, bank.high_pass, "same")[:: bank.decimation]
        np.testing.assert_allclose(band, direct, atol=1e-12)
        stage = resample_poly(stage, bank.up, bank.down, window=bank.low_pass / bank.up)
        stage = stage[: int(np.ceil(samples * bank.ratio**k - 1e-9))]
    np.testing.assert_allclose(split.residual, stage, atol=1e-12)


def test_analytic_bands_agree_with_scipys_hilbert_transform():
    bank, signal = FilterBank(bands=4), np.pad(noise(2, 3, 600), ((0, 0), (0, 0), (300, 300)))
    real, analytic = bank.split(signal, analytic=False).bands[3], bank.split(signal).bands[3]
    np.testing.assert_allclose(analytic, hilbert(real), atol=2e-3)
    np.testing.assert_array_equal(bank.band(signal, 4), analytic)


def test_a_tone_has_its_amplitude_in_its_own_band_alone():
    bank = FilterBank()
    bands = bank.split(3 * np.sin(2 * np.pi * 40 * np.arange(4000) / RATE)).bands
    levels = np.array([abs(band[len(band) // 2]) for band in bands])
    assert bank.band_at(40, RATE) == 10
    assert levels[9] == pytest.approx(3, rel=0.01)
    assert np.delete(levels, 9).max() < 0.01


@pytest.mark.parametrize("decimation", [1, 3, 4])
def test_reconstruction_away_from_the_ends(decimation):
    signal = noise(2, 3000)
    error = FilterBank(bands=8, decimation=decimation).split(signal).reconstruct() - signal
    assert error[:, 500:-500].std() < 0.01


def test_a_short_record_is_told_the_least_length_that_works():
    with pytest.raises(InputError, match="at least 86"):
        FilterBank().split(noise(85))
    assert len(FilterBank().split(noise(86)).bands[-1]) == 4


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: FilterBank(decimation=5), "at most 4"),
        (lambda: FilterBank(stop_edge=0.6), "stop_edge"),
        (lambda: FilterBank().split([1.0, np.nan] * 100), "NaN"),
        (lambda: FilterBank().band_at(400, RATE), "outside the bank"),
        (lambda: EnvelopePlan(TIMES[:400], 10), "active window has 61 samples.* at least 150"),
        (lambda: EnvelopePlan(TIMES[339:], 10), "passive window has 0"),
        (lambda: EnvelopePlan(TIMES, 10, active=(0, 2)), "within the record"),
        (lambda: EnvelopePlan(TIMES, 10).extract(np.full((2, 1017), 3.0)), "flat"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(InputError, match=message):
        make()


@pytest.mark.parametrize("separately", [False, True])
def test_envelopes_are_log_gain_whatever_the_scale_offset_and_drift(separately):
    plan = EnvelopePlan(TIMES, 5, separately=separately)
    signal = np.sin(2 * np.pi * 120 * TIMES) * np.where(TIMES >= 0, 2, 1)
    found = plan.extract(signal)
    assert np.median(found.values) == pytest.approx(np.log(2), abs=0.05)
    assert 0 <= found.times[0] + 1e-9 < 1 / plan.envelope_rate
    moved = plan.extract(1e-13 * (signal + 500 + 90 * TIMES))
    np.testing.assert_allclose(moved.values, found.values, atol=1e-8)


def test_the_map_shows_a_burst_and_not_the_droop_at_the_ends():
    signals = noise(300, 2, len(TIMES))
    signals[:, 1] += np.sin(2 * np.pi * 40 * TIMES) * (TIMES > 0.3)
    change, _ = envelope_map(signals, EnvelopePlan(TIMES, 10))
    assert abs(change[0, :, TIMES > 0].mean(axis=0)).max() < 0.1
    assert change[1, :, TIMES > 0.3].mean(axis=0).argmax() == 9
