import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from gradkit import sim
from gradkit.sim import InputError, InputWarning
from gradkit.sim.calibration import calibrate, simulate_readings
from gradkit.validate import register_rig

RIG = sim.wire_grid(6, 0.02, sideways_sd=1e-4)
ORIGIN = np.array([0.1, -0.2, 0.3])


def traces(turn, rng, pen=2e-3, names=("X02", "Y05")):
    lines = {name: np.linspace(*RIG[name].vertices[:2], 100) for name in names}
    return {k: turn.apply(at) + ORIGIN + rng.normal(0, pen, at.shape) for k, at in lines.items()}


def test_any_pose_is_found_with_honest_errors():
    rng, scores = np.random.default_rng(1), []
    for turn in Rotation.random(80, rng):
        found = register_rig(traces(turn, rng), RIG)
        error = [
            *found.origin - ORIGIN,
            *(Rotation.from_matrix(found.rotation) * turn.inv()).as_rotvec(),
        ]
        scores.append(error @ np.linalg.solve(found.covariance, error))
    assert np.mean(scores) == pytest.approx(6, abs=1.0)


def test_a_lifted_pen_is_left_out_and_a_scribble_is_warned_of():
    rng, turn = np.random.default_rng(2), Rotation.from_rotvec([0.2, 0.1, -0.4])
    drawn = traces(turn, rng, 2e-4)
    drawn["X02"][-3:] += 0.03
    drawn["Y05"] = rng.permutation(drawn["Y05"])
    with pytest.warns(InputWarning, match="one way"):
        found = register_rig(drawn, RIG)
    assert found.strays == 3
    np.testing.assert_allclose(found.origin, ORIGIN, atol=1e-4)


def test_traces_that_cannot_fix_the_rig_are_refused():
    rng, turn = np.random.default_rng(3), Rotation.identity()
    with pytest.raises(InputError, match="two wires that cross"):
        register_rig(traces(turn, rng, names=("X01", "X05")), RIG)
    with pytest.raises(InputError, match="names and units"):
        register_rig({k: 1e3 * each for k, each in traces(turn, rng).items()}, RIG)


def test_a_calibration_comes_back_in_the_digitisers_frame_with_the_added_errors():
    rng, turn = np.random.default_rng(4), Rotation.from_rotvec([1.0, 0.5, -2.0])
    found, array = register_rig(traces(turn, rng), RIG), sim.array_preset("aston").select([4, 9])
    outside = found.into_digitiser_frame(array)
    np.testing.assert_allclose(outside.response(found.placed(RIG)), array.response(RIG), rtol=1e-7)
    readings, truth = simulate_readings(array, RIG, current=3e-4, noise=5e-14)
    inner = calibrate(readings, array, RIG)
    outer = found.out_of_rig_frame(inner)
    true = turn.apply(np.array(truth.positions)) + ORIGIN
    np.testing.assert_allclose(outer.array.positions, true, atol=1.5e-3)
    # What registration adds, by drawing its errors and moving the array with each.
    draws = rng.multivariate_normal(np.zeros(6), found.covariance, 4000)
    arm = outer.array.positions[0] - found.origin
    moves = draws[:, :3] + Rotation.from_rotvec(draws[:, 3:]).apply(arm) - arm
    added = outer.uncertainty.sd[0, 0] ** 2 - inner.uncertainty.sd[0, 0] ** 2
    assert added == pytest.approx(np.mean(np.sum(moves**2, axis=1)), rel=0.1)


def test_a_trace_drawn_backwards_does_not_turn_the_rig_over():
    drawn = traces(Rotation.identity(), np.random.default_rng(5), names=("X02", "Y05", "X05"))
    with pytest.raises(InputError, match="X05 or that of X02 runs against"):
        register_rig(drawn | {"X02": drawn["X02"][::-1]}, RIG)
