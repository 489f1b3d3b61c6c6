import numpy as np
import pytest

from gradkit.analyse import averaging
from gradkit.sim import InputError


@pytest.mark.parametrize("count", [2, 3, 8, 9])
def test_the_anti_average_drops_the_response_and_keeps_the_noise_of_the_average(count):
    noise = np.random.default_rng(0).standard_normal((count, 40, 1000))
    anti = averaging.anti_average(noise + 50 * np.sin(np.arange(1000)))
    assert anti == pytest.approx(averaging.anti_average(noise), abs=1e-12)
    assert anti.var() == pytest.approx(1 / count, rel=0.03)


def test_running_forms_match_the_whole_at_every_epoch():
    epochs = np.random.default_rng(1).standard_normal((7, 2, 5))
    means, antis = averaging.running_average(epochs), averaging.running_anti_average(epochs)
    live, buffer = averaging.RunningAverage(), np.empty((2, 5))
    for count in range(1, 8):
        buffer[:] = epochs[count - 1]
        assert live.add(buffer) == pytest.approx(epochs[:count].mean(axis=0))
        assert means[count - 1] == pytest.approx(averaging.average(epochs[:count]))
        if count > 1:
            assert antis[count - 2] == pytest.approx(averaging.anti_average(epochs[:count]))
            assert live.anti_average == pytest.approx(antis[count - 2])


@pytest.mark.parametrize(
    ("hertz", "gain"), [(0, 0), (1, 0), (2, 1), (30, 1), (32, 0.8), (35, 0.5), (40, 0), (90, 0)]
)
def test_band_pass_has_linear_edges_and_no_phase(hertz, gain):
    wave = np.cos(2 * np.pi * hertz * np.arange(500) / 500 + 0.7)
    assert averaging.band_pass(wave, 500, low=2, high=(30, 40)) == pytest.approx(
        gain * wave, abs=1e-12
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: averaging.anti_average(np.ones((1, 4))), "At least 2 epochs"),
        (lambda: averaging.average([[1.0, np.nan]]), "NaN"),
        (lambda: averaging.band_pass(np.ones(8), 8, low=3, high=2), "empty"),
        (lambda: averaging.band_pass(np.ones(8), 8, low=1.2, high=1.4), "Widen"),
        (lambda: averaging.RunningAverage().average, "no average"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
