"""Bench and ground. The names in `__all__` are the public Python interface (docs/python.md).
Every module is internal, in this package and in `flightsw`, `drivers` and `sim`."""

from importlib import import_module
from typing import TYPE_CHECKING

__all__ = ["InputError", "Navigator", "Run", "open_run", "replay", "simulate"]

if TYPE_CHECKING:
    from flightsw.errors import InputError
    from hil.api.flights import replay, simulate
    from hil.api.navigator import Navigator
    from hil.api.run import Run, open_run
else:
    _HOMES = {
        "InputError": "flightsw.errors",
        "Navigator": "hil.api.navigator",
        **dict.fromkeys(("Run", "open_run"), "hil.api.run"),
        **dict.fromkeys(("replay", "simulate"), "hil.api.flights"),
    }

    def __getattr__(name):
        """Loaded at first use: the command line must set up numpy before it is imported."""
        if name not in _HOMES:
            raise AttributeError(f"module 'hil' has no attribute {name!r}")
        return getattr(import_module(_HOMES[name]), name)

    def __dir__():
        return __all__
