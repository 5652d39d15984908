"""The start-up fit: least squares for the shape at each range of a grid, then a finer grid.

The batch processor of Tapley, Schutz and Born, "Statistical Orbit Determination", section 4.6.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from flightsw.arrays import Array
from flightsw.config.orbit import Prior
from flightsw.estimation.orbit.bank import RangeBank, ShapeFrame
from flightsw.estimation.orbit.process_noise import RESIDUAL_MS, ArcNoise, whitening
from flightsw.geometry import apply, norm, separation
from flightsw.inflation import fit_inflation
from flightsw.measurement.model import MeasurementModel, Measurements
from flightsw.work import in_pieces, quietly

_COARSE_STEP = 0.7  # in log range
_WIDEST_STEP = 0.3
_FINE_NODES = 15
_NEGLIGIBLE = 9.0  # in log weight
_SHAPE = 5  # states


class RangePrior(NamedTuple):
    """The range as an earlier track left it."""

    t_s: float
    log_range: float
    sigma: float


class Fit(NamedTuple):
    bank: RangeBank
    chi2: float  # at the best range
    freedom: int

    @property
    def poor(self) -> bool:
        return self.chi2 > 2 * self.freedom + 40


class _Nodes(NamedTuple):
    states: Array
    information: Array  # of all but the range
    chi2: Array


class BatchFit:
    def __init__(
        self,
        model: MeasurementModel,
        measured: Measurements,
        prior: Prior | RangePrior | None,
        noise: ArcNoise,
    ) -> None:
        self._model, self._measured, self._prior = model, measured, prior
        self._epoch_s = float(measured.t_s[-1])
        self._frame = ShapeFrame(model, self._epoch_s, measured.axes[-1])
        self._whiten, self._noise = whitening(measured), noise
        self._node_ms = RESIDUAL_MS * len(measured.t_s) * (1 + _SHAPE + len(model.bias_sigmas))

        # With nothing else known, the target moves no faster than a few times what is usual on
        # this orbit, or than it is seen to.
        servicer = model.servicer
        swept = separation(measured.axes[1:, 2], measured.axes[:-1, 2]).sum()
        usual = max(servicer.fastest_rad_s, swept / (self._epoch_s - measured.t_s[0] + 1e-9))
        speed = (30 if isinstance(prior, Prior) else 2) * usual / servicer.mean_motion
        self._sigmas = np.concatenate([[1, 1, speed, speed, speed], model.bias_sigmas])

        if isinstance(prior, Prior):  # it holds at t = 0, and process noise has acted since
            size_m, n = math.hypot(*prior.roe_m), servicer.mean_motion
            impulses = model.motion.impulses(0.0, self._epoch_s, 1, size_m, 0 * model.bias_sigmas)
            impulse_m, elapsed_s = float(norm(impulses.sigma_m_s)) / n, abs(self._epoch_s)
            spread = np.array([2, 2 + math.sqrt(3) * n * elapsed_s, 1.6, 1.6, 0.7, 0.7])
            self._prior_sigma_m = np.hypot(prior.sigma_m, impulse_m * spread)

        if model.brightness:
            # The strength wanders away from its value at the epoch; its prior holds at t = 0.
            ago_s = self._epoch_s - np.append(measured.t_s, min(0, measured.t_s[0]))
            covariance = np.diag(np.append(measured.log_rate_variance, model.brightness.sigma**2))
            covariance += model.wander_per_s * np.minimum.outer(ago_s, ago_s)
            self._whiten_rates = np.linalg.inv(np.linalg.cholesky(covariance))
            self._sigmas[-1] = 1e3

    async def run(self, limits_m: tuple[float, float], previous: RangeBank | None) -> Fit | None:
        """None if no range gives a finite fit."""
        return await quietly(self._run(limits_m, previous))  # far ranges give impossible orbits

    async def _run(self, limits_m: tuple[float, float], previous: RangeBank | None) -> Fit | None:
        low, high = math.log(limits_m[0]), math.log(limits_m[1])
        # What angles and a prior on the elements say of range is linear in it, so taking every
        # metre as equally likely is the choice whose σ comes out right. A brightness or an
        # earlier track is a prior on its logarithm.
        by_metre = not (isinstance(self._prior, RangePrior) or self._model.brightness)
        known = self._carried_over(previous) if previous else None
        grid = np.linspace(low, high, 2 + int((high - low) / _COARSE_STEP))
        if known is not None and previous and previous.sigma_log_range < 0.08 and previous.resolved:
            centre, reach = known[:, 0].mean(), 0.01 + 8 * previous.sigma_log_range
            grid = np.linspace(centre - reach, centre + reach, _FINE_NODES)
        for _ in range(10):
            nodes = await self._solve(await self._guess(grid, known))
            if not np.isfinite(nodes.chi2).any():
                return None
            inflation = fit_inflation(float(nodes.chi2.min()), self._freedom())
            likelihood = -0.5 * (nodes.chi2 - nodes.chi2.min()) / inflation
            weight = likelihood + by_metre * grid
            standing = np.maximum(likelihood, weight - weight.max())
            likely = np.flatnonzero(standing > -_NEGLIGIBLE)
            finer = self._finer(grid, int(likely[0]), int(likely[-1]), low, high)
            if finer is None:
                break
            known = nodes.states[likely]
            grid = finer
        kept = standing > -1.5 * _NEGLIGIBLE
        covariance = inflation * np.linalg.inv(nodes.information[kept])
        covariance = np.pad(covariance, ((0, 0), (1, 0), (1, 0)))  # each range is exact
        states, likelihood = nodes.states[kept], likelihood[kept]
        bank = RangeBank(
            self._frame,
            states,
            covariance,
            likelihood,
            by_metre,
            inflation,
            (self._epoch_s,) * 2,
            self._noise.range_m,
            float(nodes.states[1, 0] - nodes.states[0, 0]),
            tuple(np.flatnonzero(np.isclose(states[:, :1], [low, high]).any(1)).tolist()),
        )
        return Fit(bank, float(nodes.chi2.min()), self._freedom())

    def _freedom(self) -> int:
        return max(len(self._measured.t_s) * (3 if self._model.brightness else 2) - _SHAPE, 1)

    @staticmethod
    def _finer(grid: Array, first: int, last: int, low: float, high: float) -> Array | None:
        """The next grid, or None if this one spans and resolves the likely ranges."""
        step, width = grid[1] - grid[0], grid[-1] - grid[0]
        begin = max(grid[first] - (width if first == 0 else step), low)
        end = min(grid[last] + (width if last == len(grid) - 1 else step), high)
        spanned = begin > grid[0] - 1e-9 and end < grid[-1] + 1e-9
        if (spanned and last - first >= 8 and step <= _WIDEST_STEP) or end - begin < 1e-7:
            return None
        return np.linspace(begin, end, max(_FINE_NODES, 2 + int((end - begin) / _WIDEST_STEP)))

    def _carried_over(self, bank: RangeBank) -> Array | None:
        """An earlier fit's states at this epoch, by rising range."""
        target, biases = bank.frame.target(bank.states)
        target = self._model.motion.propagate(target, biases, bank.frame.epoch_s, self._epoch_s)
        states = self._frame.states(target, biases)
        states = states[np.isfinite(states).all(1)]
        return states[np.argsort(states[:, 0])] if len(states) else None

    async def _guess(self, grid: Array, known: Array | None) -> Array:
        if known is None:
            rest = np.concatenate(await in_pieces(self._linear_guess, grid, self._node_ms))
        else:
            rest = np.stack(
                [np.interp(grid, known[:, 0], column) for column in known.T[1:]], axis=1
            )
        if self._model.brightness:
            rest[:, -1] = self._measured.log_rate[-1] + 2 * grid
        return np.column_stack([grid, rest])

    def _linear_guess(self, grid: Array) -> Array:
        """The distance of the target from each line of sight is nearly linear in the shape."""
        measured, at_rest = self._measured, np.pad(grid[:, None], ((0, 0), (0, len(self._sigmas))))

        def aside(target: Array, biases: Array) -> Array:
            relative = self._model.line_of_sight(target, biases, self._epoch_s, measured.pose)
            whitened = apply(self._whiten, apply(measured.axes, relative)[..., :2])
            return whitened.reshape(*whitened.shape[:-2], -1)

        value, jacobian = self._frame.linearise(aside, at_rest, first=1)
        scale = np.exp(-grid)[:, None, None]
        value, jacobian = np.nan_to_num(value[..., None] * scale), np.nan_to_num(jacobian * scale)
        jacobian[:, _SHAPE:] = 0
        normal = jacobian @ jacobian.swapaxes(1, 2) + np.diag(self._sigmas**-2)
        return np.asarray(-np.linalg.solve(normal, jacobian @ value)[..., 0])

    def _residuals(self, target: Array, biases: Array) -> Array:
        """Every residual over its σ, the priors on the orbit among them."""
        model, prior = self._model, self._prior
        residuals = model.residuals(target, biases, self._epoch_s, self._measured)
        parts = [apply(self._whiten, residuals[..., :2]).reshape(*target.shape[:-1], -1)]
        if model.brightness:
            rates = np.concatenate([residuals[..., 2], biases[..., -1:]], axis=-1)
            parts.append(rates @ self._whiten_rates.T)
        if isinstance(prior, Prior):
            roe_m = model.servicer.roe(
                0.0, model.motion.propagate(target, biases, self._epoch_s, 0.0)
            )
            parts.append((roe_m - prior.roe_m) / self._prior_sigma_m)
        elif prior:
            times = np.array([prior.t_s])
            then = model.line_of_sight(target, biases, self._epoch_s, model.servicer.pose(times))
            parts.append((0.5 * np.log((then * then).sum(-1)) - prior.log_range) / prior.sigma)
        return self._noise.discount(np.concatenate(parts, axis=-1))

    async def _solve(self, states: Array) -> _Nodes:
        """Gauss-Newton at all ranges at once; a step that makes things worse is cut back."""
        grid, states = states[:, 0], states[:, 1:].copy()
        count, size = states.shape
        weak = np.tile(self._sigmas**-2, (count, 1))
        weak[:, _SHAPE:] *= self._frame.bias_units(grid) ** 2
        information = weak[..., None] * np.eye(size)
        chi2, step = np.full(count, np.inf), np.zeros_like(states)
        active, linearise = (
            np.arange(count),
            partial(self._frame.linearise, self._residuals, first=1),
        )
        for round_ in range(25):
            trial = states[active] + step[active]
            whole = np.column_stack([grid[active], trial])
            pieces = await in_pieces(linearise, whole, self._node_ms)
            residual, jacobian = map(np.concatenate, zip(*pieces, strict=True))
            cost = (residual**2).sum(1) + (trial**2 * weak[active]).sum(1)
            better = (cost < chi2[active]) & np.isfinite(jacobian.sum((1, 2)))
            moved, worse = active[better], active[~better]
            residual, jacobian = residual[better], jacobian[better]
            states[moved], chi2[moved] = trial[better], cost[better]
            normal = jacobian @ jacobian.swapaxes(1, 2) * (1 + 1e-13 * np.eye(size))
            information[moved] = normal + weak[moved, None] * np.eye(size)
            gradient = apply(jacobian, residual) + states[moved] * weak[moved]
            step[moved] = -np.linalg.solve(information[moved], gradient[..., None])[..., 0]
            step[worse] /= 4

            gain = np.einsum("ki,kij,kj->k", step, information, step)
            hopeless = (chi2 - 3 * gain > chi2.min() + 100) & (round_ > 0)
            hopeless |= (chi2 > 30 * chi2.min() + 1000) & (round_ > 5)
            active = np.flatnonzero((gain > 0.02) & ~hopeless & np.isfinite(chi2))
            if not len(active):
                break
        return _Nodes(np.column_stack([grid, states]), information, chi2)
