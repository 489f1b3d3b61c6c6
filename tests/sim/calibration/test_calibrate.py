import magpylib
import numpy as np
import pandas as pd
import pytest

from gradkit import sim
from gradkit.sim.calibration import Uncertainty, calibrate, fit_magnetic_dipole, simulate_readings
from gradkit.sim.geometry import angles_between, rotations

ARRAY, RIG = sim.array_preset("aston"), sim.rig_preset("aston")
DRIVE = {"current": 3e-4, "noise": 5e-14}
SCATTER = sim.Scatter(2.5e-3, 0.035, 0.1)
TARGET = np.array([0.12e-3, 0.06, 0.12e-2])


@pytest.fixture(scope="module")
def healthy():
    return simulate_readings(ARRAY.replace(gains=2e9), RIG, **DRIVE, scatter=SCATTER, seed=3)


def rms_errors(calibration, truth):
    found, ok = calibration.array, np.array(calibration.array.statuses) == "ok"
    errors = [
        np.linalg.norm(found.positions - truth.positions, axis=1),
        np.degrees(angles_between(found.normals, truth.normals)),
        found.gains / truth.gains - 1,
    ]
    return np.sqrt(np.mean(np.array(errors)[:, ok] ** 2, axis=1))


def faults(calibration):
    names = calibration.array.names + calibration.rig.names
    statuses = calibration.array.statuses + calibration.source_statuses
    return {name: status for name, status in zip(names, statuses, strict=True) if status != "ok"}


def altered(readings, **changes):
    readings = readings.copy()
    for name, change in changes.items():
        rows = (readings["channel"] == name) | (readings["source"] == name)
        readings.loc[rows, "reading"] = change(readings.loc[rows, "reading"].to_numpy())
    return readings


def noise_only(values):
    return np.random.default_rng(0).normal(0, 1e-4, len(values))


def clipped_sine(values, rail=0.7):
    share = np.minimum(1, rail * abs(values).max() / abs(values))
    return values * 2 / np.pi * (np.arcsin(share) + share * np.sqrt(1 - share**2))


def test_reference_readings_meet_the_target(shared_data):
    folder = shared_data("aston_grid")
    array, rig = sim.read_array(folder / "array.csv"), sim.read_rig(folder / "rig.csv")
    true = pd.read_csv(folder / "truth.csv").to_numpy()[:, 1:].astype(float)
    truth = array.replace(positions=true[:, :3], normals=true[:, 3:6], gains=true[:, 6])
    calibration = calibrate(sim.read_readings(folder / "readings.csv"), array, rig)
    assert not calibration.warnings
    assert (rms_errors(calibration, truth) < TARGET).all()


def test_readings_computed_by_magpylib_are_fitted_exactly():
    truth = sim.as_built(ARRAY.select([0, 9]).replace(imbalance=0), SCATTER, seed=1)
    rig, (nodes, weights) = sim.wire_grid(6, 0.03), np.polynomial.legendre.leggauss(4)
    radii, angles = 0.0075 * np.sqrt((nodes + 1) / 2), np.arange(12) * np.pi / 6
    disc = np.array([(r * np.cos(a), r * np.sin(a), 0) for r in radii for a in angles])
    wires = [magpylib.current.Polyline(current=1e-3, vertices=w.vertices) for w in rig.sources]
    rows = []
    for k, name in enumerate(truth.names):
        coils = np.vstack([disc + np.array([0, 0, z]) for z in (0, 0.05, 0.1)])
        fields = magpylib.getB(wires, truth.positions[k] + coils @ truth.frames[k].T)
        flux = fields @ truth.normals[k] @ np.kron([1, -2, 1], np.repeat(weights, 12) / 24)
        rows += [(name, s, 1e-3, truth.gains[k] * f, 1e-14) for s, f in zip(rig, flux, strict=True)]
    readings = pd.DataFrame(rows, columns=["channel", "source", "current_a", "reading", "sigma"])
    calibration = calibrate(readings, ARRAY.select([0, 9]), rig, method="plain")
    assert (rms_errors(calibration, truth) < [1e-8, 1e-5, 1e-7]).all()


