import numpy as np
import pytest

from gradkit.analyse import evoked
from gradkit.sim import InputError
from gradkit.sim.noise import PowerLaw
from gradkit.sim.noise.spectra import shaped_noise

RATE = 500.0
TIMES = np.arange(250) / RATE


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("length", [1, 5, 10])
def test_the_sliding_mean_is_a_convolution_that_keeps_latency(length, rng):
    data, box = rng.standard_normal(250), np.ones(length) / length
    twice = np.convolve(np.convolve(data, box, "valid"), box, "valid")
    np.testing.assert_allclose(evoked.sliding_mean(data, length, passes=2), twice, atol=1e-12)
    smoothing = evoked.Filtering(high=40, length=length)
    bump = smoothing.apply(np.exp(-(((TIMES - 0.2013) / 0.02) ** 2)), RATE)
    peaks = evoked.pick_peaks(bump, smoothing.times(TIMES), prominence=0.5)
    assert peaks["latency_s"].tolist() == pytest.approx([0.2013], abs=2e-5)


def test_the_predicted_trials_reach_the_target_in_coloured_noise(rng):
    spectrum, filtering = PowerLaw(1.0, corner=20), evoked.Filtering(low=4, high=40, length=4)
    needed = evoked.trials_needed(4.0, filtering.noise_sd(spectrum, RATE), 3)
    noise = shaped_noise(spectrum, needed, 20_000, RATE, rng)
    assert 4.0 / filtering.apply(noise.mean(axis=0), RATE).std() == pytest.approx(3, rel=0.05)
    assert evoked.trials_needed(1, 25, 0.4) == 100


def test_measured_snr_is_free_of_the_noises_power(rng):
    epochs = 0.1 * np.sqrt(2) * np.sin(2 * np.pi * 10 * TIMES) + rng.standard_normal((100, 30, 250))
    found = evoked.measure_snr(epochs)
    assert (found.signal, found.noise, found.anti_average) == pytest.approx([0.1] * 3, rel=0.04)
    assert found.trials_for(3) == pytest.approx(900, rel=0.08)


def test_noise_alone_is_seldom_detected(rng):
    found = [evoked.measure_snr(each) for each in rng.standard_normal((400, 20, 30))]
    assert np.mean([each.detected for each in found]) == pytest.approx(0.05, abs=0.03)
    assert all(each.trials_for(3) is None for each in found if not each.detected)


def test_rejection_names_the_trial_channel_and_reason(rng):
    epochs = rng.standard_normal((30, 4, 250)) * [[1], [1e-13], [1], [0]]
    epochs[4, 1, 9], epochs[7, 2], epochs[9, 0, 0] = 5e-12, 1.0, 10
    table = evoked.reject_artefacts(epochs, limit=11)
    assert table.loc[~table["kept"], ["reason", "channel"]].to_dict("index") == {
        4: {"reason": "outlier", "channel": 1},
        7: {"reason": "flat", "channel": 2},
        9: {"reason": "over the limit", "channel": 0},
    }


def test_autocorrelation_equals_the_direct_sums(rng):
    data = rng.standard_normal(60)
    sums = np.correlate(data - data.mean(), data - data.mean(), "full")[59:]
    np.testing.assert_allclose(evoked.autocorrelation(data), sums / sums[0], atol=1e-12)
    unbiased = sums / np.arange(60, 0, -1) * 60 / sums[0]
    np.testing.assert_allclose(evoked.autocorrelation(data, biased=False), unbiased, atol=1e-12)


@pytest.mark.parametrize("frequency", [6.2, 8, 10.35, 14.8])
def test_rhythms_are_read_through_noise_and_in_any_phase(frequency, rng):
    records = np.sin(2 * np.pi * frequency * TIMES + rng.uniform(0, 7, (20, 1)))
    records += 0.3 * rng.standard_normal(records.shape)
    single = [evoked.rhythm_frequency(each, RATE).frequency for each in records]
    assert single == pytest.approx([frequency] * 20, abs=0.3)
    assert evoked.rhythm_frequency(records, RATE).frequency == pytest.approx(frequency, abs=0.1)


def test_no_rhythm_is_made_up(rng):
    for record in (rng.standard_normal((20, 250)), TIMES, np.sin(2 * np.pi * 3 * TIMES)):
        assert evoked.rhythm_frequency(record, RATE) is None


def test_field_power_of_eeg_ignores_the_reference(rng):
    data = rng.standard_normal((8, 50))
    power = evoked.global_field_power(data - data[0], average_reference=True)
    np.testing.assert_allclose(power, data.std(axis=0))
    assert evoked.global_field_power([[3.0], [-3.0], [3.0]]) == pytest.approx([3])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: evoked.sliding_mean(np.ones(20), passes=3), "at least 28 samples"),
        (lambda: evoked.rhythm_frequency(np.sin(TIMES[:100]), RATE), "at least 167 samples"),
        (lambda: evoked.measure_snr(np.ones((1, 50))), "At least 2 epochs"),
        (lambda: evoked.measure_snr(np.ones((4, 50))), "no noise"),
        (lambda: evoked.baseline_snr(TIMES, TIMES[:4], 5), "at least 10 samples"),
        (lambda: evoked.autocorrelation(np.ones(9)), "constant"),
        (lambda: evoked.trials_needed(0, 1, 3), "signal must be positive"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(InputError, match=message):
        call()
