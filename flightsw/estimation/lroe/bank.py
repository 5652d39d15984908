"""The whole filter: hypotheses over range, restarted on better linearisations until they settle."""

import math
from typing import NamedTuple

import numpy as np

from flightsw.arrays import Array
from flightsw.estimation.kalman import Innovation, SquareRootFilter
from flightsw.estimation.lroe.dynamics import Dynamics, Leg
from flightsw.estimation.lroe.elements import AT_EPOCH, FROM_STATE
from flightsw.estimation.lroe.hypothesis import Hypothesis, SlowErrors, extent_m, log_range_gradient
from flightsw.estimation.lroe.sighting import Sighting
from flightsw.geometry import norm, unit

NARROW_LOG_RANGE = 0.5
"""The σ of log-range over which one linearisation serves. Hypotheses stand twice this apart."""
KNOWN_LOG_RANGE = 0.1
"""Once the σ of log-range is below this, the hypotheses agree and one is kept."""
LEAST_WEIGHT = 1e-6
REFIT_GROWTH = 1.3
"""A refit is due whenever the sightings have grown by this factor."""
REFIT_ROUNDS = 6
SETTLED_SHAPE = 0.02
"""Refits end when the shape is known to this share of the orbit's size…"""
MOST_REFITTED = 500
"""…or after this many sightings, which bounds their memory and the time of each…"""
MOST_STRAYED = 0.1
"""…or once unmodelled forces may have moved the target this share of its range off the path."""


class Setup(NamedTuple):
    dynamics: Dynamics
    errors: SlowErrors
    range_limits_m: tuple[float, float]
    # Relative acceleration that the dynamics omit. Over n², for each metre of each element:
    model_error: tuple[float, ...] = (0.0,) * 6
    process_noise_m_s15: float = 0.0


class Belief(NamedTuple):
    """The elements at one epoch. Along the elements themselves, the covariance over their square
    is the variance of a logarithm, and may be far above 1."""

    elements: Array
    covariance: Array

    @property
    def sigma_log_range(self) -> float:
        gradient = log_range_gradient(self.elements)
        return math.sqrt(gradient @ self.covariance @ gradient)

    @property
    def sigma_shape(self) -> float:
        """What is left if range is given, as a share of the orbit's size."""
        unscale = np.eye(6) - np.outer(self.elements, log_range_gradient(self.elements))
        variance = np.trace(unscale @ self.covariance @ unscale.T)
        return math.sqrt(abs(variance) / (self.elements @ self.elements))