def test_joint_beats_plain_and_each_knows_its_error(healthy):
    errors = {}
    for method, idealised in (("joint", False), ("plain", False), ("plain", True)):
        calibration = calibrate(healthy.readings, ARRAY, RIG, method=method, idealised=idealised)
        errors[method, idealised] = found = rms_errors(calibration, healthy.truth)
        assert not faults(calibration)
        assert (abs(np.log(found / calibration.uncertainty.accuracy)) < np.log([2, 2, 4])).all()
    assert (errors["joint", False] < TARGET).all()
    assert (errors["plain", False] > 3 * errors["joint", False]).all()


HELMET = sim.array_preset("helmet").select(range(0, 100, 4))
COILS = sim.rig_preset("helmet-coils")


@pytest.mark.parametrize("method", ["joint", "plain"])
@pytest.mark.parametrize(
    ("array", "rig"),
    [
        (ARRAY, RIG),
        (ARRAY.replace(sensors=sim.magnetometer(0.01), normals=(1, 0, 0), x_axes=None), RIG),
        (ARRAY.replace(sensors=sim.axial_gradiometer(3, 0.04, 0.02), imbalance=1e-3), RIG),
        (HELMET, COILS),
        (HELMET.replace(sensors=sim.opm(), normals=HELMET.x_axes, x_axes=None), COILS),
        (HELMET.replace(sensors=sim.sensor_preset("planar")), COILS),
    ],
    ids=["flat", "tangential", "third-order", "helmet", "tangential-opm", "planar"],
)
def test_far_starts_unknown_gains_and_missing_readings(array, rig, method):
    rng = np.random.default_rng(4)
    shifts, azimuth = rng.normal(size=(len(array), 3)), rng.uniform(0, 7, len(array))
    tilts = np.radians(15) * np.column_stack([np.cos(azimuth), np.sin(azimuth), 0 * azimuth])
    turned = array.frames @ rotations(tilts)
    built = array.replace(
        positions=array.positions + 0.01 * shifts / np.linalg.norm(shifts, axis=1, keepdims=True),
        normals=turned[..., 2],
        x_axes=turned[..., 0],
        gains=rng.choice([-3e9, 1e3], len(array)),
    )
    readings, truth = simulate_readings(built, rig, **DRIVE, seed=5)
    calibration = calibrate(readings.sample(frac=0.9, random_state=0), array, rig, method=method)
    assert not faults(calibration)
    assert (rms_errors(calibration, truth) < 2.2 * np.array(calibration.uncertainty.accuracy)).all()


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"G05": noise_only}, {"G05": "dead"}),
        ({"G05": np.zeros_like}, {"G05": "dead"}),
        ({"G05": lambda v: 100 * noise_only(v)}, {"G05": "dead"}),
        ({"G07": lambda v: np.clip(v, -0.3, 0.3)}, {"G07": "clipped"}),
        (
            {"G07": lambda v: np.clip(v, *0.98 * abs(v).max() * np.array([-1, 1]))},
            {"G07": "clipped"},
        ),
        ({"G07": clipped_sine}, {"G07": "clipped"}),
        ({"Y11": lambda v: 0.97 * v}, {"Y11": "out of tolerance"}),
        (
            {
                "X07": noise_only,
                "Y01": np.negative,
                "G10": noise_only,
                "G02": lambda v: v.clip(-0.5, 0.5),
            },
            {"X07": "broken", "Y01": "reversed", "G10": "dead", "G02": "clipped"},
        ),
    ],
)
def test_faults_are_named_and_spoil_nothing(healthy, changes, expected):
    calibration = calibrate(altered(healthy.readings, **changes), ARRAY, RIG)
    assert faults(calibration) == expected
    assert all(name in " ".join(calibration.warnings) for name in expected)
    assert (rms_errors(calibration, healthy.truth) < TARGET).all()


@pytest.mark.parametrize("rail", [0.3, 0.5])
def test_a_hard_clipped_sine_is_named_on_a_small_rig(rail):
    rig = sim.wire_grid(8, 0.015, sideways_sd=2.5e-4)
    readings, _ = simulate_readings(ARRAY, rig, **DRIVE, scatter=SCATTER, seed=1)
    readings = altered(readings, G10=lambda values: clipped_sine(values, rail))
    assert faults(calibrate(readings, ARRAY, rig)) == {"G10": "clipped"}


