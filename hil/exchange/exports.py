"""A run in other tools' formats, as lines of text."""

import math
from collections.abc import Iterator
from itertools import chain, pairwise

import numpy as np
import structlog

from flightsw.arrays import Array
from flightsw.covariance import unpacked
from flightsw.dynamics import brouwer
from flightsw.dynamics.motion import dynamics_of
from flightsw.dynamics.servicer import ServicerOrbit, ServicerPath
from flightsw.errors import InputError
from flightsw.geometry import apply, direction
from flightsw.records import MISSING, Estimate, Heading, Quality, Readiness, Sample
from hil.ephemeris.orbit import roughness_left_out
from hil.exchange.oem import oem_lines
from hil.exchange.tdm import tdm_lines
from hil.files.settings import to_toml
from hil.runs.log import Log
from hil.runs.tally import forces_of

_NUDGE_M = 10.0  # the state is linear in the elements over this, and rounding is far below it


def config(log: Log) -> Iterator[str]:
    yield to_toml(log.config).rstrip()


def counts(log: Log) -> Iterator[str]:
    """A row has one time and one span. It is dated when its detectors were read, on average, with
    the angle carried to that time. A reading that covers another span is left empty."""
    detectors = range(1, len(log.config.detectors) + 1)
    yield ",".join(["t_s", "angle_deg", *(f"counts_{k}" for k in detectors)])
    row_s, before = -math.inf, None
    for sample, after in pairwise(chain(log.records(Sample), [None])):
        assert sample is not None
        step_s = sample.t_s - before.t_s if before else None
        used = [
            k
            for k, (count, span_s) in enumerate(zip(sample.counts, sample.span_s, strict=True))
            if count != MISSING
            and sample.readiness == Readiness.READY
            and (step_s is None or abs(span_s - step_s) < step_s / 2)
        ]
        t_s = sample.t_s + sum(sample.lag_s[k] for k in used) / max(len(used), 1)
        if t_s > row_s + 1e-5:
            angle_deg = math.degrees(_angle_at(t_s, sample, after, before))
            cells = (str(n) if k in used else "" for k, n in enumerate(sample.counts))
            angle = "" if math.isnan(angle_deg) else f"{angle_deg % 360:.12g}"
            yield f"{t_s:.14g},{angle},{','.join(cells)}"
            row_s = t_s
        before = sample


def _angle_at(t_s: float, sample: Sample, *neighbours: Sample | None) -> float:
    read_s = sample.t_s + sample.angle_lag_s
    if t_s == read_s:
        return sample.angle_rad
    for other in neighbours if t_s > read_s else reversed(neighbours):
        if other and not math.isnan(other.angle_rad):
            turned = math.remainder(other.angle_rad - sample.angle_rad, math.tau)
            if apart_s := other.t_s + other.angle_lag_s - read_s:
                return sample.angle_rad + turned * (t_s - read_s) / apart_s
    return math.nan


def oem(log: Log) -> Iterator[str]:
    orbit = _orbit(log, "an OEM")
    rows = [
        np.array([each.t_s, *each.roe_m, *each.roe_covariance_m2])
        for each in log.records(Estimate)
        if each.quality != Quality.SHAPE_ONLY
    ]
    if not rows:
        raise InputError(f"{log.path}: no ephemeris to export: the run never estimated a range")
    times_s, roe_m, triangles = np.split(np.array(rows), [1, 7], axis=1)

    def state(roe: Array) -> Array:
        return brouwer.to_state(orbit.target(times_s[:, 0], roe))

    changes = [state(roe_m + nudge) - state(roe_m - nudge) for nudge in _NUDGE_M * np.eye(6)]
    jacobian = np.stack(changes, axis=-1) / (2 * _NUDGE_M)
    covariances = jacobian @ unpacked(triangles) @ jacobian.swapaxes(1, 2)
    comments = [
        *_about(log),
        "Each state is the filter's estimate from the data up to its time, not smoothed.",
    ]
    if forces_of(log.config) == "real":
        sigma_m = log.config.forces.ephemeris_sigma_m
        sigma_m_s = sigma_m * orbit.mean_motion
        covariances += np.diag(np.repeat([sigma_m, sigma_m_s], 3) ** 2)
        comments += [
            f"The covariance includes {sigma_m:g} m and {sigma_m_s:.3g} m/s on each axis for the "
            "servicer's ephemeris.",
            "Take those variances away for the covariance relative to the servicer.",
        ]
        if rough := roughness_left_out(log.amended_config):
            comments.append(rough)
            structlog.get_logger().warning(rough)
        if missing := (~orbit.on_ephemeris(times_s[:, 0])).sum():
            comments.append(
                f"{missing} states lie outside any ephemeris, where the servicer's integrated "
                "path may be kilometres off. The covariance leaves that out."
            )
            structlog.get_logger().warning(comments[-1])
    else:
        comments += [
            "J2 is the only force modelled.",
            "The covariance is relative to the servicer, whose orbit is taken as exact.",
        ]
    return oem_lines(log.epoch, times_s[:, 0], state(roe_m), covariances, comments=comments)


def tdm(log: Log) -> Iterator[str]:
    orbit = _orbit(log, "a TDM")
    headings = sorted(log.records(Heading))
    if not headings:
        raise InputError(f"{log.path}: no angles to export: the run has no headings")
    times_s, az, el, sigma_az, sigma_el = np.array([each[:5] for each in headings]).T
    directions = apply(orbit.pose(times_s).platform.swapaxes(1, 2), direction(az, el))
    sigma_deg = np.degrees(np.median(np.hypot(sigma_az * np.cos(el), sigma_el)) / math.sqrt(2))
    comments = [
        *_about(log),
        f"Median one-sigma error on each axis: {sigma_deg:.2g} deg.",
        "That leaves out the error of the servicer's attitude.",
        "Not corrected for light time, aberration or an estimated mounting error.",
    ]
    return tdm_lines(log.epoch, times_s, directions, comments)


def _orbit(log: Log, product: str) -> ServicerPath:
    if log.config.servicer is None:
        raise InputError(f"{log.path}: {product} needs a run whose config has a [servicer] orbit")
    if log.config.filter.method == "paper":
        return ServicerOrbit(log.config.servicer, log.config.mounting)
    return dynamics_of(log.amended_config).servicer


def _about(log: Log) -> Iterator[str]:
    if log.config.name:
        yield f"Run: {log.config.name}"
    if log.config.servicer and log.config.servicer.epoch is None:
        undated = "The config has no servicer.epoch: times count from the run's wall-clock start."
        structlog.get_logger().warning(undated)
        yield undated
