from dataclasses import replace

import magpylib
import numpy as np
import pytest
from scipy import signal

from gradkit import sim
from gradkit.sim import noise
from gradkit.sim.geometry import rotations
from gradkit.sim.noise.spectra import shaped_noise

SILENT = noise.PowerLaw(0.0)


def probe(order=0, baseline=0.05, **options):
    sensor = sim.axial_gradiometer(order, baseline, 0.002)
    return sim.SensorArray(["A"], (0.01, 0.02, 0.04), (0, 0, 1), sensor, **options)


def alone(source, array=None, **options):
    environment = noise.Environment(SILENT, sources={"it": source}, **options)
    return noise.NoiseModel(probe() if array is None else array, environment)


def amplitude(wave, hertz):
    return 2 * np.mean(
        wave * np.exp(-2j * np.pi * hertz * np.arange(wave.shape[-1]) / 1e3), axis=-1
    )


@pytest.mark.parametrize(
    ("spectrum", "expected"),
    [
        (noise.PowerLaw(3e-14, 6.0), lambda f: 3e-14 * np.sqrt(1 + 6 / f)),
        (noise.MeasuredSpectrum([1, 1000], [1e-12, 1e-15]), lambda f: 1e-12 / f),
    ],
)
def test_sensor_noise_has_its_spectrum_in_the_channels_unit(spectrum, expected):
    record = noise.draw_noise(probe(gains=-2e9), noise.Environment(spectrum), 200_000)[0, 0]
    frequencies, power = signal.welch(record / 2e9, 1000, nperseg=2000)
    for low, high in ((3, 10), (10, 100), (100, 490)):
        band = (frequencies > low) & (frequencies < high)
        assert np.mean(power[band] / expected(frequencies[band]) ** 2) == pytest.approx(1, rel=0.08)


@pytest.mark.parametrize("samples", [2, 3])
def test_white_noise_has_full_variance_at_the_ends_of_the_spectrum(samples):
    drawn = shaped_noise(noise.PowerLaw(1.0), 50_000, samples, 2.0, np.random.default_rng(0))
    assert drawn.var() == pytest.approx(1, rel=0.02)


@pytest.mark.parametrize(("order", "baseline"), [(0, 0.05), (1, 0.05), (1, 0.1), (2, 0.05)])
def test_mains_reaches_a_gradiometer_as_magpylib_says(order, baseline):
    mains = noise.Mains(
        1e-9, position=(2, 1, -1), direction=(1, 0, 1), harmonics=(1, 0, 0.2), wander=0
    )
    wave = alone(mains, probe(order, baseline)).draw(1000)[0, 0]
    heights = np.outer(baseline * np.arange(order + 1), (0, 0, 1))
    field = magpylib.misc.Dipole(position=(2, 1, -1), moment=(1, 0, 1)).getB(heights).reshape(-1, 3)
    expected = abs(np.diff(field[:, 2], order)[0]) * 1e-9 / np.linalg.norm(field[0])
    found = abs(np.array([amplitude(wave, hertz) for hertz in (50, 100, 150)]))
    np.testing.assert_allclose(found / expected, [1, 0, 0.2], atol=1e-4)


def test_a_uniform_field_leaks_in_by_the_imbalance():
    sensor, across = sim.sensor_preset("aston"), noise.Mains(1.0, direction=(1, 0, 0))
    for imbalance in (0, 1e-4):
        array = sim.SensorArray(
            map(str, range(150)), (0, 0, 0), (0, 0, 1), sensor.idealised(), imbalance=imbalance
        )
        leak = np.sqrt(np.mean(alone(across, array).couplings["it"] ** 2))
        # Six windings of half the pick-up's area, each tilted by √(2σ) about any azimuth.
        assert leak == pytest.approx(np.sqrt(6 * imbalance) / 2, rel=0.2, abs=1e-12)


def test_averaging_keeps_the_display_but_not_the_mains():
    kept = alone(noise.Display(1.0)).draw(1000, epochs=60).mean(axis=0)[0]
    lost = alone(noise.Mains(1.0)).draw(1000, epochs=60).mean(axis=0)[0]
    assert abs(amplitude(kept, 110)) == pytest.approx(1)
    assert abs(amplitude(lost, 50)) < 0.35


