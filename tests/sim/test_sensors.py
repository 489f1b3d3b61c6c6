import magpylib
import numpy as np
import pytest
from scipy.constants import mu_0
from scipy.integrate import dblquad
from scipy.special import ellipe, ellipk

from gradkit import sim

GRADIENT = np.array([[1.0, 2, 3], [2, 4, 5], [3, 5, -5]])


def response(sensor, source, position=(0, 0, 0), **pose):
    array = sim.SensorArray(["A"], position, pose.pop("normal", (0, 0, 1)), sensor, **pose)
    return array.response(source)[0]


@pytest.mark.parametrize("gap", [0.004, 0.01, 0.1])
def test_magnetometer_gives_maxwells_mutual_inductance(gap):
    a, b = 0.01, 0.012
    m = 4 * a * b / ((a + b) ** 2 + gap**2)
    mutual = mu_0 * np.sqrt(a * b / m) * ((2 - m) * ellipk(m) - 2 * ellipe(m))
    found = response(sim.magnetometer(2 * a), sim.CircularLoop((0, 0, -gap), (0, 0, 1), 2 * b))
    assert found * np.pi * a**2 == pytest.approx(mutual, rel=1e-8, abs=0)


def test_second_order_is_b0_less_twice_b1_plus_b2():
    dipole = magpylib.misc.Dipole(moment=(1, 2, 3))
    normal, at = np.array([0.6, 0, 0.8]), np.array([0.01, 0.02, 0.05])
    fields = dipole.getB([at + k * 0.05 * normal for k in range(3)]) @ normal
    sensor = sim.axial_gradiometer(2, 0.05, 0.015).idealised()
    found = response(sensor, sim.MagneticDipole((0, 0, 0), (1, 2, 3)), at, normal=normal, gains=-2)
    assert found == pytest.approx(-2 * fields @ [1, -2, 1], rel=1e-12)


@pytest.mark.parametrize(
    ("sensor", "expected"),
    [
        (sim.opm(), 9),
        (sim.axial_gradiometer(1, 0.05, 0.02), 0.05 * 5),
        (sim.axial_gradiometer(3, 0.05, 0.02), 0),
        (sim.asymmetric_gradiometer([0, 0.04], [0.01, 0.02], [4, -1]), 0.04 * 5),
        (sim.planar_gradiometer(0.02, (0.01, 0.03)), 0.02 * 3),
        (sim.planar_gradiometer(0.02, (0.01, 0.03), order=2), 0),
    ],
)
def test_response_to_a_uniform_field_and_gradient(sensor, expected):
    assert response(sensor, sim.UniformField((7, 8, 9), GRADIENT)) == pytest.approx(expected)


def test_concave_polygon_matches_adaptive_quadrature():
    corners = 0.01 * np.array([(2, 1), (1, 1), (1, 2), (0, 2), (0, 0), (2, 0)])
    source = sim.MagneticDipole((0.005, 0, -0.03), (1, 0, 1))

    def flux(*box):
        return dblquad(lambda y, x: source.field([x, y, 0])[2], *box)[0]

    expected = (flux(0, 0.02, 0, 0.01) + flux(0, 0.01, 0.01, 0.02)) / 3e-4
    for ordered in (corners, corners[::-1]):
        assert response(sim.Sensor([sim.Turn(vertices=ordered)]), source) == pytest.approx(expected)


@pytest.mark.parametrize("height", [0.0, 0.05, 0.0503])
def test_a_wire_across_any_turn_is_refused_by_name(height):
    rig = sim.Rig({"W7": sim.WirePath([[0.004, -1, height], [0.004, 1, height]])})
    with pytest.raises(sim.ContactError, match="Channel A touches W7"):
        response(sim.axial_gradiometer(1, 0.05, 0.015), rig)


def test_imbalance_has_its_stated_mean_and_a_larger_transverse_part():
    sensor = sim.axial_gradiometer(1, 0.05, 0.015, turns=1).idealised()
    array = sim.SensorArray(map(str, range(1500)), (0, 0, 0), (0, 0, 1), sensor, imbalance=1e-4)
    fields = {"z": sim.UniformField((0, 0, 1)), "x": sim.UniformField((1, 0, 0))}
    along, across = sim.as_built(array, seed=1).response(fields).T
    assert along.mean() == pytest.approx(1e-4, rel=0.12)
    assert across.std() == pytest.approx(1e-2, rel=0.1)


def test_a_closed_wire_stays_closed_when_misplaced():
    rig = sim.wire_grid(100, sideways_sd=2e-4, height_sd=5e-4)
    laid, _ = sim.as_laid(rig, seed=1)
    moves = np.array([laid[name].vertices - rig[name].vertices for name in rig.names[:100]])
    assert all(wire.closed for wire in laid.sources)
    np.testing.assert_allclose(moves[:, :2].std(axis=(0, 1)), [2e-4, 0, 5e-4], rtol=0.15)


def test_an_absurd_order_is_refused_before_its_windings_are_built():
    with pytest.raises(sim.InputError, match="at most 10"):
        sim.axial_gradiometer(40, 0.05, 0.015)


def test_adc_rounds_and_clips():
    converted = sim.Adc(1.0, bits=3).convert(np.array([0.1, 0.2, -0.6, 7]))
    assert converted.tolist() == [0, 0.25, -0.5, 1]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"names": ["A", "A"]}, "repeated"),
        ({"normals": (0, 0, 0)}, "zero length"),
        ({"positions": (0, np.nan, 0)}, "NaN"),
        ({"roles": "referense"}, "Did you mean 'reference'"),
        ({"gains": [1, 2, 3]}, "shape"),
    ],
)
def test_bad_arrays_are_refused(changes, message):
    with pytest.raises(sim.InputError, match=message):
        sim.array_preset("aston").select([0, 1]).replace(**changes)
