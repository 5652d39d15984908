"""Lines of text from a stream of bytes. No I/O."""

MAX_LINE = 512  # what is kept of a line that never ends


class Lines:
    """Cuts a stream into lines at CR or LF."""

    def __init__(self) -> None:
        self.rest = b""

    def feed(self, data: bytes) -> list[bytes]:
        *lines, rest = (self.rest + data).replace(b"\r", b"\n").split(b"\n")
        self.rest = rest[-MAX_LINE:]
        return [line[-MAX_LINE:] for line in lines if line]
