import numpy as np
import pytest
from scipy.special import eval_legendre

from gradkit import sim
from gradkit.sim.head import (
    EegForward,
    Electrodes,
    Shells,
    Sphere,
    annular_sector,
    electrode_cap,
    electrode_grid,
    radial_cap,
    source_grid,
)

UNIT = Sphere(radius=1.0)


def in_thesis_units(electrodes, shells):
    relative = Shells(shells.radii, tuple(np.array(shells.conductivities) / (0.33 * 4 * np.pi)))
    return EegForward(electrodes, UNIT, relative, reference="infinity")


@pytest.mark.parametrize(
    ("name", "radial", "tangential"),
    [
        ("homogeneous", 1.271831, 6.240250),
        ("darcey-3", 2.129164, 4.742420),
        ("darcey-5", 2.114416, 4.229690),
    ],
)
def test_potentials_match_the_reference_values(name, radial, tangential):
    angle = np.radians(40)
    electrode = Electrodes(["E"], [[np.sin(angle), 0, np.cos(angle)]])
    lead = in_thesis_units(electrode, Shells.named(name)).lead_field((0, 0, 0.7))[0, 0]
    np.testing.assert_allclose(lead, [tangential, 0, radial], rtol=1e-6)


def test_the_recursion_solves_the_boundary_conditions_of_any_shells():
    radii, sigmas = (0.6, 0.75, 0.8, 0.93, 1.0), (0.3, 1.7, 0.01, 0.08, 0.5)
    for n, found in enumerate(Shells(radii, sigmas).transfer(6), 1):
        # Layer j holds C rⁿ + D r⁻ⁿ⁻¹: potential and current are continuous, and none leaves.
        system = np.zeros((10, 10))
        for j, r in enumerate(radii):
            value, slope = np.array([[r**n, r ** (-n - 1)], [n * r**n, -(n + 1) * r ** (-n - 1)]])
            system[2 * j, 2 * j : 2 * j + 2] = sigmas[j] * slope
            if j < 4:
                system[2 * j, 2 * j + 2 : 2 * j + 4] = -sigmas[j + 1] * slope
                system[2 * j + 1, 2 * j : 2 * j + 4] = [*value, *-value]
        system[9, 1] = 1
        scalp = np.linalg.solve(system, np.eye(10)[9])[8:].sum()
        assert found == pytest.approx(scalp * n / (2 * n + 1), rel=1e-9)


def test_the_series_for_equal_shells_is_the_closed_form_from_centre_to_surface():
    electrodes = electrode_grid(UNIT)
    places = np.outer([0, 1e-9, 0.5, 0.985], electrodes.positions[7])
    closed, series = (
        EegForward(electrodes, UNIT, shells).lead_field(places)
        for shells in (Shells(), Shells((0.99, 1), (0.33, 0.33)))
    )
    assert (abs(series - closed).max(axis=(0, 2)) < 1e-9 * abs(closed).max(axis=(0, 2))).all()


def test_potentials_agree_with_mne_s_approximation():
    mne = pytest.importorskip("mne")
    head = Sphere((0.0, 0.01, 0.04), 0.09)
    electrodes, grid = electrode_cap(head, 40, half_angle=2), source_grid(head.origin, 0.072, 0.02)
    with mne.use_log_level("error"):
        info = mne.create_info(list(electrodes.names), 1e3, "eeg")
        places = dict(zip(electrodes.names, electrodes.positions, strict=True))
        info.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"))
        space = mne.setup_volume_source_space(pos={"rr": grid, "nn": np.ones_like(grid)})
        sphere = mne.make_sphere_model(head.origin, head.radius)
        expected = mne.make_forward_solution(info, None, space, sphere)["sol"]["data"]
    forward = EegForward(electrodes, head, Shells.named("four-layer"), reference="infinity")
    gaps = np.linalg.norm(forward.lead_field(grid).reshape(40, -1) - expected, axis=0)
    relative = gaps / np.linalg.norm(expected, axis=0)
    assert np.median(relative) < 0.01 and relative.max() < 0.015


def test_the_stopping_rule_approaches_the_full_series():
    forward = EegForward(electrode_grid(UNIT), UNIT, Shells.named("darcey-3"))
    dipole = (0.2, -0.6, 0.3), (1, 2, 3)
    exact = forward.signal(*dipole)
    (rough, few), (fine, many) = (forward.truncated(*dipole, delta=d) for d in (0.02, 1e-10))
    assert 1e-3 < abs(rough - exact).max() / abs(exact).max() < 0.04
    np.testing.assert_allclose(fine, exact, atol=1e-8 * abs(exact).max())
    assert (few < many).all()


def test_a_cap_matches_its_legendre_series():
    electrodes, shells, c = electrode_grid(UNIT, count=20), Shells.named("darcey-3"), np.cos(0.4)
    n = np.arange(1, 100)
    spread = (eval_legendre(n - 1, c) - eval_legendre(n + 1, c)) / (1 - c)
    weights = 2.5 * shells.transfer(99) * 0.7 ** (n - 1) * spread
    expected = weights @ eval_legendre(n[:, None], electrodes.positions @ [0, -0.8, 0.6])
    cap = radial_cap(0.7, 0.4, 2.5, centre=(0, -4, 3))
    np.testing.assert_allclose(
        in_thesis_units(electrodes, shells).signal(*cap), expected, rtol=1e-6
    )


def test_a_sector_has_its_moment_across_the_sheet_and_the_centroid_of_its_area():
    sector = annular_sector(0.6, 0.2, 0.3, 2.0, twist=np.pi / 2, origin=(0, 0, 1))
    np.testing.assert_allclose(sector.moments.sum(axis=0), [0, 2, 0], atol=1e-14)
    assert abs(sector.positions[:, 1]).max() < 1e-15
    height = 2 / 3 * (0.8**3 - 0.4**3) / (0.8**2 - 0.4**2) * np.sin(0.3) / 0.3
    np.testing.assert_allclose(sector.centroid, [0, 0, 1 + height], atol=1e-14)


def test_the_grid_follows_the_thesis_s_angles():
    grid = electrode_grid(UNIT)
    places = dict(zip(grid.names, grid.positions, strict=True))
    np.testing.assert_allclose(places["+00/000"], [0, -1, 0], atol=1e-15)
    np.testing.assert_allclose(places["+30/090"], [0.5, 0, np.sqrt(0.75)], atol=1e-15)
    assert (electrode_grid(UNIT, count=40).positions[:, 1] < -0.4).all()


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: Shells((0.08, 0.09), (1, 1)), "rise to 1"),
        (lambda: Shells((0.9, 1), (1,)), "for each shell"),
        (lambda: Shells((0.9, 1), (1, 0)), "conductivity"),
        (lambda: Shells.named("darcy-3"), "darcey-3"),
        (lambda: EegForward(electrode_grid(Sphere(radius=90)), Sphere()), "in metres"),
        (lambda: radial_cap(0.7, 30, 1), "radians"),
        (
            lambda: EegForward(electrode_grid(UNIT), UNIT, Shells.named("darcey-3")).lead_field(
                (0, 0, 0.95)
            ),
            "holds only within",
        ),
    ],
)
def test_bad_heads_are_refused(build, cause):
    with pytest.raises(sim.InputError, match=cause):
        build()
