import numpy as np
import pytest

from gradkit import sim
from gradkit.analyse.dipoles import (
    fit_dipoles,
    predict_localisation,
    required_calibration,
    simulate_localisation,
)
from gradkit.sim.calibration import Accuracy, Uncertainty
from gradkit.sim.head import MegForward

DIPOLE = (0.005, 0.01, 0.0), (2e-8, 0, 0)


@pytest.fixture(scope="module")
def forward():
    return MegForward(sim.array_preset("aston"), (0, 0, -0.065), degree=3)


def test_the_closed_form_matches_the_simulation(forward):
    options = {"noise": 3e-15, "calibration": Accuracy(3e-4, 1.0, 0.01)}
    predicted = predict_localisation(forward, *DIPOLE, **options)
    assert 0.5 < predicted.calibration_rms / predicted.noise_rms < 2
    simulated = simulate_localisation(forward, *DIPOLE, trials=500, **options)
    assert simulated.rms == pytest.approx(predicted.rms, rel=0.07)
    assert simulated.covered.mean() < 0.9


def test_stated_errors_match_arrays_built_with_that_scatter(forward):
    scatter = sim.Scatter(3e-4 / np.sqrt(3), np.radians(1.0) / np.sqrt(2), 0.01)
    ideal = forward.array.replace(imbalance=0.0)
    built = (sim.as_built(ideal, scatter, seed=k) for k in range(300))
    data = np.column_stack([forward.with_array(each).signal(*DIPOLE) for each in built])
    errors = fit_dipoles(forward, data, noise=1e-15).positions[:, 0] - DIPOLE[0]
    predicted = predict_localisation(
        forward, *DIPOLE, noise=1e-15, calibration=Accuracy(3e-4, 1.0, 0.01)
    )
    assert np.sqrt(3 * np.mean(errors**2)) == pytest.approx(predicted.calibration_rms[0], rel=0.08)


def test_correlations_count_so_a_common_shift_passes_through_and_a_common_gain_does_not(forward):
    local, shared, bias = np.zeros((19, 7, 7)), np.zeros((19, 7, 1)), np.zeros((19, 7))
    shared[:, 5] = 0.1
    gain = Uncertainty(local, shared, bias)
    assert (
        predict_localisation(forward, *DIPOLE, noise=1e-15, calibration=gain).calibration_rms < 1e-8
    )
    # Sensors believed 0.1 mm higher than they are put the dipole about that much too high.
    shift = Uncertainty(local, shared, bias + 1e-4 * np.eye(7)[2])
    found = simulate_localisation(forward, *DIPOLE, noise=1e-19, calibration=shift, trials=5)
    assert found.errors[:, 0, 2] == pytest.approx(1e-4, rel=0.1)
    predicted = predict_localisation(forward, *DIPOLE, noise=1e-19, calibration=shift)
    assert predicted.rms == pytest.approx(found.rms, rel=0.02)


@pytest.mark.parametrize("statistic", ["rms", "p95"])
def test_the_required_calibration_meets_its_target_on_another_seed(forward, statistic):
    needed = required_calibration(forward, *DIPOLE, noise=3e-15, target=2e-3, statistic=statistic)
    again = simulate_localisation(
        forward, *DIPOLE, noise=3e-15, calibration=needed.accuracy, trials=300, seed=9
    )
    error = again.rms[0] if statistic == "rms" else np.quantile(again.distances, 0.95)
    assert error == pytest.approx(2e-3, rel=0.15)
    alone = Accuracy(0, 0, needed.alone.gain_rms_rel)
    assert predict_localisation(
        forward, *DIPOLE, noise=3e-15, calibration=alone
    ).rms == pytest.approx(2e-3)


def test_no_calibration_is_offered_when_noise_alone_misses_the_target(forward):
    needed = required_calibration(forward, *DIPOLE, noise=3e-14, target=2e-3, trials=50)
    assert needed.accuracy is None and needed.noise_error > 2e-3


def test_a_simulation_is_the_same_on_two_threads_and_from_its_checkpoints(forward, tmp_path):
    options = {"noise": 3e-15, "calibration": Accuracy(3e-4, 0, 0), "trials": 110}
    ways = sim.Execution(1), *2 * [sim.Execution(2, checkpoint=tmp_path)]
    first, *others = (simulate_localisation(forward, *DIPOLE, execution=e, **options) for e in ways)
    assert all(np.array_equal(first.errors, each.errors) for each in others)
    assert len(list(tmp_path.rglob("*.npz"))) == 2


def test_a_silent_source_is_refused(forward):
    with pytest.raises(sim.InputError, match="no magnetic field"):
        predict_localisation(forward, (0, 0, 0), (0, 0, 1e-8), noise=1e-15)
