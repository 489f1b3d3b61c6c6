import mne
import numpy as np
import pytest

from gradkit.analyse.cancel import Schedule, denoise
from gradkit.analyse.recordings import as_recording, read_recording
from gradkit.sim import InputError

KIT = "recordings/nyu_kit157_5s.sqd"
NAMES = ["A", "B", "bad", "R1", "R2", "eeg", "stim"]


def raw_and_truth(samples=6000, drift=0.0):
    rng = np.random.default_rng(0)
    own, x = rng.standard_normal((7, samples)), 10 * rng.standard_normal((2, samples))
    data = own + (1 + drift * np.sin(np.arange(samples) / 1500)) * (rng.uniform(1, 2, (7, 2)) @ x)
    data[3:5] = x
    info = mne.create_info(
        NAMES, 1000.0, ["mag", "grad", "mag", "ref_meg", "ref_meg", "eeg", "stim"]
    )
    info["bads"] = ["bad"]
    return mne.io.RawArray(1e-13 * data, info, first_samp=300, verbose="error"), 1e-13 * own[:2]


def static_share(recording):
    d, x = (recording.data[0, recording.pick(role)] for role in ("signal", "reference"))
    design = np.vstack([x / x.std(axis=1, keepdims=True), np.ones(x.shape[1])]).T
    return (
        1 - (d.T - design @ np.linalg.lstsq(design, d.T)[0]).var(axis=0).sum() / d.var(axis=1).sum()
    )


def test_raw_keeps_all_else_and_is_left_alone():
    raw, truth = raw_and_truth()
    raw.annotations.append(1.0, 0.1, "flash")
    before, result = raw.get_data(), denoise(raw)
    assert str(result.schedule) == "static regression"
    np.testing.assert_array_equal(raw.get_data(), before)
    np.testing.assert_array_equal(result.mne.get_data()[2:], before[2:])
    assert (result.mne.get_data()[:2] - truth).std() < 0.05 * truth.std()
    assert (result.mne.first_samp, result.mne.info["bads"]) == (300, ["bad"])
    assert list(result.mne.annotations.description) == ["flash"]
    assert not result.warnings


def test_the_default_follows_a_drifting_coupling_and_a_delay():
    raw, truth = raw_and_truth(drift=0.3)
    result = denoise(raw)
    assert result.schedule.algorithm == "local"
    static = denoise(raw, Schedule()).recording.data[0, :2]
    assert (result.recording.data[0, :2] - truth).std() < 0.2 * (static - truth).std()
    late = raw_and_truth()[0].apply_function(lambda x: np.roll(x, 1), "ref_meg")
    assert -1 in denoise(late).schedule.shifts


def test_a_long_recording_is_judged_on_a_sample():
    rng = np.random.default_rng(0)
    x = rng.standard_normal((1, 70_000))
    d = rng.standard_normal((26, 70_000)) + 5 * np.sin(np.arange(70_000) / 4000) * x
    result = denoise(as_recording(np.vstack([d, x]), rate=1e3, unit="fT", references=[26]))
    assert result.recording.data[0, :26].std() == pytest.approx(1e-15, rel=0.02, abs=0)


def test_bad_references_and_spans_are_not_learnt_from():
    raw, truth = raw_and_truth()
    data = np.vstack([raw.get_data(), np.full((1, 6000), np.nan), np.ones((1, 6000))])
    data[0, 2000:2100] += 1e-6
    info = mne.create_info([*NAMES, "R3", "R4"], 1e3, raw.get_channel_types() + ["ref_meg"] * 2)
    info["bads"] = ["R3"]
    raw = mne.io.RawArray(data, info, first_samp=300, verbose="error")
    result = denoise(raw.set_annotations(mne.Annotations(2.0, 0.1, "BAD_jump")))
    assert result.references == ("R1", "R2")
    assert "R4 is flat" in result.warnings[0]
    assert (result.recording.data[0, :2] - truth)[:, 2100:].std() < 0.05 * truth.std()


