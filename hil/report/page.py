"""The page's HTML. Every string passes through `_text`, so users' words stay words."""

import base64
import html
import re
from collections.abc import Iterator, Sequence
from enum import IntEnum
from importlib.resources import files
from typing import NamedTuple

from matplotlib.figure import Figure

from hil.report import drawing
from hil.report.wording import cell
from hil.version import version


class Tone(IntEnum):
    NEUTRAL = 0
    GOOD = 1
    DOUBTFUL = 2
    BAD = 3


class Card(NamedTuple):
    question: str
    answer: str
    detail: str = ""
    tone: Tone = Tone.NEUTRAL


class Verdict(NamedTuple):
    headline: str
    tone: Tone
    cards: Sequence[Card]
    problems: Sequence[str]
    remarks: Sequence[str] = ()  # too slight to colour it
    cleared: Sequence[str] = ()  # warnings that no longer hold


class Plot(NamedTuple):
    figure: Figure
    caption: str


def _text(value: str) -> str:
    return html.escape(value.encode(errors="replace").decode())


class Page:
    def __init__(self, title: str, subtitle: str, verdict: Verdict) -> None:
        self._title, self._subtitle, self._verdict = title, subtitle, verdict
        self._sections: list[tuple[str, list[str]]] = []

    def section(self, title: str, *plots: Plot | None) -> None:
        """Opens a section; one that stays empty is left out."""
        self._sections.append((title, []))
        for plot in filter(None, plots):
            # As an image, an SVG can run no script and its ids cannot clash with another's.
            image = base64.b64encode(drawing.to_svg(plot.figure)).decode()
            self._add(
                f"<figure><figcaption>{_text(plot.caption)}</figcaption>"
                f'<img alt="{_text(title)}" src="data:image/svg+xml;base64,{image}"></figure>'
            )

    def note(self, text: str) -> None:
        self._add(f'<p class="note">{_text(text)}</p>')

    def table(self, header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
        def row(tag: str, values: Sequence[object]) -> str:
            return "<tr>" + "".join(f"<{tag}>{_text(cell(v))}</{tag}>" for v in values) + "</tr>"

        if rows:
            body = "\n".join(row("td", values) for values in rows)
            self._add(f'<div class="wide"><table>{row("th", header)}\n{body}</table></div>')

    def listing(self, label: str, text: str) -> None:
        self._add(f"<details><summary>{_text(label)}</summary><pre>{_text(text)}</pre></details>")

    def _add(self, markup: str) -> None:
        self._sections[-1][1].append(markup)

    def lines(self) -> Iterator[str]:
        yield '<!doctype html><html lang="en"><head><meta charset="utf-8">'
        yield '<meta name="viewport" content="width=device-width, initial-scale=1">'
        yield f"<title>{_text(self._title)}: {_text(self._verdict.headline)}</title>"
        yield f"<style>{files(__package__).joinpath('page.css').read_text('utf-8')}</style>"
        yield "</head><body><main>"
        subtitle = f"{self._subtitle} · flightsw {version()}"
        yield f"<header><h1>{_text(self._title)}</h1> {_text(subtitle)}</header>"
        yield from self._verdict_lines()
        sections = [(title, parts) for title, parts in self._sections if parts]
        yield "<nav>"
        yield from (f'<a href="#s{k}">{_text(title)}</a>' for k, (title, _) in enumerate(sections))
        yield "</nav>"
        for k, (title, parts) in enumerate(sections):
            yield f'<section id="s{k}"><h2>{_text(title)}</h2>'
            yield from parts
            yield "</section>"
        yield "<footer>To make this page again: flightsw report DIR</footer></main></body></html>"

    def _verdict_lines(self) -> Iterator[str]:
        headline, tone, cards, problems, remarks, cleared = self._verdict
        yield f'<section id="verdict" class="{tone.name.lower()}"><h2>{_text(headline)}</h2>'
        yield '<div class="cards">'
        for card in cards:
            detail = re.sub(r"(?<=\d) (?=(k?m|s|min|h|days)\b)", "&nbsp;", _text(card.detail))
            yield (
                f'<div class="card {card.tone.name.lower()}"><h3>{_text(card.question)}</h3>'
                f"<strong>{_text(card.answer)}</strong>{detail and f'<p>{detail}</p>'}</div>"
            )
        yield '</div><div class="problems">'
        if problems:
            yield "<h3>What went wrong</h3><ul>"
            yield from (f"<li>{_text(problem)}</li>" for problem in problems)
            yield "</ul>"
        else:
            calm = "No fault was recorded" if tone > Tone.GOOD else "Nothing went wrong"
            yield f"<h3>{calm}</h3>"
        if cleared:
            yield '<h3>Warnings that have cleared</h3><ul class="note">'
            yield from (f"<li>{_text(warning)}</li>" for warning in cleared)
            yield "</ul>"
        if remarks:
            yield f'<p class="note">Too little to matter: {_text(" ".join(remarks))}</p>'
        yield "</div></section>"
