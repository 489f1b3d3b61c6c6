import json
import tracemalloc

import mne
import numpy as np
import padasip
import pytest

from gradkit.analyse.cancel import (
    Canceller,
    Schedule,
    cancel,
    cancelled_averages,
    read_schedule,
    theory,
    write_schedule,
)
from gradkit.sim import InputError


def record(samples=1500, channels=3, references=3, seed=0):
    rng = np.random.default_rng(seed)
    x = (np.eye(references) + 0.4) @ rng.standard_normal((references, samples))
    own = rng.standard_normal((channels, samples))
    return own + 3 * rng.standard_normal((channels, references)) @ x, x, own


def streamed(schedule, d, x, edges=()):
    canceller = Canceller(schedule, len(d), len(x))
    parts = []
    for a, b in zip(np.hsplit(d, list(edges)), np.hsplit(x, list(edges)), strict=True):
        a, b = a.copy(), b.copy()
        parts.append(canceller.process(a, b))
        a[:], b[:] = np.nan, np.nan
    return np.hstack([*parts, canceller.flush()])


@pytest.mark.parametrize(
    ("schedule", "peer"),
    [
        (Schedule("lms", step=0.004), lambda: padasip.filters.FilterLMS(3, mu=0.008, w="zeros")),
        (
            Schedule("rls", 200.0, prior=0.1),
            lambda: padasip.filters.FilterRLS(3, mu=0.99, eps=0.1, w="zeros"),
        ),
    ],
)
def test_agreement_with_padasip(schedule, peer):
    d, x, _ = record(800)
    expected = [peer().run(row, x.T)[1] for row in d]
    np.testing.assert_allclose(streamed(schedule, d, x), expected, rtol=0, atol=1e-11)


@pytest.mark.parametrize("epochs", [1, 5])
def test_wiener_agrees_with_mne(epochs):
    d, x, _ = record()
    info = mne.create_info(6, 1000.0, ["mag"] * 3 + ["ref_meg"] * 3)
    data = 1e-12 * (np.vstack([d, x]) + 7).reshape(6, epochs, -1).swapaxes(0, 1)
    with mne.use_log_level("error"):
        source = mne.EpochsArray(data, info) if epochs > 1 else mne.io.RawArray(data[0], info)
        cleaned = mne.preprocessing.regress_artifact(source, "mag", picks_artifact="ref_meg")[0]
    expected, data = cleaned.get_data()[..., :3, :], data.squeeze()
    for schedule in [None, Schedule("wiener", 1500.0)][: 1 if epochs > 1 else 2]:
        found = cancel(data[..., :3, :], data[..., 3:, :], schedule)
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-24)


@pytest.mark.parametrize("algorithm", ["descent", "lms", "nlms"])
def test_updates_follow_the_thesis_sample_by_sample(algorithm):
    d, x, _ = record(300, channels=1)
    weights, expected = np.zeros(3), []
    for a, (dk, xk) in enumerate(zip(np.split(d[0], 3), np.hsplit(x, 3), strict=True), 1):
        r, p = xk @ xk.T / 100, xk @ dk / 100
        if algorithm != "lms" or a == 1:
            largest = np.linalg.eigvalsh(r)[-1]
        mu = 1 / ((4 if algorithm == "nlms" else 2) * 12 * a**0.5 * largest)
        for value, inputs in zip(dk, xk.T, strict=True):
            expected.append(value - weights @ inputs)
            weights += (
                2 * mu * (p - r @ weights if algorithm == "descent" else expected[-1] * inputs)
            )
    found = streamed(Schedule(algorithm, 12.0, growth=0.5, epoch=100), d, x)
    np.testing.assert_allclose(found[0], expected, atol=1e-10)


@pytest.mark.parametrize("algorithm", ["wiener", "descent", "lms", "nlms", "rls"])
@pytest.mark.parametrize("inputs", [{}, {"derivative": True, "shifts": (-3, 2)}])
def test_the_chunks_change_nothing(algorithm, inputs):
    d, x, _ = record(700)
    schedule = Schedule(algorithm, 90.0, growth=0.3, epoch=128, **inputs)
    whole = streamed(schedule, d, x)
    assert whole.shape == d.shape
    for edges in (range(1, 700), [0, 0, 5, 128, 128, 129, 640], range(37, 700, 37)):
        np.testing.assert_array_equal(streamed(schedule, d, x, edges), whole)


def test_shifted_and_derivative_references_absorb_delays():
    _, x, own = record(4000)
    for lag, inputs in ((2, {"shifts": (2,)}), (-2, {"shifts": (-2,)}), (1, {"derivative": True})):
        d = own + 10 * np.roll(x, lag, axis=1)
        assert cancel(d, x).var() > 50
        for schedule in (Schedule(**inputs), Schedule("rls", 2000.0, **inputs)):
            assert (cancel(d, x, schedule) - own)[:, 500:-2].var() < 0.05


def test_rls_is_stable_for_ten_million_samples_with_awkward_references():
    rng = np.random.default_rng(0)
    canceller = Canceller(Schedule("rls", 400.0, epoch=1_000_000), 1, 4)
    for _ in range(20):
        a, own = rng.standard_normal((2, 500_000))
        hum = np.sin(0.3 * np.arange(len(a)))
        x = np.array([1e60 * a, -3e-12 * a, np.zeros_like(a), 1e-40 * hum])
        output = canceller.process([own + 5 * a + 9 * hum], x)
    assert np.mean((output - own) ** 2) == pytest.approx(2 / 400, rel=0.15)


