import pandas as pd
import pytest

from gradkit import sim
from gradkit.optimise.grids import GridLimits, GridProblem
from gradkit.sim import Execution
from gradkit.sim import circuits as c
from gradkit.studies.kinds.grid import ReferenceSpec
from gradkit.studies.work.reproduce import select

PLANAR = """
kind = "planar-gradiometer"
search = "exhaustive"
width = "2.2 cm"
length = "8 cm"
max_coil_length = "4 cm"
max_turns = 4
step = "0.25 cm"
depth = "5 cm"
wire_radius = "25 um"
input_inductance = "2 uH"
current_noise = "20 pA"
"""
GRADIOMETER = """
kind = "gradiometer"
orders = [1]
width = "2 cm"
length = "5 cm"
max_turns = 1
depth = "4 cm"
squid = "dc"
builds = 20
confirmation_builds = 200
"""


def test_the_planar_study_writes_a_sensor_and_its_masks(run_study, tmp_path):
    results = run_study(PLANAR + '[film]\nwafer_diameter = "4 inch"')
    best = results["best"]
    assert (best["turns"], best["edges_m"]) == ([4, -2, 2], [0, 0.01, 0.0175, 0.0575, 0.06, 0.08])
    assert best["inductance_h"] == pytest.approx(2.25112e-6, rel=1e-5, abs=0)
    assert best["dipole_sensitivity_am"] == pytest.approx(7.84341e-9, rel=2e-4, abs=0)
    assert len(pd.read_csv(tmp_path / "out/candidates.csv")) == results["candidates"] == 2789
    for name in ("sensor", "film_sensor"):
        assert c.gradiometer_order(sim.read_sensor(tmp_path / f"out/{name}.toml")) == 2
    assert results["film"]["size_m"] == pytest.approx([0.022, 0.08], rel=1e-3)
    assert (tmp_path / "out/film.dxf").exists() and (tmp_path / "out/film.svg").exists()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PLANAR.replace('"8 cm"', '"6 mm"'), "What binds is 'length'"),
        (PLANAR.replace('current_noise = "20 pA"', ""), "both input_inductance and current_noise"),
        (PLANAR + "[film]", "wafer_diameter"),
        (GRADIOMETER + 'trials = 3\nmax_spread = "1 mm"', "What binds is 'max_spread'"),
        (GRADIOMETER + 'objectives = ["as-built"]', "needs an environment"),
        (GRADIOMETER + 'objectives = ["sprad"]', "Did you mean 'spread'"),
        (GRADIOMETER + 'sphere_depth = "3 cm"', "greater than depth"),
        (GRADIOMETER + 'tolerances.size = "10 mm"', "tolerances.size is too large"),
        (GRADIOMETER + 'environment.distance = "2 mm"', "twice the sensor's length"),
        (PLANAR.replace('"5 cm"', '"5 m"'), "key 'depth'"),
    ],
)
def test_bad_studies_are_refused(gradkit, tmp_path, text, message):
    (tmp_path / "study.toml").write_text(text)
    assert message in gradkit("run", "study.toml", status=2)


def test_a_front_is_written_extended_and_guarded(run_study, gradkit, tmp_path):
    text = (
        GRADIOMETER + 'objectives = ["as-built", "rejection"]\nmax_imbalance = 2e-3\ntrials = {}\n'
    )
    text += '[tolerances]\nsize = "10 um"\n[environment]\nfield = "1 pT/rtHz"\ndistance = "3 m"'
    run_study(text.format(4))
    results = run_study(text.format(10))
    assert results["resumed_trials"] == 8 and 0 < results["best"]["yield"] <= 1
    front = pd.read_csv(tmp_path / "out/front.csv")
    assert len(front) > 1 and front["as_built_sensitivity_am"].is_monotonic_increasing
    assert front["near_to_far"].is_monotonic_increasing
    last = sim.read_sensor(tmp_path / f"out/front/trial-{front['trial'].iloc[-1]}.toml")
    merit = c.figures_of_merit(last, c.squid_preset("dc"), c.Target(0.04))
    assert merit.near_to_far == pytest.approx(front["near_to_far"].iloc[-1])

    for name in ("results.json", "report.html"):
        (tmp_path / "out" / name).unlink()
    (tmp_path / "study.toml").write_text(text.format(10).replace('"4 cm"', '"3 cm"'))
    assert "different" in gradkit("run", "study.toml", "--out", "out", status=2)


def test_a_grid_goes_straight_into_a_calibration_study(run_study, tmp_path):
    shared = 'array = "aston-single"\nnoise = "50 fT"\nmethod = "plain"\n'
    adc = '[adc]\nfull_scale = "2 nT"'
    keys = 'sideways_sd = "0.25 mm"\nwires = 12\ntrials = 8\npolish = 0\n'
    grid = run_study(f'kind = "grid"\n{shared}{keys}{adc}', "grid")
    assert grid["improvement"]["simulated"] > 0.25
    assert grid["barnes_tolerances"]["predicted"]["position_rms_m"] < (
        0.99 * grid["predicted"]["position_rms_m"]
    )
    assert "wire length" in (tmp_path / "grid/rig.svg").read_text()
    keys = f'rig = "grid/rig.csv"\ncurrent = "{grid["grid"]["current_a"]} A"\nseed = 7\n'
    again = run_study(f'kind = "calibration"\n{shared}{keys}{adc}')
    assert again["predicted"] == pytest.approx(grid["predicted"], rel=1e-6)
    assert again["simulated"] == pytest.approx(grid["simulated"], rel=0.25)


def test_the_default_reference_keeps_the_least_spacing():
    limits = GridLimits(min_spacing=0.015)
    problem = GridProblem(
        array=sim.array_preset("aston-single"), noise=5e-14, adc=sim.Adc(2e-9), limits=limits
    )
    assert ReferenceSpec().build(problem, 10).x_span == pytest.approx(4 * 0.015)


def test_singhs_design_results_are_reproduced():
    labels = ("optimiser", "merit", "formulas", "film", "fig2.6", "fig2.9", "fig3.6", "fig3.7")
    chosen = select([f"singh1991-{label}" for label in labels])
    claims = [claim for each in chosen for claim in each.run(Execution()).claims]
    assert [claim.claim for claim in claims if claim.verdict == "differs"] == [
        "Fig. 3.7: the worst design over the best"
    ]
    assert sum(claim.verdict == "reproduced" for claim in claims) == 78
