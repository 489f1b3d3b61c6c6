import numpy as np
import pytest

from gradkit.analyse.evoked import decode_catalogue, encode_catalogue, trials_between
from gradkit.sim import InputError, InputWarning


def test_a_word_is_two_markers_round_twelve_bits_at_80_hz():
    channel = encode_catalogue([0], 140, 800, first=0b101000000110).reshape(14, 10)
    assert channel[:, 0].tolist() == [1, 1, -1, 1, -1, -1, -1, -1, -1, -1, 1, 1, -1, 1]
    assert not channel[:, 5:].any()


@pytest.mark.parametrize("rate", [320, 500, 678.17, 5000])
def test_codes_survive_noise_offset_stray_pulses_and_tape_speed(rate):
    onsets = np.round(rate * (0.5 + np.arange(20))).astype(int)
    channel = encode_catalogue(onsets, round(21 * rate), rate, first=2040)
    channel[onsets - round(0.03 * rate)] = 1
    channel[3] = 40
    noise = np.random.default_rng(0).normal(7, 0.3, len(channel))
    words = decode_catalogue(5 * channel + noise, 1.05 * rate)
    assert words["code"].tolist() == list(range(2040, 2060))
    assert words["sample"].tolist() == onsets.tolist()


def test_a_word_without_its_marker_is_left_out_with_a_warning():
    channel = encode_catalogue([0, 800, 1600], 2400, 800)
    channel[930:935] = -1
    with pytest.warns(InputWarning, match="1.00 s"):
        assert decode_catalogue(channel, 800)["code"].tolist() == [1, 3]


def test_trials_run_from_after_the_start_to_the_stop():
    assert np.flatnonzero(trials_between([1, 2, 3, 5, 6], 2, 5)).tolist() == [2, 3]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: encode_catalogue([0, 500], 1000, 500, first=4095), "ends at 4095"),
        (lambda: encode_catalogue([0, 50], 1000, 500), "94 or more apart"),
        (lambda: encode_catalogue([0], 50, 500), "needs 85 samples"),
        (lambda: encode_catalogue([0], 1000, 200), "at least 320"),
        (lambda: decode_catalogue(np.zeros(999), 500), "no catalogue code"),
        (lambda: trials_between([1, 2, 1], 0, 9), "reset"),
        (lambda: trials_between([1, 2], 2, 9), "from 1 to 2"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(InputError, match=message):
        call()
