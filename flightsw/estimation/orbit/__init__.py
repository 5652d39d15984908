"""The relative orbit: a start-up fit over many ranges, then a UKF."""

from flightsw.estimation.orbit.estimator import OrbitEstimator

__all__ = ["OrbitEstimator"]
