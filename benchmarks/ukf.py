"""One UKF step with a heading under real forces, against filterpy on the same model and state."""

import time
from statistics import median

import numpy as np
from filterpy.kalman import MerweScaledSigmaPoints, UnscentedKalmanFilter

from flightsw.estimation.orbit.startup import Startup
from flightsw.estimation.orbit.ukf import ALPHA, EphemerisCache, LogScaleCoordinates, OrbitUkf
from flightsw.measurement.model import MeasurementModel
from flightsw.records import Heading
from flightsw.work import completed
from hil.files.settings import load_scenario
from hil.runs.navigation import navigate
from sim.world.stream import samples

STARTING_HEADINGS = 160


class Peer:
    """filterpy calls our dynamics and measurement once for each sigma point."""

    def __init__(self, model, ephemeris, ours):
        self.model, self.ephemeris = model, ephemeris
        self.t_s, self.coordinates = ours.t_s, ours.coordinates
        size = len(ours.filter.mean)
        self.points = MerweScaledSigmaPoints(size, ALPHA, 2.0, 0.0)
        self.ukf = UnscentedKalmanFilter(
            dim_x=size, dim_z=2, dt=0.0, hx=self.look, fx=self.move, points=self.points
        )
        self.ukf.x, self.ukf.P = ours.filter.mean.copy(), ours.filter.covariance

    def move(self, state, dt_s):
        return self.next_coordinates.state(self.moved(state, dt_s), state[6:])

    def moved(self, state, dt_s):
        target = self.coordinates.target(state)
        return self.model.motion.propagate(target, state[6:], self.t_s - dt_s, self.t_s)

    def look(self, state):
        return self.model.residuals(
            self.coordinates.target(state), state[6:], self.t_s, self.measured
        )[0]

    def step(self, t_s, measured):
        dt_s, self.t_s, self.measured = t_s - self.t_s, t_s, measured
        centre = self.moved(self.ukf.x, dt_s)
        self.next_coordinates = LogScaleCoordinates(self.ephemeris.pose(t_s).elements, centre)
        noise = self.next_coordinates.small_changes(self.ephemeris.impulse_jacobian(t_s))
        size_m, biases = self.next_coordinates.size_m, self.ukf.x[6:]
        sigma_m_s = self.model.motion.impulses(t_s - dt_s, t_s, 1, size_m, biases).sigma_m_s
        self.ukf.Q = np.pad(noise.T @ noise * (sigma_m_s @ sigma_m_s), (0, len(biases)))
        self.ukf.predict(dt=dt_s)
        self.coordinates = self.next_coordinates
        self.ukf.update(np.zeros(2), R=self.model.noise(measured))


def measure() -> list[tuple[str, float, str]]:
    scenario = load_scenario("case1-forces")
    config = scenario.flight_config(0, scenario.length_s(3, None))
    stream = samples(scenario, 0, scenario.length_s(3, None))
    headings = [r for r in navigate(config, stream) if isinstance(r, Heading)]

    model = MeasurementModel(config)
    ephemeris = EphemerisCache(model.servicer, config.filter.step_s)
    startup = Startup(config, model, config.prior)
    completed(startup.begin(headings[:STARTING_HEADINGS]))
    ours = OrbitUkf(model, ephemeris, startup.bank)
    peer = Peer(model, ephemeris, ours)
    ours_s, peer_s = [], []
    for heading in headings[STARTING_HEADINGS:]:
        t_s, measured = 60.0 * (heading.t_s // 60 + 1), model.measurements([heading])
        # What is worked out along the servicer's own path is common to both, and not timed.
        ephemeris.pose(t_s)
        model.motion.propagate(ephemeris.pose(t_s).elements, model.bias_sigmas, ours.t_s, t_s)
        began = time.perf_counter()
        ours.advance(t_s)
        ours.update(measured)
        between = time.perf_counter()
        peer.step(t_s, measured)
        ours_s.append(between - began)
        peer_s.append(time.perf_counter() - between)

    apart = abs(ours.filter.mean[0] - peer.ukf.x[0]) / np.sqrt(peer.ukf.P[0, 0])
    return [
        ("our step, µs", 1e6 * median(ours_s), ""),
        ("filterpy's step, µs", 1e6 * median(peer_s), ""),
        ("speed over filterpy", median(peer_s) / median(ours_s), "at least 5; aim 10"),
        ("their final ranges differ by, σ", float(apart), ""),
    ]
