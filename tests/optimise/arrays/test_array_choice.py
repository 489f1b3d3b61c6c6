import numpy as np
import pytest
from scipy.spatial.distance import pdist

from gradkit import sim
from gradkit.optimise.arrays import (
    SensorOption,
    Task,
    choose_array,
    information_capacity,
    rate_array,
)
from gradkit.sim.head import Sphere, head_under

TASK = Task(depths=(0.03,))
COIL = sim.magnetometer(0.015).idealised()


def test_information_is_shannon_s_for_independent_channels_however_they_are_mixed():
    mixing = np.array([[1.0, 2.0], [-3e5, 1e5]])
    signal, noise = (mixing @ np.diag(each) @ mixing.T for each in ([3.0, 60.0], [1.0, 4.0]))
    assert information_capacity(signal, noise) == pytest.approx(1 + 2)


@pytest.mark.parametrize("flat", [False, True])
@pytest.mark.parametrize("name", ["aston", "planar", "optbig2"])
def test_a_layout_keeps_its_spacing_and_its_gap(name, flat):
    array = SensorOption(sim.sensor_preset(name), 1e-14, gap=0.01, flat=flat).lay_out(19, 0.05)
    assert 0.038 < pdist(array.positions).min() <= 0.05 + 1e-12
    nearest = np.linalg.norm(array.integration_points(15).positions, axis=1).min()
    assert nearest == pytest.approx(0.1, abs=3e-4)
    assert np.linalg.norm(head_under(array, gap=0.01).origin) < (0.01 if name == "planar" else 1e-3)


def test_paired_planar_gradiometers_cross_at_one_site():
    array = SensorOption(sim.sensor_preset("planar"), 1e-14, pairs=True).lay_out(5, 0.06)
    points = array.integration_points(1).positions.reshape(5, 2, 2, 3)
    np.testing.assert_allclose(points[:, 0].mean(axis=1), points[:, 1].mean(axis=1), atol=1e-15)
    assert abs(np.sum(array.x_axes[::2] * array.x_axes[1::2], axis=1)).max() < 1e-12


def test_layouts_that_cannot_be_built_are_refused():
    with pytest.raises(sim.InputError, match="overlap"):
        SensorOption(COIL, 1e-14, flat=True).lay_out(7, 0.0145)
    with pytest.raises(sim.InputError, match="110°"):
        SensorOption(COIL, 1e-14).lay_out(200, 0.04)


def test_error_follows_noise_but_not_gain_and_the_simulation_agrees():
    array = SensorOption(COIL, 1e-14).lay_out(20, 0.035)
    quiet = rate_array(array, TASK, noise=3e-15, trials=20)
    loud = rate_array(array.replace(gains=-1e9), TASK, noise=6e-15)
    assert loud.error == pytest.approx(2 * quiet.error) and loud.information < quiet.information
    assert quiet.simulated.value == pytest.approx(quiet.error, rel=0.1)


def test_the_search_finds_the_best_of_a_scan():
    options = {"loud": SensorOption(COIL, 2e-14), "quiet": SensorOption(COIL, 5e-15)}
    choice = choose_array(options, TASK, counts=(8, 16), spacings=(0.02, 0.07), trials=32)
    scan = [
        rate_array(options["quiet"].lay_out(16, each), TASK, noise=5e-15, head=Sphere()).error
        for each in np.linspace(0.02, 0.07, 11)
    ]
    assert (choice.sensor, choice.count) == ("quiet", 16)
    assert choice.merit.error < 1.02 * min(scan) and 0 < np.argmin(scan) < 10


def test_the_fewest_channels_just_meet_the_target():
    option = SensorOption(COIL, 5e-15)
    target = 1.001 * rate_array(option.lay_out(12, 0.04), TASK, noise=5e-15, head=Sphere()).error
    choice = choose_array(
        {"coil": option},
        TASK,
        counts=(4, 16),
        spacings=(0.04, 0.04),
        objective="channels",
        target=target,
        trials=24,
    )
    assert choice.count == 12
