"""A scenario's timed commands."""

from contextlib import suppress
from pathlib import Path

from flightsw.amendments import Amendments
from flightsw.commands import Refusal
from flightsw.config import Config
from flightsw.errors import InputError
from flightsw.records import Action, Command
from hil.uplink.words import parse, words_of
from sim.scenario import Scenario


def scripted(scenario: Scenario, source: str) -> list[Command]:
    """In order of time. `source` is the scenario's file, beside which its other files lie."""
    commands = []
    for number, timed in enumerate(scenario.commands, 1):

        def situation(at_s: float = timed.at_s) -> tuple[Config, float]:
            return Config(servicer=scenario.servicer, forces=scenario.forces), at_s

        try:
            given = parse(words_of(timed.send), situation, Path(source).parent)
        except InputError as error:
            raise InputError(f"{source}: commands.{number}.send: {error}") from None
        commands += [each._replace(t_s=timed.at_s) for each in given]
    return sorted(commands, key=lambda each: each.t_s)


def world_and_config(
    scenario: Scenario, commands: list[Command], seed: int, duration_s: float
) -> tuple[Scenario, Config]:
    """The world's servicer makes the commanded burns. The flight code's config lacks them."""
    config: Config = scenario
    for given in commands:
        if given.action in (Action.BURN, Action.BURN_AT):
            with suppress(Refusal):  # as it will be in the run
                config = Amendments().apply(config, given).config
    world = scenario.model_copy(update={"servicer": config.servicer})
    config = world.flight_config(seed, duration_s)
    if config.servicer and scenario.servicer:
        told = config.servicer.model_copy(update={"manoeuvres": scenario.servicer.manoeuvres})
        config = config.model_copy(update={"servicer": told})
    return world, config
