from itertools import combinations
from xml.etree import ElementTree

import ezdxf
import numpy as np
import pytest

from gradkit.sim import InputError
from gradkit.sim import circuits as c
from gradkit.sim.circuits.masks import mask_outlines
from gradkit.sim.presets.singh_sensors import STRIPS

THESIS = c.FilmRules(max_width=0.018, max_length=0.05)
CASES = [
    (STRIPS["optpod2"], THESIS),
    (STRIPS["optpod2-dc"], THESIS),
    (STRIPS["optbig2"], c.FilmRules(track=2e-4, gap=1e-4, wafer_diameter=0.1, max_width=0.022)),
    (c.Strip(0.01, (9, -3), (0, 0.005, 0.02, 0.035)), c.FilmRules()),
    (c.Strip(0.01, (1, -3, 3, -1), tuple(0.005 * np.arange(8))), c.FilmRules()),
]


def area(polygon):
    x, y = polygon.T
    return (x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2


@pytest.mark.parametrize(("strip", "rules"), CASES)
def test_a_layout_is_balanced_and_keeps_its_rules(strip, rules):
    film = c.lay_out(strip, rules)
    assert abs(area(film.path) / area(film.spirals[0])) < 1e-9
    sensor = film.sensor()
    for n in range(len(strip.turns) - 1):
        assert abs(c.balance_integral(sensor, (0, 0, n))[0]) < 1e-9 * sensor.pickup_area * 0.05**n
    if len(strip.turns) > 2:
        assert c.imbalance(sensor, 1) < 1e-10

    metal = 1e-3 * np.vstack([shape for layer in mask_outlines(film).values() for shape in layer])
    assert np.ptp(metal, axis=0) == pytest.approx(film.size)
    assert film.size[0] <= (rules.max_width or 1) and film.size[1] <= (rules.max_length or 1)
    for layer in (film.spirals, film.links):
        runs = [
            (n, k, line[k : k + 2]) for n, line in enumerate(layer) for k in range(len(line) - 1)
        ]
        for (n, k, a), (m, j, b) in combinations(runs, 2):
            if n != m or j > k + 1:
                apart = np.maximum(a.min(0) - b.max(0), b.min(0) - a.max(0)).max()
                assert apart >= rules.pitch * (1 - 1e-9)
    for line, shape in zip(film.spirals, mask_outlines(film)["lower"], strict=True):
        length = abs(np.diff(line, axis=0)).sum() + rules.track
        assert abs(area(shape)) == pytest.approx(1e6 * length * rules.track, rel=1e-9)
        assert (abs(np.diff(shape, axis=0)).min(axis=1) < 1e-9).all()


def test_the_film_responds_as_its_design_does():
    strip = STRIPS["optpod2"]
    film = c.lay_out(strip)
    flux = [c.dipole_flux(each.sensor(), (0, 0, -0.055), (0, 1, 0)) for each in (strip, film)]
    assert flux[1] / flux[0] == pytest.approx(1, abs=0.01)
    assert 1.4e-6 < c.lay_out(strip, c.FilmRules(gap=150e-6)).inductance < film.inductance < 1.99e-6
    lower, upper = film.track_lengths
    assert lower == pytest.approx(3 * 2 * (3 * 0.018 + 0.04), rel=0.005)
    assert film.resistance == pytest.approx(3.5e-7 / 50e-6 * (lower / 300e-9 + upper / 400e-9))


@pytest.mark.parametrize(
    ("name", "rules", "message"),
    [
        ("optbig2", c.FilmRules(), "wafer_diameter"),
        ("optpod2", c.FilmRules(track=1e-3, gap=1e-3, pad=1e-3), "do not fit across"),
        ("optpod2", c.FilmRules(max_length=0.002), "max_length"),
    ],
)
def test_a_film_that_cannot_be_made_names_the_rule(name, rules, message):
    with pytest.raises(InputError, match=message):
        c.lay_out(STRIPS[name], rules)


def test_masks_read_back_in_millimetres(tmp_path):
    film = c.lay_out(STRIPS["optpod2"], THESIS)
    c.write_dxf(tmp_path / "f.dxf", film)
    c.write_svg(tmp_path / "f.svg", film)
    drawing, svg = ezdxf.readfile(tmp_path / "f.dxf"), ElementTree.parse(tmp_path / "f.svg")
    assert drawing.units == ezdxf.units.MM and not drawing.audit().has_errors
    for group, (layer, count) in zip(
        svg.getroot(), {"lower": 3, "upper": 6, "vias": 6}.items(), strict=True
    ):
        lines = drawing.modelspace().query(f'LWPOLYLINE[layer=="{layer.upper()}"]')
        assert (group.get("id"), len(lines)) == (layer, count)
        for line, polygon in zip(lines, group, strict=True):
            points = np.array([p.split(",") for p in polygon.get("points").split()], float)
            assert line.closed and np.allclose(line.get_points("xy"), points, atol=1e-6)
    assert svg.getroot().get("height") == "52.000000mm"
