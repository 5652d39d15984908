"""Holds docs/events.md to the events that the source raises, which are found by parsing it."""

import ast
from collections.abc import Iterator
from pathlib import Path

from flightsw.records import Condition
from hil.files.event_reference import EVENTS, event_reference

ROOT = Path(__file__).resolve().parents[3]
PASSED_ON = {  # calls whose name is given by one of the other calls
    ("cautions.py", "caution.name"),
    ("count_log.py", "name"),
    ("device.py", "name"),
    ("monitor.py", "name"),
}


def assignments(tree: ast.AST) -> Iterator[tuple[str, ast.expr]]:
    for node in ast.walk(tree):
        for target in node.targets if isinstance(node, ast.Assign) else ():
            if isinstance(target, ast.Tuple) and isinstance(node.value, ast.Tuple):
                yield from zip(map(ast.unparse, target.elts), node.value.elts, strict=False)
            else:
                yield ast.unparse(target), node.value


def texts(node: ast.expr, known: list[tuple[str, ast.expr]]) -> set[str]:
    """Every text that an expression can be."""
    match node:
        case ast.Constant(value=str(text)):
            return {text}
        case ast.IfExp():
            return texts(node.body, known) | texts(node.orelse, known)
        case ast.JoinedStr(values=[ast.Constant(value="device_"), _]):
            return {f"device_{condition.name.lower()}" for condition in Condition}
    name = ast.unparse(node)
    return {text for key, value in known if key == name for text in texts(value, known)}


def raisings(tree: ast.AST) -> Iterator[tuple[ast.expr, str]]:
    """The expressions for the name and the level, wherever an event is made."""
    for node in ast.walk(tree):
        match node:
            case ast.Call(func=ast.Name(id="Event"), args=[_, level, name, *_]):
                yield name, ast.unparse(level)
            case ast.Call(func=ast.Attribute(attr="note"), args=[*_, level, name, _]):
                yield name, ast.unparse(level)
            case ast.Call(func=ast.Name(id="Caution")):
                yield from ((k.value, "Level.WARNING") for k in node.keywords if k.arg == "name")
            case ast.Call(args=[ast.Tuple(elts=[name, _])]):
                if ast.unparse(node.func) == "self._notes.append":
                    yield name, "Level.WARNING"


def raised() -> Iterator[tuple[str, str]]:
    paths = [path for top in ("flightsw", "drivers", "hil") for path in (ROOT / top).rglob("*.py")]
    trees = {path: ast.parse(path.read_text("utf-8")) for path in paths}
    constants = [pair for tree in trees.values() for pair in assignments(tree) if pair[0].isupper()]
    for path, tree in trees.items():
        known = [*assignments(tree), *constants]
        for name, level in raisings(tree):
            if (path.name, ast.unparse(name)) not in PASSED_ON:
                names = texts(name, known)
                assert names, f"{path}, line {name.lineno}: cannot tell the event's name"
                yield from ((each, level) for each in names)


def test_the_page_is_current() -> None:
    assert (ROOT / "docs/events.md").read_text("utf-8") == event_reference(), "run `make docs`"


def test_the_page_lists_exactly_the_events_that_are_raised() -> None:
    entries = [entry for group in EVENTS.values() for entry in group]
    found = set(raised())
    assert sorted(entry.name for entry in entries) == sorted({name for name, _ in found})
    levels = {entry.name: entry.level for entry in entries}
    for name, level in found:
        if level.startswith("Level.") and " " not in level:
            assert level.removeprefix("Level.").lower() in levels[name], name