def test_mains_sources_wander_in_step():
    sources = {"a": noise.Mains(1.0, wander=0.05), "b": noise.Mains(1.0, wander=0.05, phase=1.0)}
    model = noise.NoiseModel(probe(), noise.Environment(SILENT, sources=sources))
    a, b = (amplitude(model.draw(300_000, parts=[k]).reshape(-1, 1000), 50) for k in sources)
    assert np.angle(b / a) == pytest.approx(1, abs=0.01)
    assert np.angle(a[1:] / a[:-1]).std() / (2 * np.pi) == pytest.approx(0.05, rel=0.35)


def test_a_distant_dipole_has_its_spectrum_along_an_average_axis():
    source = noise.DistantDipole(noise.PowerLaw(1e-12), position=(30, 10, 5))
    record = alone(source, noise.with_references(probe())).draw(20_000)[0, 1:]
    assert record.std() / (1e-12 * np.sqrt(500)) == pytest.approx(1, rel=0.03)


def test_a_moving_dipole_follows_its_track():
    car = noise.MovingDipole((50, 20, -100), (7, -5, -1), (10, 0, 0), interval=5.0)
    model, along = alone(car), np.linspace(-60, 60, 2401)
    places = np.column_stack([-along, np.full_like(along, 5), np.ones_like(along)])
    expected = magpylib.misc.Dipole(moment=car.moment).getB(places)[:, 2]
    found = (model.couplings["it"] @ car.weights(along))[0]
    np.testing.assert_allclose(found, expected, atol=1e-3 * abs(expected).max())
    slow = noise.NoiseModel(probe(), model.environment, rate=20.0).draw(100_000)
    # Campbell's theorem: the variance is the rate of passes times each one's energy.
    assert slow.var() / (np.trapezoid(expected**2, along / 10) / 5) == pytest.approx(1, rel=0.2)


def test_vibration_is_the_array_moved_in_the_static_field():
    shake = noise.Vibration(12.0, tilt=1e-6, displacement=2e-6, gradient=1e-4)
    array = noise.with_references(probe(1), "tensor")
    centre, gradient = array.positions[0], 1e-4 * np.diag([-0.5, -0.5, 1])
    static = sim.UniformField(shake.static - gradient @ centre, gradient)
    turn = rotations([0, 1e-6, 0])
    turned = array.replace(
        positions=centre + (array.positions - centre) @ turn.T,
        normals=array.normals @ turn.T,
        x_axes=array.x_axes @ turn.T,
    )
    model = alone(shake, array)
    for column, moved in (
        (1, turned),
        (5, array.replace(positions=array.positions + np.array([0, 0, 2e-6]))),
    ):
        change = moved.response(static) - array.response(static)
        np.testing.assert_allclose(model.couplings["it"][:, column], change, atol=1e-16)
    expected = np.linalg.norm(model.couplings["it"][1])
    assert model.draw(100_000)[0, 1].std() / expected == pytest.approx(1, rel=0.1)


def test_tensor_references_read_the_field_and_its_gradient():
    array = noise.with_references(probe(), "tensor", baseline=0.1)
    gradient = np.array([[1.0, 2, 3], [2, 4, 5], [3, 5, -5]])
    found = array.response(sim.UniformField(gradient=gradient))
    np.testing.assert_allclose(found[1:4], gradient @ [0.01, 0.02, 0.19])
    np.testing.assert_allclose(found[4:], -0.1 * np.array([1, 4, 2, 3, 5]))
    record = noise.draw_noise(array, noise.Environment(noise.PowerLaw(1), noise.PowerLaw(10)), 2000)
    assert np.round(record[0].std(axis=1) / np.sqrt(500)).tolist() == [1, 10, 10, 10, 1, 1, 1, 1, 1]


