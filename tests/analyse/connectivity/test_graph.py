from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from gradkit.analyse.connectivity import (
    BetaNull,
    EnvelopePlan,
    Rehearsal,
    estimate_latency,
    find_graph,
    white_null,
)
from gradkit.analyse.connectivity.null import NullTable, shuffled_null
from gradkit.sim import Execution, InputError
from gradkit.sim.activity.networks import Network

TIMES = np.arange(-50, 100) / 100
PLAN = EnvelopePlan(TIMES, 2)
TRIALS = 40
CHAIN = Network("ABC", [("A", "B", 0.05, 0.85), ("B", "C", 0.07, 0.85)])
DRIVER = Network("ABC", [("A", "B", 0.05, 0.85), ("A", "C", 0.12, 0.85)])


@pytest.fixture(scope="module")
def null():
    return white_null(PLAN, TRIALS)


def simulate(network, **options):
    return network.simulate(TIMES, TRIALS, np.random.default_rng(3), **options)


def statuses(graph):
    return {row.source + row.target: row.status for row in graph.pairs.itertuples()}


def test_latency_follows_the_equations_term_by_term():
    x, noise = np.random.default_rng(0).normal(0.2, 1, (2, 12, 21))
    y = np.roll(x, 3, axis=1) + noise
    c = np.empty((12, 21))
    for lag in range(-10, 11):
        t = np.arange(max(0, -lag), min(21, 21 - lag))
        a, b = x[:, t], y[:, t + lag]
        c[:, lag + 10] = (a * b).sum(1) / np.sqrt((a * a).sum(1) * (b * b).sum(1))
    found = estimate_latency(x, y)
    np.testing.assert_allclose([found.mean, found.sd], [c.mean(0), c.std(0, ddof=1)], atol=1e-12)
    assert (found.lag, estimate_latency(y, x).lag, estimate_latency(x, x).lag) == (3, -3, 0)
    assert found.statistic == pytest.approx(c[:, 13].mean())


def test_the_beta_fit_recovers_a_beta_distribution():
    fitted = BetaNull.fit(np.random.default_rng(0).beta(9, 80, 100_000))
    assert fitted.shape == pytest.approx((9, 80), rel=0.02)
    assert fitted.threshold() == pytest.approx(stats.beta.isf(0.05, 9, 80), rel=0.01)
    assert fitted.p_value(-fitted.threshold(0.01)) == pytest.approx(0.01)


def test_the_null_table_interpolates_inverse_squares():
    def law(length, trials):
        return BetaNull((length * trials) ** -0.5, 0.3 * (length * trials) ** -0.5)

    table = NullTable.fit([20, 40], [10, 50], [[law(n, k) for k in (10, 50)] for n in (20, 40)])
    assert table.at(25, 179).shape == pytest.approx(law(25, 179).shape)


def test_independent_signals_are_rejected_at_five_percent(null):
    nodes = PLAN.extract(np.random.default_rng(5).standard_normal((100, TRIALS, 150))).values
    statistics = [estimate_latency(a, b).statistic for k, a in enumerate(nodes) for b in nodes[:k]]
    assert np.mean(null.p_value(statistics) < 0.05) == pytest.approx(0.05, abs=0.015)


def test_on_white_noise_the_shuffled_null_matches_the_white_one(null):
    nodes = PLAN.extract(simulate(Network("ABCDEFGH")).swapaxes(0, 1)).values
    limits = [shuffled_null(*pair).threshold() for pair in zip(nodes[:4], nodes[4:], strict=True)]
    assert np.mean(limits) == pytest.approx(null.threshold(), rel=0.08)


@pytest.mark.parametrize("network", [CHAIN, DRIVER])
def test_known_networks_are_recovered(network, null):
    found = Rehearsal(network, PLAN, TRIALS, options={"null": null}).recovery(20)
    assert found.exact.value >= 0.8
    assert found.found.value == 1
    assert found.lag_rms < 0.5 / PLAN.envelope_rate


def test_recovery_does_not_depend_on_threads(null):
    rehearsal = Rehearsal(CHAIN, PLAN, TRIALS, options={"null": null}, noise=0.5)
    assert rehearsal.recovery(4, execution=Execution(1)) == rehearsal.recovery(4)


@pytest.mark.parametrize(
    ("network", "options", "pair"),
    [
        (DRIVER, {"removal": "pca", "least_share": 0}, "BC"),
        (DRIVER, {"removal": "none"}, "BC"),
        (CHAIN, {"mediators": False}, "AC"),
    ],
)
def test_the_thesiss_steps_leave_a_false_edge(network, options, pair, null):
    def status(**given):
        return statuses(find_graph(simulate(network), PLAN, names="ABC", null=null, **given))[pair]

    assert status(**options) == "directed"
    assert status() in ("explained", "remnant")


def test_the_order_of_nodes_changes_nothing(null):
    signals = simulate(Network("ABC", [("A", "B", 0.0, 0.9), ("A", "C", 0.06, 0.85)]))
    first, *others = (
        find_graph(signals[:, order], PLAN, names=["ABC"[k] for k in order], null=null)
        for order in permutations(range(3))
    )
    assert statuses(first)["AB"] == "undirected"
    for other in others:
        pd.testing.assert_frame_equal(first.pairs, other.pairs, check_exact=True)


def test_a_loop_is_reported(null):
    loop = Network("ABC", [(a, b, 0.08, 0.75) for a, b in ("AB", "BC", "CA")])
    assert find_graph(simulate(loop), PLAN, names="ABC", null=null).cycles == [("A", "B", "C")]
    assert find_graph(simulate(CHAIN), PLAN, names="ABC", null=null).cycles == []


def test_a_shared_response_fools_the_white_null_only(null):
    signals = simulate(Network("ABCD"), active_gain=2)
    assert len(find_graph(signals, PLAN, null=null, removal="none").edges) == 6
    assert find_graph(signals, PLAN, null="shuffled", correction="holm").edges.empty


def test_holm_scales_the_least_p_by_the_number_of_pairs(null):
    signals = simulate(Network("ABCD"))
    plain, holm = (find_graph(signals, PLAN, null=null, correction=c) for c in ("none", "holm"))
    assert holm.pairs["p"].min() == pytest.approx(min(6 * plain.pairs["p"].min(), 1))


@pytest.mark.parametrize(
    ("part", "options", "message"),
    [
        (np.s_[:9], {}, "at least 10 trials; got 9"),
        (np.s_[:, :1], {}, "2 to 200 nodes"),
        ([0] * 12, {}, "all alike"),
        (np.s_[0], {}, "trials, nodes, samples"),
        (np.s_[:], {"names": "AAB"}, "repeated"),
        (np.s_[:], {"max_lag": 0.8}, "over half the active window, 500 ms"),
        (np.s_[:], {"removal": "regresion"}, "Did you mean"),
    ],
)
def test_refusals(part, options, message):
    with pytest.raises(InputError, match=message):
        find_graph(simulate(CHAIN)[part], PLAN, **options)
