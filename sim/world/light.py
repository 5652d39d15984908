"""How bright the target and the background are, and at what energies: as the scenario states,
or as its photon budget predicts."""

from typing import TYPE_CHECKING

import numpy as np

from flightsw.arrays import Array
from sim.budget.inputs import Budget
from sim.world.settings import World

if TYPE_CHECKING:
    from sim.budget.photons import Photons

_ALUMINIUM_KEV, _LINE_SIGMA_KEV = 1.487, 0.06
_MANGANESE_LINES = ((5.895, 0.88), (6.490, 0.12))  # Kα and Kβ, in keV, and their shares
_MANGANESE_SIGMA_KEV = 0.085  # 200 eV FWHM


class Light:
    def __init__(self, world: World, budget: Budget | None) -> None:
        self._world = world
        self._photons: Photons | None = None
        self.strengths = [body.rate_cps * body.range_m**2 for body in world.objects]
        """Each object's count rate at 1 m."""
        if budget is not None:
            from sim.budget.photons import predict  # slow to load

            self._photons = predict(budget)
            if world.target is not None:
                self.strengths[0] = self._photons.target_cps(1.0)

    def background_cps(self, half_cone_deg: float) -> float:
        if self._photons is None:
            return self._world.background_cps
        return self._photons.background_cps(half_cone_deg)

    def spectra(self, edges_kev: Array, half_cone_deg: float) -> tuple[Array, Array]:
        """The chance that a source's photon, and a background photon, falls in each bin."""
        if self._photons is None:
            own_kev, source, background = _stand_in(self._world.spectrum)
        else:
            own_kev, source = self._photons.edges_kev, self._photons.target_spectrum(1.0)
            background = self._photons.background_spectrum(half_cone_deg)
        return _rebinned(own_kev, source, edges_kev), _rebinned(own_kev, background, edges_kev)


def _stand_in(source: str) -> tuple[Array, Array, Array]:
    """Fe-55, or aluminium under 10 keV electrons, half line and half continuum; and the sky."""
    edges_kev = np.linspace(1.0, 30.0, 2901)
    energy_kev = (edges_kev[1:] + edges_kev[:-1]) / 2
    if source == "fe55":
        centres_kev, shares = np.transpose(_MANGANESE_LINES)
        lines = np.exp(-0.5 * ((energy_kev[:, None] - centres_kev) / _MANGANESE_SIGMA_KEV) ** 2)
        return edges_kev, lines @ shares, energy_kev**-1.4
    continuum = np.maximum(10.0 / energy_kev - 1, 0)
    line = np.exp(-0.5 * ((energy_kev - _ALUMINIUM_KEV) / _LINE_SIGMA_KEV) ** 2)
    return edges_kev, continuum / continuum.sum() + line / line.sum(), energy_kev**-1.4


def _rebinned(own_kev: Array, counts: Array, edges_kev: Array) -> Array:
    below = np.concatenate([[0.0], counts.cumsum()])
    return np.asarray(np.diff(np.interp(edges_kev, own_kev, below / (below[-1] or 1.0))))
