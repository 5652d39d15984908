"""What CCSDS navigation messages in keyword = value notation share."""

import re
from datetime import UTC, datetime


def one_line(text: str) -> str:
    """Users' text as printable ASCII that cannot start a line of its own."""
    return re.sub(r"[^ -~]", "?", " ".join(text.split()))[:200]


def header(message: str, comments: list[str]) -> list[str]:
    return [
        f"CCSDS_{message}_VERS = 2.0",
        *(f"COMMENT {one_line(comment)}" for comment in comments),
        f"CREATION_DATE = {datetime.now(UTC):%Y-%m-%dT%H:%M:%S}",
        "ORIGINATOR = FLIGHTSW",
    ]