def test_swapped_cables_and_a_stray_reading(healthy):
    readings = healthy.readings.replace({"channel": {"G01": "G12", "G12": "G01"}})
    readings.loc[100, "reading"] += 0.05
    calibration = calibrate(readings, ARRAY, RIG)
    assert faults(calibration) == {"G01": "swapped with G12", "G12": "swapped with G01"}
    assert "G03 with Y01" in " ".join(calibration.warnings)


def test_imbalance_beyond_the_stated(healthy):
    built = ARRAY.replace(imbalance=np.where(np.arange(19) == 4, 1e-2, 1e-4))
    readings, _ = simulate_readings(built, RIG, **DRIVE, scatter=SCATTER, seed=0)
    assert faults(calibrate(readings, ARRAY, RIG)) == {"G05": "imbalanced"}
    unstated = calibrate(healthy.readings, ARRAY.replace(imbalance=0), RIG)
    assert not faults(unstated)
    assert "imbalance" in unstated.warnings[0]
    assert (rms_errors(unstated, healthy.truth) < TARGET).all()


def test_understated_noise_widens_the_error_bars(healthy):
    honest = calibrate(healthy.readings, ARRAY, RIG)
    bold = calibrate(healthy.readings.assign(sigma=healthy.readings["sigma"] / 2), ARRAY, RIG)
    assert "widened" in bold.warnings[-1]
    assert (bold.uncertainty.sd > 0.9 * honest.uncertainty.sd).all()


def test_repeated_readings_are_merged(healthy):
    once = healthy.readings
    halves = once.assign(sigma=once["sigma"] * np.sqrt(2))
    flipped = halves.assign(current_a=-halves["current_a"], reading=-halves["reading"])
    merged, single = (calibrate(each, ARRAY, RIG) for each in (pd.concat([halves, flipped]), once))
    np.testing.assert_allclose(merged.array.positions, single.array.positions, atol=1e-9)


def test_one_set_of_wires_is_refused_by_parameter(healthy):
    readings = healthy.readings[healthy.readings["source"].str.startswith("X")]
    with pytest.raises(sim.UndeterminedError, match="position y"):
        calibrate(readings, ARRAY, RIG.select(RIG.names[:20]))


def test_an_array_in_the_wrong_unit_is_not_called_dead(healthy):
    with pytest.raises(sim.InputError, match="right units"):
        calibrate(healthy.readings, ARRAY.replace(positions=10 * ARRAY.positions), RIG)


def test_a_very_poor_start_blames_no_wire(healthy):
    shifted = ARRAY.replace(positions=ARRAY.positions + np.array([0.05, 0, 0.03]))
    assert not faults(calibrate(healthy.readings, shifted, RIG))


def test_unknown_names_get_the_nearest(healthy):
    with pytest.raises(sim.InputError, match="Did you mean 'G01'"):
        calibrate(healthy.readings.replace({"channel": {"G01": "g01"}}), ARRAY, RIG)


def test_a_saved_calibration_is_an_array_file(healthy, tmp_path):
    calibration = calibrate(altered(healthy.readings, G05=noise_only), ARRAY, RIG)
    calibration.save(tmp_path / "calibration.csv")
    again = sim.read_array(tmp_path / "calibration.csv")
    assert again.statuses == calibration.array.statuses
    np.testing.assert_allclose(again.response(RIG), calibration.array.response(RIG), rtol=1e-9)
    calibration.uncertainty.save(tmp_path / "covariance.npz", ARRAY.names)
    errors = Uncertainty.load(tmp_path / "covariance.npz", ["G02", "G01"])
    np.testing.assert_array_equal(errors.sd, calibration.uncertainty.sd[[1, 0]])


def test_measured_marker_coils_are_found(shared_data):
    folder = shared_data("kit157_markers")
    array, patterns = sim.read_array(folder / "array.csv"), pd.read_csv(folder / "patterns.csv")
    for coil, stored in pd.read_csv(folder / "stored_positions.csv", index_col=0).iterrows():
        assert np.linalg.norm(fit_magnetic_dipole(array, patterns[coil]).position - stored) < 1.5e-3


def test_a_small_loop_is_found_as_a_dipole():
    loop = sim.CircularLoop((0.03, -0.05, 0.06), (1, 0, 1), 0.002)
    fit = fit_magnetic_dipole(HELMET, HELMET.response(loop))
    np.testing.assert_allclose(fit.position, loop.position, atol=5e-5)
    np.testing.assert_allclose(fit.moment, np.pi * 1e-6 * loop.normal, atol=1e-8)
