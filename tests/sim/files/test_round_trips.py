import numpy as np
import pytest

from gradkit import sim

GRADIENT = 1e-5 * np.array([[1.0, 2, 3], [2, 4, 5], [3, 5, -5]])
RIG = sim.Rig(
    {
        "001": sim.wire_grid(4, sideways_sd=1e-4)["X01"],
        "NA": sim.InfiniteWire([[-0.1, 0.01, 0], [0.1, 0.02, -0.01]], 1e-3),
        "=loop": sim.CircularLoop((0.02, 0, -0.01), (1, 1, 3), 0.05, 2, 1e-3, 0.02),
        "dipole": sim.MagneticDipole((-0.02, 0.01, 0), (1e-3, 0, 2e-3), 1e-3, 0.02),
        "far": sim.UniformField((1e-6, 2e-6, 3e-6), GRADIENT),
    },
    current_sd=[0, 0.01, 0, 0, 0.02],
    common_current_sd=0.005,
)
TRIANGLE = sim.Turn(vertices=[(0, 0), (0.01, 0), (0, 0.02)], weight=-3, normal=(0, 1, 1))
ARRAY = sim.SensorArray(
    ["001", "NA", "+1", "µ"],
    [(0, 0, 0.05), (0.02, 0, 0.06), (0, 0.03, 0.04), (0.01, 0.01, 0.05)],
    (0.1, 0.2, 1),
    [
        sim.axial_gradiometer(2, 0.04, 0.02, turns=3),
        sim.sensor_preset("planar"),
        sim.opm(0.002),
        sim.Sensor([sim.Turn(diameter=0.01), TRIANGLE], "../mine"),
    ],
    x_axes=(1, 1, 0),
    gains=[2, -3, 1, 1],
    roles=["signal", "signal", "reference", "signal"],
    imbalance=1e-3,
)


def test_every_kind_of_sensor_and_source_survives(tmp_path):
    sim.write_array(tmp_path / "array.csv", ARRAY)
    sim.write_rig(tmp_path / "rig.csv", RIG)
    array, rig = sim.read_array(tmp_path / "array.csv"), sim.read_rig(tmp_path / "rig.csv")
    assert (array.names, array.roles, rig.names) == (ARRAY.names, ARRAY.roles, RIG.names)
    # Equal random realisations show that the tolerances survived too.
    (laid, currents), (expected, expected_currents) = sim.as_laid(rig), sim.as_laid(RIG)
    np.testing.assert_allclose(
        sim.as_built(array).response(laid), sim.as_built(ARRAY).response(expected), rtol=1e-9
    )
    np.testing.assert_array_equal(currents, expected_currents)


HEADER = "channel,x_m,y_m,z_m,nx,ny,nz,order,baseline_m,diameter_m,sensor\n"


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("A,0,0,40,0,0,1,1,0.05,0.01\nB,30,0,40,0,0,1,1,0.05,0.01", "millimetres"),
        ("A,0,0,0,0,0,1,1,50,15", "line 2.*units"),
        ("A,0,0,0,0,0,0,1,0.05,0.01", "line 2.*all zero"),
        ("A,0,0,0,0,0,1,1.5,0.05,0.01", "whole number"),
        ("A,0,0,0,0,0,1", "give either sensor"),
        ("A,0,0,0,0,0,1,,,,opn", "Did you mean 'opm'"),
        ("A,0,0,0,0,0,1,,,,planar", "ux, uy, uz"),
    ],
)
def test_bad_array_files(tmp_path, rows, message):
    (tmp_path / "array.csv").write_text(HEADER + rows)
    with pytest.raises(sim.InputError, match=message):
        sim.read_array(tmp_path / "array.csv")


def test_readings_in_other_units_and_with_gaps(tmp_path):
    path = tmp_path / "readings.csv"
    path.write_text("channel,source,Current (mA),reading (mV),sigma_uV\n001,X,0.3,2,5\n001,Y,,,\n")
    assert sim.read_readings(path).to_numpy().tolist() == [
        ["001", "X", pytest.approx(3e-4), pytest.approx(2e-3), pytest.approx(5e-6)]
    ]
    path.write_text("channel,source,current_a,reading,sigma\nA,W,1,,\nA,X,1,2,1\nA,Y,1,2,-1\n")
    with pytest.raises(sim.InputError, match="line 4: sigma"):
        sim.read_readings(path)
