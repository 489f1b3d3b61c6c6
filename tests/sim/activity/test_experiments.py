import numpy as np
import pytest

from gradkit import sim
from gradkit.sim.activity.experiments import Experiment, places_under
from gradkit.sim.activity.networks import Network
from gradkit.sim.activity.visual import VisualResponse
from gradkit.sim.head import MegForward, brain_noise_covariance, head_under
from gradkit.sim.noise import Environment, NoiseModel, PowerLaw

TIMES = np.arange(-100, 400) / 500


def test_a_links_strength_is_the_correlation_at_its_lag():
    network = Network("AB", [("A", "B", 0.02, 0.6)])
    a, b = network.simulate(TIMES, 200, np.random.default_rng(0)).swapaxes(0, 1)
    assert (a.std(), b.std()) == pytest.approx((1, 1), abs=0.01)
    assert np.mean(a[:, :-10] * b[:, 10:]) == pytest.approx(0.6, abs=0.01)
    assert np.mean(a[:, -10:] * b[:, :10]) == pytest.approx(0, abs=0.08)


@pytest.mark.parametrize(
    ("links", "message"),
    [
        ([("A", "X", 0.1)], "Unknown node"),
        ([("A", "A", 0.1)], "itself"),
        ([("A", "C", 0.1, 0.8), ("B", "C", 0.1, 0.8)], "sum to 1.28"),
        ([(a, b, 0.1, 0.6) for a in "ABC" for b in "ABC" if a != b], "without bound"),
    ],
)
def test_impossible_networks(links, message):
    with pytest.raises(sim.InputError, match=message):
        Network("ABC", links)


def test_the_visual_response_passes_through_its_peaks_and_then_rings():
    response = VisualResponse(after_discharge=0.5, phase_sd=1.0)
    np.testing.assert_allclose(response.waveform(response.peaks[:, 0]), response.peaks[:, 1])
    wave = response.waveform(TIMES)
    assert not wave[TIMES <= 0].any()
    assert abs(wave[TIMES > 0.3]).max() == pytest.approx(0.5 * 8.38, rel=0.03)
    mean = response.simulate(TIMES, 3000, np.random.default_rng(0)).mean(axis=0)
    np.testing.assert_allclose(mean, wave * np.where(TIMES > 0.27, np.exp(-0.5), 1), atol=0.2)


def test_an_experiment_has_the_dipoles_field_and_the_brains_covariance():
    array = sim.array_preset("aston").replace(imbalance=0)
    head, quiet = head_under(array), NoiseModel(array, Environment(PowerLaw(0.0)), rate=500)
    place = places_under(array, head, 1)
    experiment = Experiment.build(quiet, head, place, directions=[(0, 2, 0)], brain_moment=1e-7)
    field = array.response(sim.CurrentDipole(place[0], np.array([0, 1.0, 0]), head.origin))
    np.testing.assert_allclose(experiment.patterns[:, 0], field, atol=1e-4 * abs(field).max())
    noise = experiment.record(np.zeros((60, 1, 500)), np.random.default_rng(0))
    expected = brain_noise_covariance(
        MegForward(array, head.origin), radius=0.87 * head.radius, moment=1e-7
    )
    np.testing.assert_allclose(np.mean(noise**2, axis=(0, 2)), expected.diagonal(), rtol=0.1)
    with pytest.raises(sim.InputError, match="silent"):
        Experiment.build(quiet, head, place, directions=[place[0] - head.origin])
