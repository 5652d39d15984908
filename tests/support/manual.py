"""The manual's pages, and the code that they hold in fenced blocks and in their sentences."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]

_CODE = re.compile(r"^```(\w*)\n(.*?)^```$|`([^`]+)`", re.DOTALL | re.MULTILINE)
_QUOTED_COMMAND = re.compile(r"(flightsw|python -m|pytest|make|pip) ")


class Passage(NamedTuple):
    kind: str  # "command", "quoted" for a command within a sentence, or a block's language
    text: str


def passages(page: Path) -> Iterator[Passage]:
    """In reading order. A block that names no language is taken to hold commands."""
    for language, block, quoted in _CODE.findall(page.read_text("utf-8")):
        if quoted:
            if _QUOTED_COMMAND.match(text := " ".join(quoted.split())):
                yield Passage("quoted", text)
        elif language in ("", "sh", "bash", "bat"):
            if language == "bat":
                block = block.replace("\\", "/").replace(".venv/Scripts/", "")
            for line in block.replace("\\\n", " ").splitlines():
                if line.strip() and not line.startswith("#"):
                    yield Passage("command", line)
        else:
            yield Passage(language, block)


def anchors(page: Path) -> set[str]:
    prose = re.sub(r"(?ms)^```.*?^```$", "", page.read_text("utf-8"))
    titles = re.findall(r"^#+ (.*)", prose, re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}