class Bank:
    """Where range is poorly known and yet matters (through a burn, a prior or curvature), one
    linearisation cannot span it, so several filters share it out and are weighed by their fit."""

    def __init__(self, setup: Setup, first: Sighting, prior: SquareRootFilter | None) -> None:
        """`prior` is on the elements at t = 0."""
        self._setup, self._dynamics = setup, setup.dynamics
        self.epoch_s = self._anchor_s = first.t_s
        self.starting = True
        self._first = first
        # The sightings since the anchor, while refits go on.
        self._history: list[tuple[Leg, Sighting]] | None = []
        self._refit_at = 1.0
        self._refit_until_s = -math.inf

        low, high = np.log(setup.range_limits_m).tolist()
        range_matters = prior is not None or self._dynamics.curved or self._dynamics.burns
        ranged = first.range_m is not None and setup.errors.log_range <= NARROW_LOG_RANGE
        if range_matters and not ranged:
            count = math.ceil((high - low) / (2 * NARROW_LOG_RANGE)) + 1
            spans = [(centre, NARROW_LOG_RANGE) for centre in np.linspace(low, high, count)]
        else:
            spans = [((low + high) / 2, (high - low) / math.sqrt(12))]
        at_rest = FROM_STATE[:, :3] @ first.axes[2]
        measured_m = first.range_m if ranged else None
        self._members = [
            self._fresh(at_rest * (measured_m or math.exp(span[0])), span) for span in spans
        ]
        self._weights = np.full(len(spans), 1 / len(spans))
        self._prior = None if prior is None else self._carried(prior)
        self._refit()

    @property
    def chi2(self) -> float:
        """Of everything taken so far, the prior included, in the likeliest hypothesis."""
        return self._members[self._weights.argmax()].chi2

    def update(self, sighting: Sighting) -> Innovation:
        """Returns the likeliest hypothesis's innovation."""
        self.coast(sighting.t_s)
        if self._history is not None:
            last_s = self._history[-1][1].t_s if self._history else self._anchor_s
            self._history.append((self._dynamics.leg(last_s, sighting.t_s), sighting))
        innovations = [member.see(sighting) for member in self._members]
        for member in self._members:
            member.recentre()
        likeliest = innovations[int(np.argmax([member.log_weight for member in self._members]))]
        if self._history is not None and len(self._history) >= self._refit_at:
            self._refit()
        else:
            self._reweigh()
        return likeliest

    def coast(self, t_s: float) -> None:
        """Moves the filter's own epoch."""
        leg, disturbance = self._dynamics.leg(self.epoch_s, t_s), self._disturbance()
        if len(leg.arcs) > 1:  # a burn reveals range over half an orbit: the estimate may move far
            self._refit_until_s = t_s + math.pi / self._dynamics.mean_motion
            self._keep_history()
        for member in self._members:
            member.advance(leg, disturbance)
        self.epoch_s = t_s

    def belief(self, t_s: float) -> Belief:
        """The hypotheses as one, merged as log-range and shape."""
        leg = self._dynamics.leg(self.epoch_s, t_s)
        before = np.array([member.nominal for member in self._members])
        elements, jacobian = leg.carry(before)
        roots = np.array([member.state.root[:, :6] for member in self._members])
        noise = (self._disturbance() * norm(before @ AT_EPOCH.T))[:, None, None] * leg.noise_root
        ranges_m = norm(elements @ AT_EPOCH.T)
        shapes, log_ranges = elements / ranges_m[:, None], np.log(ranges_m)
        shape, log_range = self._weights @ shapes, self._weights @ log_ranges
        shape /= extent_m(shape)
        apart = shapes - shape + np.outer(log_ranges - log_range, shape)
        within = np.concatenate([roots @ jacobian.swapaxes(-1, -2), noise], axis=1)
        rows = np.concatenate([within / ranges_m[:, None, None], apart[:, None]], axis=1)
        range_m = math.exp(log_range)
        rows = (rows * (range_m * np.sqrt(self._weights))[:, None, None]).reshape(-1, 6)
        return Belief(shape * range_m, rows.T @ rows)

    def directions(self, times_s: Array) -> Array:
        """Hill-frame unit vectors, for times within a fraction of an orbit of the first."""
        before = np.array([member.nominal for member in self._members])
        elements, _ = self._dynamics.leg(self.epoch_s, times_s[0]).carry(before)
        return unit(self._weights @ unit(self._dynamics.path(elements, times_s[0], times_s)))

    def _fresh(self, nominal: Array, log_range: tuple[float, float]) -> Hypothesis:
        return Hypothesis(self._dynamics, self._setup.errors, self._first.t_s, nominal, log_range)

    def _keep_history(self) -> None:
        """Unless refits are going on, they begin again from the filters as they now stand."""
        if self._history is None:
            self._history, self._anchor_s, self._refit_at = [], self.epoch_s, 1.0
            for member in self._members:
                member.anchor = member.about(member.nominal)

    def _disturbance(self) -> float:
        """One figure for all hypotheses, so that none is favoured for the noise it assumes."""
        log_ranges = [math.log(extent_m(member.nominal)) for member in self._members]
        range_m = math.exp(self._weights @ log_ranges)
        likeliest = self._members[self._weights.argmax()].nominal
        return self._omitted_m(likeliest * (range_m / extent_m(likeliest))) / range_m

    def _omitted_m(self, elements: Array) -> float:
        """The root of the unmodelled acceleration's spectral density, over n^1.5."""
        setup, dynamics = self._setup, self._dynamics
        size_m = math.hypot(*elements)
        # The first order of size over radius that the form leaves out.
        truncation_m = 3 * size_m * (size_m / dynamics.radius_m) ** (2 if dynamics.curved else 1)
        forces_m = setup.process_noise_m_s15 / dynamics.mean_motion**1.5
        return math.hypot(*(elements * setup.model_error), truncation_m, forces_m)

    def _carried(self, prior: SquareRootFilter) -> SquareRootFilter:
        leg = self._dynamics.leg(0.0, self._first.t_s)
        carried = SquareRootFilter(prior.mean, prior.root)
        noise = self._omitted_m(prior.mean) * np.concatenate([leg.noise_root, np.eye(6)])
        carried.predict_linear(*leg.carry(prior.mean), noise)
        return carried

    def _rewound(self, member: Hypothesis, nominal: Array) -> Hypothesis:
        """The hypothesis as it stood at the anchor, linearised about these elements."""
        if member.anchor is not None:
            rewound = member.anchor.about(nominal)
            rewound.anchor = member.anchor
            return rewound
        rewound = self._fresh(nominal, member.log_range)
        rewound.see(self._first)
        if self._prior is not None:
            rewound.believe(self._prior.mean, self._prior.root)
        return rewound

    def _refit(self) -> None:
        """Gauss-Newton: filter the history again about the latest estimate's path, and repeat."""
        assert self._history is not None
        back, disturbance = self._dynamics.leg(self.epoch_s, self._anchor_s), self._disturbance()
        for k, member in enumerate(self._members):
            for _ in range(REFIT_ROUNDS):
                member = self._rewound(member, back.carry(member.nominal)[0])
                for leg, sighting in self._history:
                    member.advance(leg, disturbance)
                    member.see(sighting)
                if member.recentre() < SETTLED_SHAPE:
                    break
            self._members[k] = member
        self._reweigh()
        self._refit_at = min(REFIT_GROWTH * len(self._history), MOST_REFITTED)
        belief = self.belief(self.epoch_s)
        shaped = belief.sigma_shape < SETTLED_SHAPE
        strayed = disturbance * np.linalg.norm(back.noise_root) > MOST_STRAYED
        spent = strayed or len(self._history) >= MOST_REFITTED
        self.starting &= not (shaped or spent)
        # Curvature tells so little of range that a slightly wrong linearisation outweighs it.
        faint = self._dynamics.curved and belief.sigma_log_range > SETTLED_SHAPE
        after_burn = self.epoch_s < self._refit_until_s
        if spent or (shaped and not faint and not after_burn):
            self._history = None
        if after_burn:
            self._keep_history()

    def _reweigh(self) -> None:
        if len(self._members) == 1:
            return
        log_weights = np.array([member.log_weight for member in self._members])
        weights = np.exp(log_weights - log_weights.max())
        self._keep(weights, LEAST_WEIGHT)
        if self.belief(self.epoch_s).sigma_log_range < KNOWN_LOG_RANGE:
            self._keep(self._weights, self._weights.max())

    def _keep(self, weights: Array, least: float) -> None:
        kept = np.flatnonzero(weights >= least)
        self._members = [self._members[k] for k in kept]
        self._weights = weights[kept] / weights[kept].sum()
