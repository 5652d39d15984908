"""Commands during a run."""

from pydantic import Field

from flightsw.config.section import Section


class Uplink(Section):
    """Where `run` listens for commands. Only those signed with the run's key are taken."""

    enabled: bool = True
    """With false, nothing listens and no key is written."""
    port: int | None = Field(None, ge=1, le=65535)
    """The TCP port. Unset, it is any free one, which `send` finds beside the key."""
    address: str = Field("127.0.0.1", min_length=1, max_length=253)
    """The address to listen on."""
