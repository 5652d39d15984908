"""What one detector counts of the target and of the sky."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import ndtr

from flightsw.arrays import Array
from sim.budget import emission
from sim.budget.inputs import HIGHEST_KEV, LOWEST_KEV, Budget
from sim.budget.material import Material

BIN_KEV = 0.025
_BERYLLIUM_G_CM3, _SILICON_G_CM3 = 1.848, 2.329
_FANO_KEV = 0.115 * 3.65e-3  # silicon's Fano factor × its energy for an electron-hole pair
_FWHM_PER_SIGMA = math.sqrt(8 * math.log(2))


@dataclass(frozen=True)
class Photons:
    """Spectra are counts a second in each bin, before dead time."""

    edges_kev: Array
    continuum_s_sr_kev: Array  # as the target emits it, at the bins' centres
    lines_s_sr: tuple[emission.Line, ...]
    target_at_1m: Array
    sky_per_sr: Array
    instrument: Array
    window_per_sr: Array  # what the plasma's electrons would add if they reached the window

    @property
    def centres_kev(self) -> Array:
        return _centres(self.edges_kev)

    def target_spectrum(self, range_m: float) -> Array:
        return self.target_at_1m / range_m**2

    def background_spectrum(self, half_cone_deg: float) -> Array:
        return self.sky_per_sr * solid_angle_sr(half_cone_deg) + self.instrument

    def target_cps(self, range_m: float) -> float:
        return float(self.target_spectrum(range_m).sum())

    def background_cps(self, half_cone_deg: float) -> float:
        return float(self.background_spectrum(half_cone_deg).sum())


def solid_angle_sr(half_cone_deg: float) -> float:
    return math.tau * (1 - math.cos(math.radians(half_cone_deg)))


def _centres(edges: Array) -> Array:
    return (edges[:-1] + edges[1:]) / 2


def _sky_cm2_s_sr_kev(energy_kev: Array) -> Array:
    """The diffuse sky: Revnivtsev et al., A&A 444, 381 (2005), measured over 2-10 keV."""
    return 9.7 * energy_kev**-1.4


def _response_cm2(budget: Budget, energy_kev: Array, edges_kev: Array) -> Array:
    """For photons of each energy (rows), the effective area that falls in each bin."""
    silicon = Material("Si")
    window_g_cm2 = budget.window_um * 1e-4 * _BERYLLIUM_G_CM3
    silicon_g_cm2 = budget.thickness_um * 1e-4 * _SILICON_G_CM3
    passed = np.exp(-Material("Be").attenuation_cm2_g(energy_kev) * window_g_cm2)
    stopped = -np.expm1(-silicon.attenuation_cm2_g(energy_kev, "photo") * silicon_g_cm2)

    variance = (budget.resolution_ev / 1e3 / _FWHM_PER_SIGMA) ** 2 + _FANO_KEV * (energy_kev - 5.9)
    counted_from = np.maximum(edges_kev, budget.threshold_kev)
    response = np.empty((len(energy_kev), len(edges_kev) - 1))
    for row, kev, sigma_kev in zip(response, energy_kev, np.sqrt(variance), strict=True):
        row[:] = np.diff(ndtr((counted_from - kev) / sigma_kev))  # all at once would take 60 MB
    response *= (budget.detector_area_mm2 / 100 * passed * stopped)[:, None]
    return response


@lru_cache(maxsize=16)
def predict(budget: Budget) -> Photons:
    edges_kev = np.linspace(
        LOWEST_KEV, HIGHEST_KEV, round((HIGHEST_KEV - LOWEST_KEV) / BIN_KEV) + 1
    )
    energy_kev = _centres(edges_kev)
    plasma, material = budget.electrons, Material(budget.material)
    flux = emission.electron_flux_cm2_s(plasma)
    electrons_s_sr = flux * budget.target_area_m2 * 1e4 / (4 * math.pi)

    continuum = electrons_s_sr * emission.continuum(material, plasma.temperature_kev, energy_kev)
    lines = tuple(
        line._replace(photons=electrons_s_sr * line.photons)
        for line in emission.lines(material, plasma.temperature_kev)
    )
    response = _response_cm2(budget, energy_kev, edges_kev)
    target = BIN_KEV * continuum @ response
    if lines:
        line_response = _response_cm2(budget, np.array([x.energy_kev for x in lines]), edges_kev)
        target += np.array([line.photons for line in lines]) @ line_response

    # Half of what is born in the window heads inwards, and crosses nearly all of it.
    in_window = emission.continuum(
        Material("Be"), plasma.temperature_kev, energy_kev, absorbed=False
    )
    counted_kev = np.diff(np.maximum(edges_kev, budget.threshold_kev))
    return Photons(
        edges_kev,
        continuum,
        lines,
        target_at_1m=target / 100**2,
        sky_per_sr=BIN_KEV * _sky_cm2_s_sr_kev(energy_kev) @ response,
        instrument=budget.instrument_cps * counted_kev / counted_kev.sum(),
        window_per_sr=flux / math.pi / 2 * BIN_KEV * in_window @ response,
    )
