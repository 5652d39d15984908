"""A scenario: a flight config, and the world and devices to run it against."""

import math
from pathlib import Path
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from flightsw.config import Config
from flightsw.config.orbit import Prior
from flightsw.config.section import Section
from flightsw.dynamics.servicer import ServicerOrbit
from flightsw.errors import InputError
from sim.budget.inputs import Budget
from sim.faults import Emulators, Fault
from sim.world.chance import Use, generator
from sim.world.disturbances import Disturbances
from sim.world.ephemeris import ephemeris
from sim.world.formation import initial_elements
from sim.world.light import Light
from sim.world.settings import MAX_DURATION_S, World

BUILT_IN = {
    path.stem: path for path in sorted(Path(__file__).with_name("scenarios").glob("*.toml"))
}

_PAPER_PRIOR = (1e-5, 1e-3, 1e-5, 1e-5, 1e-5, 1e-5)  # σ over the servicer's semi-major axis
_DEFAULT_TURNS = 10


class TimedCommand(Section):
    """A command that `sil` gives during the run."""

    at_s: float = Field(ge=0)
    """When it is given."""
    send: str = Field(min_length=1, max_length=2000)
    """The words that would follow `flightsw send RUN_DIR`, such as `spin 5`."""


class Scenario(Config):
    world: World = World()
    budget: Budget | None = None
    faults: tuple[Fault, ...] = ()
    commands: tuple[TimedCommand, ...] = Field((), max_length=10_000)
    emulators: Emulators = Emulators()

    def flight_config(self, seed: int, duration_s: float | None = None) -> Config:
        """All that the flight code may know, for a run of that length or the scenario's own."""
        known = {name: getattr(self, name) for name in Config.model_fields}
        if self.servicer and (disturbances := Disturbances(self, self.world, seed)).real:
            end_s = self.length_s(None, duration_s) + self.filter.step_s
            states = ephemeris(self.servicer, disturbances, seed, end_s)
            # A file's orbit gave the start alone, so its name and cautions do not describe these.
            update = {"states": states, "orbit_origin": None}
            known["servicer"] = self.servicer.model_copy(update=update)
        if self.world.draw_prior and self.servicer and self.world.target:
            orbit = ServicerOrbit(self.servicer)
            true_m = orbit.roe(0.0, initial_elements(self.servicer, self.world.target))
            sigma_m = np.array(self.world.prior_sigma_m or orbit.a_m * np.array(_PAPER_PRIOR))
            drawn_m = generator(seed, Use.PRIOR).normal(true_m, sigma_m)
            known["prior"] = Prior(roe_m=drawn_m.tolist(), sigma_m=sigma_m.tolist())
        if self.world.draw_brightness and self.brightness and self.world.target:
            true_cps = Light(self.world, self.budget).strengths[0] / self.brightness.range_m**2
            error = generator(seed, Use.BRIGHTNESS).normal(0.0, self.brightness.sigma)
            stated_cps = max(true_cps * math.exp(error), 1e-300)
            known["brightness"] = self.brightness.model_copy(update={"rate_cps": stated_cps})
        return Config(**known)

    def length_s(self, orbits: float | None = None, duration: float | None = None) -> float:
        """The length of a run: what the command line asks for, or else the scenario's own."""
        if orbits is None and duration is None:
            duration = self.world.duration_s
        if duration is None and self.servicer is not None:
            duration = (orbits or self.world.orbits) * ServicerOrbit(self.servicer).period_s
        if duration is None:
            if orbits is not None:
                raise InputError("--orbits: the scenario has no [servicer] orbit; give --duration")
            duration = _DEFAULT_TURNS * 360 / (abs(self.platform.rate_deg_s) or 360)
        if duration > MAX_DURATION_S:
            raise InputError(
                f"a run of {duration / 86400:.6g} days is too long: "
                f"the limit is {MAX_DURATION_S / 86400:.0f} days"
            )
        return duration

    @model_validator(mode="after")
    def _objects_are_placed(self) -> Self:
        named = [("world.target", self.world.target)] if self.world.target else []
        named += [(f"world.others.{k}", body) for k, body in enumerate(self.world.others, 1)]
        for name, body in named:
            if body.in_orbit and self.servicer is None:
                raise ValueError(f"{name} is in orbit: add a [servicer] table")
            if self.servicer is None:
                continue
            if not body.in_orbit:
                raise ValueError(f"{name}: with a [servicer], give roe_m, differences or elements")
            try:
                initial_elements(self.servicer, body)
            except ValueError as error:
                raise ValueError(f"{name}: {error}") from None
        return self

    @model_validator(mode="after")
    def _world_has_what_it_needs(self) -> Self:
        world = self.world
        for key in (
            "forces",
            "stars",
            "catalogue",
            "occultation",
            "draw_prior",
            "mounting_error_deg",
        ):
            if self.servicer is None and getattr(world, key) != getattr(World(), key):
                raise ValueError(f"world.{key} needs the servicer's orbit: add a [servicer] table")
        for key in ("sun_cps", "substorms"):
            if getattr(world, key) and not (self.servicer and self.servicer.epoch):
                raise ValueError(f"world.{key} needs servicer.epoch, to place the Sun")
        if self.budget and world.spectrum != World().spectrum:
            raise ValueError("world.spectrum and [budget] both give the spectrum: keep one")
        if world.forces.model == "real" and not (self.servicer and self.servicer.epoch):
            raise ValueError('world.forces.model = "real" needs a date: add servicer.epoch')
        for key in ("draw_prior", "draw_brightness"):
            if getattr(world, key) and world.target is None:
                raise ValueError(f"world.{key} needs a [world.target]")
        if world.draw_prior and self.prior is not None:
            raise ValueError("[prior] is given, so world.draw_prior must be false")
        return self

    @model_validator(mode="after")
    def _errors_match_detectors(self) -> Self:
        world, count = self.world, len(self.detectors)
        for key in ("elevation_errors_deg", "azimuth_errors_deg", "cone_errors_deg"):
            if (given := len(getattr(world, key))) not in (0, count):
                raise ValueError(f"world.{key} has {given} values for {count} detectors")
        if (highest := max(world.dead_detectors, default=0)) > count:
            raise ValueError(f"world.dead_detectors names detector {highest} of {count}")
        errors_deg = world.cone_errors_deg or (0.0,) * count
        for number, (detector, error) in enumerate(zip(self.detectors, errors_deg, strict=True), 1):
            if detector.half_cone_deg + error <= world.edge_width_deg / 2:
                raise ValueError(
                    f"world.edge_width_deg and cone_errors_deg leave detector {number} no cone"
                )
        return self
