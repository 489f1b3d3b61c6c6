import numpy as np
import pandas as pd
import pytest

from gradkit.analyse.evoked import NormativeModel, bennett_norms, read_norms, write_norms
from gradkit.sim import InputError
from gradkit.sim.activity.visual import VisualResponse

MODEL = bennett_norms()
TIMES = np.arange(250) / 500


def subjects(count, seed=0):
    return np.random.default_rng(seed).normal(MODEL.mean, MODEL.sd, (count, 4, 6, 2))


def test_updating_equals_fitting_everyone():
    people = subjects(12)
    model = NormativeModel.fit(people[:3])
    for person in people[3:]:
        model = model.update(person)
    assert model.subjects == 12
    np.testing.assert_allclose([model.mean, model.sd], [people.mean(0), people.std(0, ddof=1)])


@pytest.mark.parametrize(
    ("correction", "share"), [("sidak", 0.95), ("bonferroni", 0.951), ("none", 0.292)]
)
def test_the_share_of_normals_who_pass(correction, share):
    scores = [MODEL.score(each, correction=correction) for each in subjects(400)]
    passed = [each.normal for each in scores]
    assert np.mean(passed) == pytest.approx(share, abs=3 * np.sqrt(share * (1 - share) / 400))
    assert passed == [each.p >= 0.05 for each in scores]


def test_predictive_scores_hold_their_level_with_five_subjects():
    groups = subjects(6 * 100).reshape(100, 6, 4, 6, 2)
    plain, predictive = (
        np.mean(
            [NormativeModel.fit(g[1:]).score(g[0], predictive=on).peaks["p"] > 0.05 for g in groups]
        )
        for on in (False, True)
    )
    assert plain < 0.8
    assert predictive == pytest.approx(0.95, abs=0.015)


def test_a_late_peak_is_the_one_flagged():
    peaks = MODEL.mean[0].copy()
    peaks[2, 0] += 0.045
    score = MODEL.score(peaks, electrodes=["1"])
    assert score.peaks.loc[~score.peaks["normal"], "peak"].tolist() == [3]
    assert score.peaks["d2"][2] == pytest.approx((45 / 11.31) ** 2)


def test_labelling_ignores_scale_offset_and_further_extrema():
    wave = VisualResponse(MODEL.mean[1]).waveform(TIMES) + 0.5 * np.sin(400 * TIMES) * (
        TIMES < 0.03
    )
    found = MODEL.label(1e-6 * wave + 3e-5, TIMES, "2")
    np.testing.assert_allclose(found[:, 0], MODEL.mean[1, :, 0], atol=1e-3)
    np.testing.assert_allclose(np.diff(found[:, 1]), np.diff(MODEL.mean[1, :, 1]), rtol=0.06)


def test_a_saved_model_returns_and_a_newer_one_is_refused(tmp_path):
    path = tmp_path / "norms.json"
    write_norms(path, MODEL)
    again = read_norms(path)
    assert (again.electrodes, again.subjects, again.rms) == (MODEL.electrodes, 50, MODEL.rms)
    np.testing.assert_array_equal([again.mean, again.sd], [MODEL.mean, MODEL.sd])
    path.write_text(path.read_text().replace('"format_version": 1', '"format_version": 2'))
    with pytest.raises(InputError, match="newer"):
        read_norms(path)
    path.write_text("[1, 2]")
    with pytest.raises(InputError, match="not a model"):
        read_norms(path)


def test_a_table_of_subjects_in_any_order(tmp_path):
    people, path = subjects(5)[:, 0], tmp_path / "subjects.csv"
    rows = [(f"S{s}", k + 1, 1e3 * people[s, k, 0], people[s, k, 1]) for s, k in np.ndindex(5, 6)]
    table = pd.DataFrame(rows[::-1], columns=["Subject", "peak", "latency (ms)", "amplitude_uV"])
    table.to_csv(path, index=False)
    np.testing.assert_allclose(read_norms(path).mean[0], people.mean(0) * [1, 1e-6])
    table[1:].to_csv(path, index=False)
    with pytest.raises(InputError, match="S4 lacks peak 6"):
        read_norms(path)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: NormativeModel.fit(subjects(2)), "at least 3"),
        (lambda: NormativeModel.fit([MODEL.mean] * 4), "vary"),
        (lambda: MODEL.score(MODEL.mean[0]), "shape"),
        (lambda: MODEL.score(MODEL.mean, coverage=95), "between 0 and 1"),
        (lambda: MODEL.label(np.sin(20 * TIMES), TIMES, "1"), "6 alternating"),
        (lambda: MODEL.label(TIMES, TIMES, "1"), "6 alternating"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(InputError, match=message):
        call()
