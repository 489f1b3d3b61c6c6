import mne
import numpy as np
import pytest

from gradkit import sim
from gradkit.analyse.imaging import minimum_norm, region_filters
from gradkit.sim import InputError
from gradkit.sim.head import MegForward, source_grid
from gradkit.sim.vendors import array_from_info, info_from_array

RNG = np.random.default_rng(1)
LEAD = RNG.normal(size=(8, 12, 3)) * np.geomspace(1, 0.01, 12)[:, None]
FLAT = LEAD.reshape(8, -1)


@pytest.fixture(scope="module")
def head():
    grid = source_grid((0, 0, 0), 0.08, 0.016)
    grid = grid[grid[:, 2] > 0]
    return grid, MegForward(sim.array_preset("helmet"), (0, 0, 0)).lead_field(grid)


def textbook(prior, covariance, regularisation):
    spread = np.repeat(prior, 3)[:, None] * FLAT.T
    return (spread @ np.linalg.inv(FLAT @ spread + regularisation * covariance)).reshape(12, 3, 8)


def test_the_operator_is_equation_4_9():
    prior, root = RNG.uniform(size=12), RNG.normal(size=(8, 20))
    inverse = minimum_norm(LEAD, noise=root @ root.T, prior=prior, rule="fixed", value=0.3)
    assert inverse.weights == pytest.approx(textbook(prior, root @ root.T, 0.3))


@pytest.mark.parametrize(
    ("options", "share"),
    [({}, 1 / 8 / 25), ({"rule": "trace"}, 0.01), ({"rule": "relative", "value": 2}, 2 / 8)],
)
def test_rules_from_the_trace(options, share):
    assert minimum_norm(LEAD, **options).regularisation == pytest.approx(share * np.sum(FLAT**2))


@pytest.mark.parametrize(
    ("norm", "order", "depth"), [("frobenius", "fro", 0.7), ("spectral", 2, 0.25)]
)
def test_depth_weighting(norm, order, depth):
    prior = np.linalg.norm(LEAD, order, axis=(0, 2)) ** (-2 * depth)
    inverse = minimum_norm(LEAD, depth=depth, depth_norm=norm, rule="fixed", value=0.1)
    assert inverse.weights == pytest.approx(textbook(prior, np.eye(8), 0.1))


def test_truncation_is_the_pseudoinverse():
    sizes = np.linalg.svd(FLAT, compute_uv=False)
    cut = sizes[4:6].mean() / sizes[0]
    for options in ({"rule": "rank", "value": 5}, {"rule": "threshold", "value": cut}):
        weights = minimum_norm(LEAD, **options).weights.reshape(-1, 8)
        assert weights == pytest.approx(np.linalg.pinv(FLAT, rtol=cut))


def test_it_agrees_with_mne(head):
    grid, _ = head
    helmet = sim.array_preset("helmet").replace(
        sensors=sim.axial_gradiometer(1, 0.05, 0.018, turns=1)
    )
    info = info_from_array(helmet)[0]
    lead = MegForward(array_from_info(info, coils="accurate"), (0, 0, 0)).lead_field(grid)
    sd, data = np.linspace(1e-14, 3e-14, 100), lead[:, 40] @ [1e-8, 2e-8, 0]
    with mne.use_log_level("error"):
        space = mne.setup_volume_source_space(pos={"rr": grid, "nn": grid})
        forward = mne.make_forward_solution(
            info, None, space, mne.make_sphere_model((0, 0, 0), None)
        )
        covariance = mne.Covariance(np.diag(sd**2), info["ch_names"], [], [], 1000)
        operator = mne.minimum_norm.make_inverse_operator(info, forward, covariance, depth=None)
        theirs = mne.minimum_norm.apply_inverse(
            mne.EvokedArray(data[:, None], info), operator, 1 / 9, "MNE", pick_ori="vector"
        ).data[..., 0]
    ours = minimum_norm(lead, noise=sd, value=3).apply(data)
    assert abs(ours - theirs).max() < 1e-5 * abs(theirs).max()


def test_a_projected_pattern_gives_no_current():
    pattern = RNG.normal(size=8)
    projector = np.eye(8) - np.outer(pattern, pattern) / (pattern @ pattern)
    assert abs(minimum_norm(LEAD, projector=projector).apply(pattern)).max() < 1e-12


def noisy(lead, snr):
    rng = np.random.default_rng(2)
    clean = lead[:, np.linalg.norm(lead, axis=(0, 2)).argsort()[150]] @ rng.normal(size=(3, 20))
    return clean, clean + rng.normal(0, clean.std() / snr, clean.shape)


def test_the_l_curve_follows_the_noise_and_nearly_minimises_the_error(head):
    lead, chosen = head[1], []
    for snr in (3, 30):
        clean, data = noisy(lead, snr)
        chosen.append(minimum_norm(lead, rule="l-curve", data=data).relative_regularisation)

        def error(value, clean=clean, data=data):
            currents = minimum_norm(lead, rule="relative", value=value).apply(data)
            return np.linalg.norm(np.tensordot(lead, currents, 2) - clean)

        assert error(chosen[-1]) < 1.5 * min(map(error, np.geomspace(1e-5, 10, 13)))
    assert chosen[0] > 20 * chosen[1]


def test_equal_snr_solves_equation_4_14(head):
    lead, data = head[1], noisy(head[1], 5)[1]
    operator = minimum_norm(lead, rule="equal-snr", data=data).weights.reshape(-1, 100)
    columns = lead.reshape(100, -1)
    columns = columns[:, np.linalg.norm(columns, axis=0) > 1e-9 * abs(columns).max()]
    columns = 10 * columns / np.linalg.norm(columns, axis=0)
    left = (
        np.linalg.norm(operator @ columns, axis=0).sum()
        / np.linalg.norm(operator @ data, axis=0).sum()
    )
    assert left == pytest.approx(
        columns.shape[1] * 10 / np.linalg.norm(data, axis=0).sum(), rel=1e-4
    )


def test_region_filters_recover_each_sources_course(head):
    grid, lead = head
    sources = [np.linalg.norm(grid - (x, 0, 0.048), axis=1).argmin() for x in (-0.048, 0.048)]
    courses = np.exp(-(((np.arange(60) - np.array([[20], [40]])) / 5) ** 2))
    data = lead[:, sources, 1] @ courses
    regions = {"left": grid[:, 0] < 0, "right": np.flatnonzero(grid[:, 0] > 0)}
    filters = region_filters(minimum_norm(lead, depth=0.5), data, regions)
    assert np.linalg.norm(grid[filters.sources] - grid[sources], axis=1).max() < 0.025
    assert filters.orientations[:, 1] == pytest.approx(1, abs=0.05)
    assert np.corrcoef(filters.weights @ data, courses)[[0, 1], [2, 3]].min() > 0.98
    with pytest.raises(InputError, match="Region 'far'"):
        region_filters(minimum_norm(lead), data, {"far": [10**6]})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rule": "lcurve"}, "l-curve"),
        ({"rule": "l-curve"}, "Give data"),
        ({"rule": "l-curve", "data": np.zeros(8)}, "zero"),
        ({"rule": "rank", "value": 9}, "rank is 8"),
        ({"rule": "fixed"}, "no default"),
        ({"value": 0}, "positive"),
        ({"depth": 3}, "exponent"),
        ({"prior": 0}, "No source"),
        ({"noise": np.eye(5)}, "5 channels"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(InputError, match=message):
        minimum_norm(LEAD, **options)
