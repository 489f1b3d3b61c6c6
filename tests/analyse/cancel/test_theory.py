import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from gradkit.analyse.cancel import Schedule, cancel, theory


def epochs(count, samples, drift=0.0):
    rng = np.random.default_rng(0)
    x = rng.standard_normal((count, 3, samples)) * np.array([1, 2, 3])[:, None]
    weights = 1 + drift * rng.standard_normal((count, 30, 3)).cumsum(axis=0)
    return rng.standard_normal((count, 30, samples)) + weights @ x, x


def test_moments_match_least_squares():
    d, x = (each[0] for each in epochs(1, 20_000))
    moments, (weights, squares, *_) = theory.Moments.of(d, x), np.linalg.lstsq(x.T, d.T)
    np.testing.assert_allclose(moments.weights, weights)
    np.testing.assert_allclose(moments.least_error, squares / 20_000)
    np.testing.assert_allclose(moments.least_error + moments.excess(0 * weights), moments.power)
    assert moments.time_constants(0.01) == pytest.approx(50 / np.array([1, 4, 9]), rel=0.05)


@pytest.mark.parametrize("algorithm", ["descent", "lms", "nlms"])
@pytest.mark.parametrize("constant", [10.0, 100.0, 3000.0])
def test_predicted_errors_match_the_filters(algorithm, constant):
    d, x = epochs(8, 1000, drift=0.2)
    schedule = Schedule(algorithm, constant)
    predicted = theory.predicted_errors(d, x, schedule)["total"]
    assert predicted.to_numpy() == pytest.approx(
        cancel(d, x, schedule).var(axis=2).mean(axis=1), rel=0.12
    )


def test_nonstationarity_is_a_step_over_its_floor():
    assert theory.nonstationarity(*epochs(30, 400)).mean() == pytest.approx(6 / 400, rel=0.1)
    moving = theory.nonstationarity(*epochs(30, 400, drift=0.2)).mean()
    assert moving == pytest.approx(0.2**2 * 14 + 6 / 400, rel=0.1)


def test_derivative_gain_is_the_share_of_a_delay():
    d, x = epochs(10, 1000)
    assert theory.derivative_gain(d, x).mean() == pytest.approx(3 / 1000, rel=0.15)
    delayed = d + np.roll(x[:, :1], 1, axis=2)
    assert theory.derivative_gain(delayed, x).mean() == pytest.approx(0.5, abs=0.02)


def test_the_corrected_schedule_minimises_equation_45():
    best = minimize_scalar(lambda t: theory.misadjustment(t, 512, 0.2, approximate=True), (9, 99)).x
    assert (
        theory.optimal_time_constant(512, 0.2)
        == pytest.approx(best)
        == pytest.approx(50.6, abs=0.05)
    )
    assert theory.thesis_schedule().at(1) == pytest.approx(71.6, abs=0.05)
    assert theory.thesis_schedule(corrected=True).at(16) == pytest.approx(2 * best)
