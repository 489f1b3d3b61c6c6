import numpy as np
import pytest

from gradkit import sim
from gradkit.analyse.dipoles import fit_dipoles
from gradkit.analyse.imaging import SphericalMap, dipole_starts, edge_and_dot
from gradkit.sim import InputError
from gradkit.sim.head import MegForward

ANGLES = np.arange(0.8, 2.4, 0.05), np.arange(-1.1, 1.1, 0.05)
CHART = SphericalMap(*ANGLES, 0.11, sim.sensor_preset("she"), origin=np.array([0, 0.01, 0.04]))


@pytest.mark.parametrize("seed", range(4))
def test_two_dipoles_are_read_off_a_map(seed):
    rng = np.random.default_rng(seed)
    outward = CHART.basis(rng.uniform(1.3, 1.9, 2), rng.uniform([-0.6, 0.4], [-0.4, 0.6]))[0]
    positions = CHART.origin + rng.uniform(0.07, 0.085, (2, 1)) * outward
    moments = np.cross(outward, rng.normal(size=(2, 3)))
    moments *= 1e-8 / np.linalg.norm(moments, axis=1, keepdims=True)
    found = edge_and_dot(CHART, CHART.signal(positions, moments))
    order = np.argsort(found.positions[:, 1])
    assert found.positions[order] == pytest.approx(positions, abs=2e-3)
    assert found.moments[order] == pytest.approx(moments, abs=1.5e-9)


@pytest.mark.parametrize(
    ("name", "position"),
    [("helmet", (-0.06, 0.03, 0.02)), ("helsinki-reconstructed", (0.01, -0.005, 0.065))],
)
def test_starts_from_any_array_lead_to_the_dipole(name, position):
    forward = MegForward(sim.array_preset(name), (0, 0, 0))
    data = forward.signal(position, np.cross(position, (1e-7, 2e-7, 0)))
    noise = data.std() / 20
    data = data + np.random.default_rng(1).normal(0, noise, len(data))
    starts = dipole_starts(forward, data, noise=noise)
    assert np.linalg.norm(starts.positions[0] - position) < 0.015
    fit = fit_dipoles(forward, data, noise=noise, starts=starts.positions)
    assert fit.positions[0, 0] == pytest.approx(position, abs=2e-3)


def test_bad_input():
    with pytest.raises(InputError, match="no edge"):
        edge_and_dot(CHART, 0.0)
    with pytest.raises(InputError, match="rigidly"):
        SphericalMap(*ANGLES, 0.11, sim.sensor_preset("planar"))
    with pytest.raises(InputError, match="poles"):
        SphericalMap(np.linspace(0, 1, 20), ANGLES[1], 0.11, sim.opm())
