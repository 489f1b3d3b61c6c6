import numpy as np
import pandas as pd
import pytest

from gradkit.sim import InputError, InputWarning
from gradkit.validate import (
    equivalent_white_noise,
    estimate_amplitudes,
    signed_readings,
    welch_amplitudes,
)

RATE = 1000.0
TIMES = np.arange(1537) / RATE


def sine(frequency, phase=0.0, times=TIMES):
    return np.sin(2 * np.pi * frequency * times + phase)


@pytest.mark.parametrize("frequency", [2.7, 7.0, 33.2, 46.1, 127.3, 333.3, 490.0])
@pytest.mark.parametrize("mains", [50.03, 59.97])
def test_any_frequency_under_mains_and_drift(frequency, mains):
    hum = 200 * sine(mains, 1) + 30 * sine(3 * mains, 2) + 500 + 80 * TIMES
    found = estimate_amplitudes(
        -2 * sine(frequency, 0.7 + 0.3) + hum, RATE, frequency, reference=5 * sine(frequency, 0.7)
    )
    assert found.peak == pytest.approx(-2, abs=0.02)
    assert found.phase == pytest.approx(0.3, abs=0.01)


def test_peak_rms_and_peak_to_peak():
    wave = 3 * sine(25, times=np.arange(1000) / RATE)
    found = estimate_amplitudes(wave, RATE, 25)
    assert (found.peak, found.rms, found.peak_to_peak) == pytest.approx(
        (3, wave.std(), np.ptp(wave))
    )


@pytest.mark.parametrize("estimate", [estimate_amplitudes, welch_amplitudes])
@pytest.mark.parametrize("colour", [0.0, 0.9])
def test_sigma_is_the_real_scatter_in_white_and_coloured_noise(estimate, colour):
    from scipy.signal import lfilter

    noise = lfilter([1], [1, -colour], np.random.default_rng(1).standard_normal((1500, len(TIMES))))
    found = estimate(sine(33.2) + noise, RATE, 33.2)
    assert np.sqrt(np.mean(found.sigma**2)) == pytest.approx(found.phasor.real.std(), rel=0.07)
    assert found.phasor.mean() == pytest.approx(1, abs=0.02)
    if not colour and estimate is estimate_amplitudes:
        assert found.phasor.real.std() == pytest.approx(np.sqrt(2 / len(TIMES)), rel=0.07)


def test_a_recorder_clock_that_is_off_does_not_pass_for_noise():
    noise = 1e-5 * np.random.default_rng(2).standard_normal(len(TIMES))
    drive = sine(33.2 * 1.0001)
    found = estimate_amplitudes(drive + noise, RATE, 33.2, reference=drive)
    assert found.sigma < 1e-6
    assert found.peak == pytest.approx(1, abs=1e-4)


def test_clipping_shows_as_distortion():
    waves = np.array([sine(21), np.clip(sine(21), -0.9, 0.9)])
    waves += 1e-4 * np.random.default_rng(3).standard_normal(waves.shape)
    clean, clipped = estimate_amplitudes(waves, RATE, 21).distortion
    assert clean == 0
    assert clipped == pytest.approx(0.033, abs=0.002)


def test_welch_agrees_with_a_windowed_fft_of_the_averaged_epochs():
    frequency, index = 20 * RATE / 128, np.arange(128)
    data = sine(frequency, 0.4)[:1280] + np.random.default_rng(4).standard_normal(1280)
    window = 1 - ((index - 63.5) / 64.5) ** 2
    line = 2j * np.fft.rfft(window * data.reshape(10, 128).mean(axis=0))[20] / window.sum()
    assert welch_amplitudes(data, RATE, frequency).phasor == pytest.approx(line, abs=2e-3)


def test_equivalent_white_level():
    # The Welch window's noise bandwidth is 1.2 bins, and a line far from the drive hardly counts.
    noise = 3 * np.random.default_rng(5).standard_normal(400_000)
    noise += 10 * sine(300, times=np.arange(len(noise)) / RATE)
    assert equivalent_white_noise(noise, RATE, 33.2) == pytest.approx(3 * 1.2**0.5, rel=0.03)


@pytest.mark.parametrize(
    ("arguments", "options", "words"),
    [
        ((sine(5), RATE, 600), {}, "cannot be measured"),
        ((sine(5)[:100], RATE, 5), {}, "too short"),
        ((sine(5), RATE, 50.5), {"mains": 50}, "from the mains"),
        ((sine(5) * np.nan, RATE, 5), {}, "NaN"),
        ((sine(5), RATE, 5), {"reference": 0 * TIMES}, "no clear sine"),
    ],
)
def test_what_cannot_be_measured_is_refused(arguments, options, words):
    with pytest.raises(InputError, match=words):
        estimate_amplitudes(*arguments, **options)


def phasor_table(amplitudes, phases, sigma):
    z = (amplitudes * np.exp(1j * np.radians(phases))[:, None]).ravel()
    channels, sources = np.indices(amplitudes.shape).reshape(2, -1).astype(str)
    return pd.DataFrame(
        {"channel": channels, "source": sources, "x": z.real, "y": z.imag, "sigma": sigma}
    ).assign(purpose="run", run=1, frequency_hz=33.2, current_a=1e-3, freedom=20.0, flag="")


def test_signs_survive_phases_on_both_sides_of_a_right_angle():
    amplitudes = np.random.default_rng(6).standard_normal((3, 30))
    table = phasor_table(amplitudes, [-80, -95, -86], 0.01)
    np.testing.assert_allclose(signed_readings(table, phase=-1.5)["reading"], amplitudes.ravel())
    with pytest.warns(InputWarning, match="sign of every gain"):
        np.testing.assert_allclose(signed_readings(table)["reading"], amplitudes.ravel())


def test_sigma_is_pooled_except_where_a_reading_was_plainly_noisier():
    sigma = np.sqrt(np.random.default_rng(7).chisquare(20, 60) / 20)
    sigma[5] = 9
    found = signed_readings(phasor_table(np.ones((1, 60)), [0], sigma))["sigma"]
    assert found[5] == 9
    np.testing.assert_allclose(found.drop(5), 1, rtol=0.05)