def test_filters_are_butterworth_with_scatter():
    electronics = noise.Electronics(100.0, delay_sd=2e-4, gain_sd=0.02)
    hertz = np.array([5.0, 50, 100, 300])
    expected = signal.freqs(*signal.butter(4, 100, analog=True), hertz)[1]
    np.testing.assert_allclose(electronics.nominal(hertz), expected)
    array = sim.SensorArray(map(str, range(200)), (0, 0, 0), (0, 0, 1), sim.magnetometer(0.01))
    seen = amplitude(
        alone(noise.Mains(1.0, wander=0), array, electronics=electronics).draw(200)[0], 50
    )
    assert abs(seen).mean() == pytest.approx(abs(expected[1]), rel=0.01)
    assert abs(seen).std() == pytest.approx(0.02, rel=0.15)
    assert np.angle(seen / seen[0]).std() == pytest.approx(2 * np.pi * 50 * 2e-4, rel=0.15)
    in_turn = alone(
        noise.Mains(1.0, wander=0), array, electronics=noise.Electronics(sequential=True)
    )
    seen = amplitude(in_turn.draw(200)[0], 50)
    assert np.angle(seen[100] / seen[0]) == pytest.approx(2 * np.pi * 50 * 0.5e-3, rel=1e-3)


def test_the_budget_adds_up_and_the_converter_rounds_and_warns():
    adc = sim.Adc(8e-12, 6)
    environment = noise.Environment(
        noise.PowerLaw(2e-14),
        sources={"hum": noise.Mains(3e-12)},
        electronics=noise.Electronics(adc=adc),
    )
    budget = noise.noise_budget(noise.NoiseModel(probe(gains=5.0), environment), duration=30)
    expected = np.array([2e-14 * np.sqrt(500), 3e-12 / np.sqrt(2), adc.step / np.sqrt(12)])
    np.testing.assert_allclose(
        budget.rms(0, 500).iloc[0], [*expected, np.linalg.norm(expected)], rtol=0.03
    )
    with pytest.warns(sim.InputWarning, match="clips in A"):
        noise.draw_noise(probe(), replace(environment, sensor=noise.PowerLaw(1e-12)), 100)


def test_parts_add_up_and_depend_on_the_seed_alone():
    array = noise.with_references(probe(2, imbalance=1e-4))
    model = noise.NoiseModel(array, "unshielded", seed=3)
    whole = model.draw(100, epochs=3, seed=3)
    parts = sum(model.draw(100, epochs=3, seed=3, parts=[part]) for part in model.parts)
    np.testing.assert_allclose(parts, whole, atol=1e-22)
    np.testing.assert_array_equal(noise.draw_noise(array, "Aston", 100, epochs=3, seed=3), whole)
    assert not np.array_equal(model.draw(100, epochs=3, seed=4), whole)


def test_the_benchmark_has_the_published_levels():
    model = noise.NoiseModel(noise.with_references(sim.array_preset("aston")), "benchmark")
    epochs, truth = noise.simulate_response(model, epochs=4, seed=1)
    assert 300e-15 < model.draw(2000, parts=["sensor"])[0, :19].std() < 400e-15
    assert 12e-12 < model.draw(2000, parts=["mains"])[0, :19].std() < 28e-12
    assert abs(truth).max() / 500e-15 == pytest.approx(1, rel=0.01)
    assert abs(truth.mean(axis=1)).max() < 1e-4 * abs(truth).max()
    np.testing.assert_allclose(epochs - truth, model.draw(512, epochs=4, seed=1), atol=1e-22)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: noise.environment_preset("sheilded"), "Did you mean 'shielded'"),
        (lambda: noise.Mains(1e-9, position=(0, 0, 0)), "distance"),
        (lambda: noise.MovingDipole((0, 0, 1), (9, 0, 0), (1, 0, 0)), "at least 1 m"),
        (lambda: noise.MeasuredSpectrum([2, 2], [1, 1]), "rise"),
        (lambda: noise.draw_noise(probe(), "shielded", 10**10), "past the limit"),
        (
            lambda: noise.simulate_response(alone(noise.Mains(1.0)), samples=100),
            "outside the epoch",
        ),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(sim.InputError, match=message):
        call()
