import magpylib
import numpy as np
import pytest
from scipy.constants import mu_0
from scipy.spatial.transform import Rotation

from gradkit import sim

RNG = np.random.default_rng(0)
POINTS = RNG.normal(0, 0.08, (300, 3))


def assert_same_field(ours, theirs, tolerance=1e-9):
    assert (
        np.max(np.linalg.norm(ours - theirs, axis=1) / np.linalg.norm(theirs, axis=1)) < tolerance
    )


def test_wire_path_matches_magpylib():
    vertices = RNG.normal(0, 0.1, (6, 3))
    theirs = magpylib.current.Polyline(current=1, vertices=vertices).getB(POINTS)
    assert_same_field(sim.WirePath(vertices).field(POINTS), theirs)


def test_wire_path_beside_a_run_and_on_its_line():
    vertices = np.array([[0, 0, 0], [0.3, 0, 0], [0.3, 0.2, 0]])
    points = np.array([[0.1, 1e-5, 0], [0.2, 0, 1e-3], [-0.1, 0, 0], [0.5, 0, 0]])
    theirs = magpylib.current.Polyline(current=1, vertices=vertices).getB(points)
    assert_same_field(sim.WirePath(vertices).field(points), theirs)


def test_a_run_keeps_its_digits_just_off_its_line():
    series = mu_0 / (4 * np.pi) * 1e-9 / 2 * (0.1**-2 - 0.4**-2)
    field = sim.WirePath([[0, 0, 0], [0.3, 0, 0]]).field([-0.1, 1e-9, 0])
    assert field[2] == pytest.approx(series, rel=1e-12, abs=0)


def test_repeated_vertices_change_nothing():
    vertices = RNG.normal(0, 0.1, (4, 3))
    doubled = sim.WirePath(np.repeat(vertices, 2, axis=0))
    assert_same_field(doubled.field(POINTS), sim.WirePath(vertices).field(POINTS), 1e-14)


def test_infinite_wire_follows_amperes_law():
    field = sim.InfiniteWire([[0, 0, 5], [0, 0, 6]]).field([[0.02, 0, -3]])
    np.testing.assert_allclose(field, [[0, mu_0 / (2 * np.pi * 0.02), 0]], rtol=1e-13)


def test_tilted_loop_matches_magpylib():
    turn = Rotation.from_rotvec([0.3, -1.0, 0.4])
    theirs = magpylib.current.Circle(
        current=3, diameter=0.1, position=(0.01, 0, 0), orientation=turn
    )
    ours = sim.CircularLoop((0.01, 0, 0), turn.apply([0, 0, 1]), 0.1, turns=3)
    assert_same_field(ours.field(POINTS), theirs.getB(POINTS))


@pytest.mark.parametrize("rho", [0, 1e-15, 1e-12, 1e-9, 1e-6, 1e-3, 0.0499])
def test_loop_on_and_near_its_axis(rho):
    points = np.array([[rho, 0, z] for z in (-2, -0.03, 0, 1e-4, 0.2)])
    theirs = magpylib.current.Circle(current=1, diameter=0.1).getB(points)
    assert_same_field(sim.CircularLoop((0, 0, 0), (0, 0, 1), 0.1).field(points), theirs)


def test_loops_radial_field_keeps_its_digits_near_the_axis():
    rho, z, radius = 1e-10, 0.03, 0.05
    series = 3 * mu_0 * radius**2 * z * rho / (4 * (radius**2 + z**2) ** 2.5)
    field = sim.CircularLoop((0, 0, 0), (0, 0, 1), 2 * radius).field([rho, 0, z])
    assert field[0] == pytest.approx(series, rel=1e-12, abs=0)


def test_magnetic_dipole_matches_magpylib():
    points = np.vstack([POINTS, [[0.1, 0.2, 0.3]]])
    theirs = magpylib.misc.Dipole(moment=(1, 2, 3)).getB(points)
    assert_same_field(sim.MagneticDipole((0, 0, 0), (1, 2, 3)).field(points), theirs)


def test_volume_currents_leave_the_radial_field_and_silence_a_radial_dipole():
    outside = 0.12 * POINTS / np.linalg.norm(POINTS, axis=1, keepdims=True)
    position, moment = np.array([0.01, 0.02, 0.05]), (1e-8, 0, 0)
    free = sim.CurrentDipole(position, moment).field(outside)
    sphere = sim.CurrentDipole(position, moment, (0, 0, 0)).field(outside)
    np.testing.assert_allclose((sphere * outside).sum(1), (free * outside).sum(1), rtol=1e-9)
    assert abs(sim.CurrentDipole(position, 1e-7 * position, (0, 0, 0)).field(outside)).max() < 1e-27


@pytest.mark.parametrize(
    "source",
    [
        sim.WirePath([[-1, 0, 0], [1, 0, 0]]),
        sim.InfiniteWire([[1, 0, 0], [2, 0, 0]]),
        sim.CircularLoop((0.1, 0, 0), (0, 0, 1), 0.2),
        sim.MagneticDipole((0, 0, 0), (0, 0, 1)),
    ],
)
def test_a_point_on_a_source_is_an_error(source):
    with pytest.raises(sim.ContactError):
        source.field([[0, 0, 1], [0, 0, 0]])


def test_a_gradient_must_obey_maxwell():
    with pytest.raises(sim.InputError, match="traceless"):
        sim.UniformField(gradient=np.diag([0, 0, 1.0]))