@pytest.mark.parametrize("event", ["flat", "all flat", "collinear", "glitch"])
def test_rls_rides_out_a_failing_reference(event):
    _, x, own = record(120_000, channels=1)
    failing = slice(1000, 110_000)
    if event == "collinear":
        x[2, failing] = x[0, failing] - x[1, failing]
    elif event != "glitch":
        x[0 if event == "all flat" else 2 :, failing] = 0
    d = own + x.sum(axis=0)
    if event == "glitch":
        x[2, 5000] = 1e12
    error = streamed(Schedule("rls", 200.0), d, x) - own
    assert abs(error).max() < (100 if event == "glitch" else 30)
    assert error[:, -5000:].var() < 0.03


@pytest.mark.parametrize("algorithm", ["static", "local", "wiener", "descent", "nlms"])
def test_collinear_and_flat_references_do_no_harm(algorithm):
    d, x, own = record(6000)
    awkward = np.vstack([x, x[0] + x[1], np.full(6000, 0.1)])
    error = cancel(
        d, awkward, Schedule(algorithm, 30.0 if algorithm in ("nlms", "descent") else 500.0)
    )
    assert (error - own)[:, -1000:].var() < 0.1


@pytest.mark.parametrize("algorithm", ["static", "local", "wiener", "rls"])
def test_masked_samples_teach_nothing(algorithm):
    d, x, _ = record()
    learn, schedule = abs(np.arange(1500) - 700) > 50, Schedule(algorithm, 300.0)
    clean, spoilt = (cancel(each, x, schedule, learn=learn) for each in (d, d + 1e4 * ~learn))
    np.testing.assert_allclose(spoilt[:, learn], clean[:, learn], atol=1e-8)


def test_local_regression_tracks_a_coupling_and_its_guard_spares_a_pulse():
    t = np.arange(20_000)
    x = np.array([np.sin(t / 300.0)])
    noise, pulse = np.cos(t / 3000.0) * x, np.exp(-(((t[None] - 9900) / 10) ** 2) / 2)
    guarded, open_window = (Schedule("local", 150.0, guard=guard) for guard in (70.0, 0.0))
    assert cancel(noise, x, guarded).var() < 0.002 * cancel(noise, x).var()
    assert cancel(pulse, x, guarded).max() > 0.995 > 0.93 > cancel(pulse, x, open_window).max()


def test_orders_of_work():
    d, x, _ = (each.reshape(3, 6, 250).swapaxes(0, 1) for each in record())
    first = cancelled_averages(d, x, Schedule(order="average-then-filter"))
    after = cancelled_averages(d, x, Schedule("rls", 100.0))
    expected = (
        (first[3], cancel(d[:4].mean(axis=0), x[:4].mean(axis=0))),
        (after[3], cancel(d, x, Schedule("rls", 100.0))[:4].mean(axis=0)),
    )
    for found, wanted in expected:
        np.testing.assert_allclose(found + d[:4].mean(axis=(0, 2))[:, None], wanted, atol=1e-10)


def test_a_stream_holds_no_history():
    d, x, _ = record(1000, channels=20)
    canceller = Canceller(Schedule("nlms", 50.0, shifts=(-2, 2)), 20, 3)
    canceller.process(d, x)
    tracemalloc.start()
    for _ in range(100):
        canceller.process(d, x)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * d.nbytes


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d, x: cancel(d, x, Schedule("lms", step=5.0)), "diverged"),
        (lambda d, x: cancel(d, x[:, 1:]), "Give signals as"),
        (lambda d, x: cancel(d, x * np.nan), "references hold NaN"),
        (lambda d, x: cancel(d[:, :4], x[:, :4]), "at least 5"),
        (lambda d, x: Canceller(Schedule(), 3, 3), "whole record"),
        (lambda d, x: Canceller(Schedule("rls", 9.0), 2, 3).process(d, x), "takes 2 channels"),
        (lambda d, x: Schedule("rls", 2.0), "more than 2 samples"),
        (lambda d, x: Schedule("nlms"), "needs a time constant"),
        (lambda d, x: Schedule("rsl", 9.0), "Did you mean 'rls'"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call(*record()[:2])


def test_schedule_files(tmp_path):
    path = tmp_path / "schedule.json"
    for schedule in (
        Schedule(),
        theory.thesis_schedule(shifts=(1, -1), references=("µ",), rate=1e3),
    ):
        write_schedule(path, schedule)
        assert read_schedule(path) == schedule
    assert schedule.at_rate(2e3).at(16) == pytest.approx(2 * 2 * schedule.time_constant)
    content = json.loads(path.read_text("utf-8"))
    for change, message in (
        ({"format_version": 2}, "newer"),
        ({"grwth": 1}, "Did you mean 'growth'"),
        ({"time_constant": "3 s"}, "numbers of samples"),
        ({"shifts": 3}, "schedule.json"),
        ({"references": [1]}, "needs a name"),
    ):
        path.write_text(json.dumps(content | change))
        with pytest.raises(InputError, match=message):
            read_schedule(path)
