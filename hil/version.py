"""The installed release."""

from functools import cache


@cache
def version() -> str:
    from importlib import metadata  # slow to import, and `--help` has no need of it

    return metadata.version("flightsw")
