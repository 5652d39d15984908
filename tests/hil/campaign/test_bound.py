import numpy as np
import pytest
from scipy.ndimage import label

from hil.campaign.bound import bound_seeds, pooled_pct, range_bound_pct
from hil.campaign.plan import Point, plan
from hil.files.settings import load_scenario
from sim.world.disturbances import Disturbances
from sim.world.sky import Sky
from sim.world.stream import blocks
from sim.world.truth import Truth

COARSE = ("loop.rate_hz=0.2", "world.start_angle_deg=10")


def bounds(name, orbits, *overrides):
    return range_bound_pct(plan(name, [*COARSE, *overrides], [], 1, (orbits, None))[0], 0)


def test_it_equals_the_fisher_information_of_whole_simulations():
    """Every reading's mean, differenced over whole simulations, with a strength known to 20%."""
    roe_m, sigma_m = np.array([-100.0, -3e4, 2e3, 1e3, 5e3, -2e3]), [50, 2e4, 2e3, 2e3, 3e3, 2e3]
    settings = [*COARSE, "world.edge_width_deg=2", "world.dead_time_us=0"]
    settings += [f"world.prior_sigma_m={sigma_m}", "brightness={rate_cps=400, range_m=30000}"]

    def simulate(change):
        more = [f"world.target.roe_m={(roe_m + change[:6]).tolist()}"]
        more += [f"world.target.rate_cps={400 * np.exp(change[6])}"]
        scenario = plan("geo", settings + more, [], 1, (None, 30000))[0].scenario
        means = [block.mean_counts for block in blocks(scenario, Sky(scenario, 0, 0), 30000)]
        range_m = np.linalg.norm(Truth(scenario, 0, 0).hill_m(30000.0))
        return np.append(np.concatenate(means), np.log(range_m))

    steps = np.array([0.1] * 6 + [1e-4])
    slopes = np.array([simulate(step) - simulate(-step) for step in np.diag(steps)]).T / (2 * steps)
    rows = slopes[:-1] / np.sqrt(simulate(np.zeros(7))[:-1, None])
    root = np.linalg.qr(np.vstack([rows, np.diag(1 / np.array([*sigma_m, 0.2]))]), mode="r")
    expected = 100 * np.linalg.norm(np.linalg.solve(root.T, slopes[-1]))
    point = plan("geo", settings, [], 1, (None, 30000))[0]
    assert range_bound_pct(point, 0)[-1] == pytest.approx(expected, rel=0.02)