def test_epochs_stay_epochs_unless_the_schedule_filters_their_average():
    epochs = mne.make_fixed_length_epochs(raw_and_truth()[0], 0.5, verbose="error")
    assert denoise(epochs).mne.get_data().shape == (12, 7, 500)
    result = denoise(epochs, Schedule("rls", 500.0, order="average-then-filter"))
    assert (result.mne.nave, result.mne.ch_names) == (12, NAMES)
    assert result.mne.data[0].std() == pytest.approx(1e-13 / 12**0.5, rel=0.15, abs=0)


def test_a_schedule_is_fitted_to_the_recording_and_its_harm_is_told():
    schedule = Schedule("rls", 3.0, references=("R2", "X"), order="average-then-filter", rate=500)
    raw = raw_and_truth()[0].filter(None, 5, picks="ref_meg", verbose="error")
    result = denoise(raw, schedule)
    assert (result.references, result.schedule.time_constant) == (("R2",), 6)
    assert result.retention < 0.5
    assert all(part in " ".join(result.warnings) for part in ("X are not", "has none", "Only"))


def test_recordings_that_cannot_be_cleaned_say_why():
    raw = raw_and_truth()[0]
    for source, message in (
        (raw.copy().drop_channels(["R1", "R2"]), "no reference channels"),
        (raw.copy().apply_function(lambda x: 0 * x, "ref_meg"), "bad or flat"),
        (raw.copy().pick(["R1", "eeg"]), "no good MEG"),
        (raw.copy().apply_function(lambda x: x * np.nan, "A"), "NaNs"),
    ):
        with pytest.raises(InputError, match=message):
            denoise(source)


@pytest.mark.parametrize(
    "shape",
    [
        lambda t: np.sin(20 * np.pi * t) * np.exp(-((t / 0.05) ** 2) / 2),
        lambda t: 2 * np.exp(-((t / 0.015) ** 2) / 2) - np.exp(-((t / 0.03) ** 2) / 2),
        lambda t: np.exp(-((t / 0.02) ** 2) / 2),
    ],
)
def test_kit_loses_60_percent_of_its_variance_and_keeps_added_pulses(shared_data, shape):
    recording = read_recording(shared_data(KIT))
    rows, pulses = recording.pick(), np.zeros_like(recording.data)
    train = shape(recording.times[:, None] - np.arange(0.4, 4.8, 0.7)).sum(axis=1)
    pulses[0, rows] = 500e-15 * np.outer(np.cos(rows), train)
    clean, both = denoise(recording), denoise(recording.with_data(recording.data + pulses))
    left = (
        clean.recording.data[0, rows].var(axis=1).sum() / recording.data[0, rows].var(axis=1).sum()
    )
    assert clean.variance_removed == pytest.approx(1 - left)
    assert clean.variance_removed > 0.6
    assert clean.static_removed == pytest.approx(0.516, abs=5e-4)
    assert (
        0.98
        < np.sum((both.recording.data - clean.recording.data) * pulses) / np.sum(pulses**2)
        < 1.1
    )


@pytest.mark.parametrize(
    ("name", "span"),
    [("recordings/bti", slice(None)), (KIT, slice(1000)), (KIT, slice(2500, None))],
)
def test_never_worse_than_static_regression(shared_data, name, span):
    whole = read_recording(shared_data(name))
    rows = [*whole.pick(), *whole.pick("reference")]
    references = range(len(whole.pick()), len(rows))
    recording = as_recording(
        whole.data[0, rows, span], rate=whole.rate, unit="T", references=references
    )
    result = denoise(recording)
    assert result.variance_removed >= static_share(recording) - 1e-9
    assert result.retention >= min(0.98, result.static_pulses["retention"].iloc[0])
    assert ("bti" in name) <= any("too short" in each for each in result.warnings)
