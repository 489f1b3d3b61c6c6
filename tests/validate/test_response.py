import numpy as np
import pytest
from scipy.signal import butter, freqz, lfilter

from gradkit.analyse.recordings import as_recording
from gradkit.sim import InputError
from gradkit.validate import Correction, FrequencyResponse, coherence_noise, read_response

HERTZ, RATE = np.arange(5.0, 126.0, 8.0), 1000.0


def test_coherence_noise_is_its_definition_in_time_and_its_fit_finds_the_scatter():
    rng, times = np.random.default_rng(1), np.arange(1000) / RATE
    gains, delays = 1 + rng.normal(0, 0.02, (19, 1)), rng.normal(0, 1e-4, (19, 1))
    waves = gains * np.sin(2 * np.pi * 45 * (times - delays))
    direct = np.sqrt(np.mean((waves - waves.mean(axis=0)) ** 2)) / waves.mean(axis=0).std()
    response = FrequencyResponse(
        tuple(map(str, range(19))), HERTZ, gains * np.exp(-2j * np.pi * HERTZ * delays)
    )
    assert coherence_noise(response.gains)[5] == pytest.approx(direct)
    assert response.mismatch(80) == pytest.approx((delays.std(), gains.std()), rel=0.03)


def test_correction_undoes_filters_and_sampling_skew(tmp_path):
    # Made at ten times the rate, so that each channel can be sampled 0.3 ms after the last.
    fine, names = np.arange(30_000) / (10 * RATE), ("a", "b", "c")
    signal = sum(np.sin(2 * np.pi * f * fine + f) for f in (3.0, 19.0, 47.0, 76.0))
    filters = [butter(4, cutoff, fs=10 * RATE) for cutoff in (92, 100, 110)]
    data = [lfilter(*each, signal)[3 * k :: 10] for k, each in enumerate(filters)]
    gains = np.array([freqz(*each, HERTZ, fs=10 * RATE)[1] for each in filters])
    response = FrequencyResponse(names, HERTZ, gains).skewed({"a": 0, "b": 3e-4, "c": 6e-4})
    response.table.to_csv(tmp_path / "response.csv", index=False)
    recording = as_recording([*data, fine[::10]], rate=RATE, unit="V", names=[*names, "other"])
    corrected = Correction(read_response(tmp_path / "response.csv")).apply(recording).data[0]
    assert abs(corrected[:3] - signal[::10])[:, 600:-600].max() < 0.005
    assert abs(data[0] - data[2]).max() > 0.5
    np.testing.assert_array_equal(corrected[3], fine[::10])


def test_the_ideal_and_what_is_refused():
    flat = FrequencyResponse(("a",), HERTZ, np.ones((1, len(HERTZ)), complex))
    assert Correction(flat, 80, 120).ideal([0, 80, 100, 120, 300]) == pytest.approx(
        [1, 1, 0.5, 0, 0]
    )
    with pytest.raises(InputError, match="highest measured"):
        Correction(flat, 80, 200)
    with pytest.raises(InputError, match="sampling rate"):
        Correction(flat).taps(200)
    with pytest.raises(InputError, match="raise noise"):
        Correction(FrequencyResponse(("a",), HERTZ, np.exp(-HERTZ[None] / 10 + 0j)))
