import numpy as np
import pytest

from gradkit import sim
from gradkit.analyse.imaging import (
    CurrentImage,
    SourceDisc,
    activation_curve,
    active_regions,
    depth_scan,
    distributed_currents,
)
from gradkit.sim import InputError
from gradkit.sim.head import MegForward

FORWARD = MegForward(sim.array_preset("she-6x7"), (0, 0, 0))
DISC = SourceDisc.under(FORWARD, 0.03)
PLACE = np.array([0.0125, -0.00625, 0.07])
DATA = sim.array_preset("she-6x7").response(
    sim.CurrentDipole(PLACE, np.array([0, 1e-8, 0]), np.zeros(3))
)


def test_both_iterates_solve_singhs_equations():
    lead, prior = FORWARD.lead_field(DISC.positions)[..., :2], np.ones(len(DISC.positions))
    for iterations in (0, 1):
        p = np.einsum("isk,s,jsk->ij", lead, prior, lead)
        amplitudes = np.linalg.solve(p @ p + 0.5 * np.trace(p) / 42 * p, p @ DATA)
        currents = prior[:, None] * np.tensordot(amplitudes, lead, 1)
        fit = distributed_currents(FORWARD, DATA, DISC, iterations=iterations, regularisation=0.5)
        assert 1e9 * fit.image.currents[:, :2, 0] == pytest.approx(1e9 * currents, abs=1e-8)
        prior = np.linalg.norm(currents, axis=1)


def test_the_peak_is_at_the_dipole_and_iteration_sharpens_it():
    images = [distributed_currents(FORWARD, DATA, DISC, iterations=n).image for n in (0, 1, 3)]
    assert all(image.peaks[0] == pytest.approx(PLACE) for image in images)
    areas = [np.sum(image.magnitudes > image.magnitudes.max() / 2) for image in images]
    assert areas[0] > areas[1] > areas[2]


def test_a_centred_prior_damps_the_rim():
    rim = np.linalg.norm(DISC.positions - DISC.centre, axis=1) > 0.045
    plain, damped = (
        distributed_currents(FORWARD, DATA, DISC, prior_width=width).image.magnitudes[rim].max()
        for width in (None, 0.02)
    )
    assert damped < plain / 5


def test_the_depth_scan_reads_a_little_shallow_and_knows_its_ends():
    scan = depth_scan(FORWARD, DATA, DISC, np.arange(0.01, 0.06, 0.0025))
    assert 0.02 <= scan.best.disc.depth <= 0.03 and not scan.at_end
    assert depth_scan(FORWARD, DATA, DISC, [0.04, 0.05]).at_end


def test_regions_and_curves_follow_two_sources():
    times, places = np.arange(50) / 500, np.array([[-0.025, 0, 0.07], [0.025, 0, 0.07]])
    courses = 1e-8 * np.exp(-(((times - np.array([[0.03], [0.07]])) / 0.008) ** 2)) * [[1], [-0.7]]
    courses[:, 0] = 0
    data = FORWARD.lead_field(places)[..., 1] @ courses
    image = distributed_currents(FORWARD, data, DISC, times=times).image
    regions = active_regions(image, count=2)
    assert regions["time_s"].to_numpy() == pytest.approx([0.03, 0.07])
    assert regions[["x_m", "y_m", "z_m"]].to_numpy() == pytest.approx(places, abs=0.007)
    assert regions["side_m"][0] == pytest.approx(0.03)
    assert active_regions(image, window=(0.05, 0.1))["time_s"][0] == pytest.approx(0.07)
    curve = activation_curve(image, places[1], (0.02, 0.03))
    assert curve["magnitude_am"].idxmax() == 35
    assert curve["direction_deg"][35] == pytest.approx(-90, abs=2)


def test_regions_stop_when_no_current_is_left():
    image = CurrentImage(np.eye(3), np.diag([1.0, 0, 0]))
    assert len(active_regions(image, count=3)) == 1


def test_bad_input():
    image = distributed_currents(FORWARD, DATA, DISC).image
    for call, message in (
        (lambda: distributed_currents(FORWARD, DATA[1:], DISC), "one row for each"),
        (lambda: distributed_currents(FORWARD, DATA, SourceDisc.under(FORWARD, 3)), "outside"),
        (lambda: distributed_currents(FORWARD, DATA, DISC, times=[1, 2]), "2 times"),
        (lambda: depth_scan(FORWARD, 0 * DATA, DISC, [0.02, 0.03]), "zero"),
        (lambda: active_regions(image, window=(5, 6)), "holds no sample"),
        (lambda: activation_curve(image, (1, 1, 1), 0.01), "no source"),
    ):
        with pytest.raises(InputError, match=message):
            call()


def test_the_presets_have_the_stated_layouts():
    helsinki = sim.array_preset("helsinki-reconstructed")
    assert np.linalg.norm(helsinki.positions - (0, 0, -0.025), axis=1) == pytest.approx(
        0.125, abs=2e-4
    )
    assert np.sum(helsinki.x_axes[::2] * helsinki.x_axes[1::2], axis=1) == pytest.approx(0)
    reach = np.linalg.norm(helsinki.integration_points(9).positions[:, :2], axis=1).max()
    assert 2 * reach == pytest.approx(0.125, rel=0.05)
    widths = {"she-4x4": (16, 0.09), "she-6x7": (42, 0.09), "probes-4x4-reconstructed": (48, 0.075)}
    for name, (count, width) in widths.items():
        array = sim.array_preset(name)
        assert (len(array), np.ptp(array.positions[:: count // 48 * 2 + 1, 0])) == (
            count,
            pytest.approx(width),
        )