@pytest.mark.slow
def test_in_the_real_world_it_equals_one_batch_over_every_unknown(monkeypatch):
    """Whole simulations again, with a column for each burn's error, each block's acceleration, each
    view's brightness and each knot of the attitude. Every one of them matters here."""
    end_s, roe_m = 36000.0, np.array([0.0, -290, 10, -10, 20, 15])
    burns = {9000: [0.001, 0, 0.003], 21000: [-0.002, 0.001, -0.003]}
    settings = ["loop.rate_hz=0.25", "world.edge_width_deg=2", "world.substorms.quiet=0.5"]
    settings += ["forces={burn_sigma=0.05, unmodelled_m_s15=6e-7, attitude_sigma_deg=0.15}"]
    # Stars would tell the attitude, which the bound leaves out.
    settings += ["forces.attitude_time_s=3000", "world.catalogue=none", "world.sun_cps=0"]
    listed = ", ".join(f"{{t_s={t_s}, dv_m_s={dv}}}" for t_s, dv in burns.items())
    settings += [f"servicer.manoeuvres=[{listed}]"]

    def point_at(change):
        class Chosen(Disturbances):
            def __init__(self, *args):
                super().__init__(*args)
                self.burn_errors_m_s = change[7:13].reshape(2, 3)

            def random_acceleration_m_s2(self, t_s):
                return change[13:73].reshape(20, 3)[int(t_s // 1800) % 20]

        monkeypatch.setattr("sim.world.truth.Disturbances", Chosen)
        more = [
            f"world.target.roe_m={(roe_m + change[:6]).tolist()}",
            f"world.target.area_to_mass_m2_kg={0.028 + change[6]}",
            f"world.mounting_error_deg={change[73:76].tolist()}",
            f"budget.target_area_m2={10 + 10 * change[76]}",
        ]
        return plan("inspection", settings + more, [], 1, (None, end_s))[0]

    def simulate(change):
        scenario = point_at(change).scenario
        sky = Sky(scenario, 0, 0)
        means = np.concatenate([block.mean_counts for block in blocks(scenario, sky, end_s)])
        return np.append(means.T, np.log(np.linalg.norm(sky.truth.hill_m(end_s))))

    steps = np.array([1e-2] * 6 + [1e-5] + [1e-6] * 6 + [1e-9] * 60 + [1e-3] * 3 + [1e-3])
    means = simulate(np.zeros(77))
    slopes = np.array([simulate(step) - means for step in np.diag(steps)]).T / steps
    views, count = label(slopes[:-1, 76] > 1e-6)
    rows = (slopes[:-1] / np.sqrt(means[:-1, None]))[views > 0]
    t_s, knots_s = np.tile(np.arange(2, end_s, 4), 6)[views > 0], np.linspace(0, end_s, 241)
    tents = np.maximum(1 - np.abs(t_s[:, None] - knots_s) / 150, 0)
    wander = 0.15 * tents @ np.linalg.cholesky(np.exp(-np.abs(knots_s[:, None] - knots_s) / 3000))
    burn_sigmas = np.repeat(0.05 * np.linalg.norm(list(burns.values()), axis=1), 3)
    sigmas = np.array([*[1e6] * 6, 0.03, *burn_sigmas, *[6e-7 / 1800**0.5] * 60])
    whitened = np.hstack(
        [
            rows[:, :73] * sigmas,
            *(rows[:, [k]] * wander for k in (73, 74, 75)),
            1e3 * rows[:, [76]] * np.eye(count)[views[views > 0] - 1],
        ]
    )
    root = np.linalg.qr(np.vstack([whitened, np.eye(whitened.shape[1])]), mode="r")
    gradient = np.pad(slopes[-1, :73] * sigmas, (0, len(root) - 73))
    expected = 100 * np.linalg.norm(np.linalg.solve(root.T, gradient))
    assert range_bound_pct(point_at(np.zeros(77)), 0)[-1] == pytest.approx(expected, rel=0.03)


def test_a_lone_burn_gives_the_range_as_well_as_its_size_is_known():
    """With headings all but exact, the scale of the path is the scale of the burn."""
    close = ("world.target.roe_m=[0, -300, 20, 0, 30, 0]", "world.target.range_m=300")
    burn = "servicer.manoeuvres=[{t_s=9000, dv_m_s=[0.01, 0, 0.01]}]"
    settings = (*close, burn, "world.draw_prior=false", "forces.burn_sigma=0.05")
    assert bounds("geo", 0.4, *settings)[-1] == pytest.approx(5.0, rel=0.1)


def test_in_the_dark_it_grows_as_the_random_acceleration_s_integral():
    """Over a short time, a white acceleration q moves a craft by q √(t³/3)."""
    known = ("world.draw_prior=true", f"world.prior_sigma_m={[1e-6] * 6}", "servicer.manoeuvres=[]")
    quiet = (
        "world.target.rate_cps=0",
        "forces={area_to_mass_sigma_m2_kg=0, unmodelled_m_s15=1e-6}",
    )
    point = plan("hold", [*COARSE, *known, *quiet], [], 1, (None, 3600.0))[0]
    range_m = np.linalg.norm(Truth(point.scenario, 0, 0).hill_m(3600.0))
    expected_m = 1e-6 * (3600**3 / 3) ** 0.5
    assert range_bound_pct(point, 0)[-1] == pytest.approx(100 * expected_m / range_m, rel=0.07)


def test_a_campaign_s_bound_is_the_rms_over_its_first_seeds():
    steady, stormy = (Point({}, load_scenario(name), 1.0) for name in ("case1", "inspection"))
    counts = [len(bound_seeds(range(7, 7 + runs), steady)) for runs in (1, 4, 50, 999)]
    assert counts == [1, 2, 17, 20] and bound_seeds(range(50), stormy) == range(50)
    assert pooled_pct([[None, 1.0], [], [3.0, 7.0]]) == [None, 5.0]
    assert pooled_pct([[], []]) == []


def test_with_no_photons_it_is_the_prior():
    prior = "world.prior_sigma_m=[1e-3, 300, 1e-3, 1e-3, 1e-3, 1e-3]"
    dark = bounds(
        "geo", 0.1, "world.target.roe_m=[0, -3e4, 0, 0, 0, 0]", prior, "world.target.rate_cps=0"
    )
    assert dark[-1] == pytest.approx(1.0, rel=1e-3)


def test_four_times_the_photons_halve_it():
    free = ("world.draw_prior=false", "world.dead_time_us=0")
    faint = bounds("case1", 1, *free)[-1]
    bright = bounds("case1", 1, *free, "world.target.rate_cps=1600", "world.background_cps=8")[-1]
    assert bright == pytest.approx(faint / 2, rel=1e-3)


def test_whatever_is_unknown_or_unseen_raises_it():
    plain = bounds("case1", 1)[-1]
    for setting in (
        "filter.mounting_sigma_deg=0.2",
        "world.outages=[{start_s=20000, duration_s=20000}]",
        "world.target.manoeuvres=[{t_s=30000, dv_m_s=[0, 0, 0]}]",
        "detection.signal=on-off",
    ):
        assert bounds("case1", 1, setting)[-1] > 1.05 * plain, setting


def test_there_is_none_where_range_is_unobservable_or_meaningless():
    near = ("world.target.roe_m=[0, -30, 2, 1, 5, 0]", "world.target.range_m=30")
    assert bounds("geo", 0.2, *near, "world.draw_prior=false")[-1] is None
    assert bounds("empty", 0.1) == bounds("bench", None) == []
