"""Writing results without losing earlier ones."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from flightsw.errors import InputError

# The files by which a folder of results is known. A user's own orbit.csv does not make a fusion.
_KINDS = {
    "a campaign": ("campaign.json",),
    "a run": ("telemetry.bin",),
    "a fusion": ("orbit.csv", "summary.json"),
}


def require_free(out: Path, names: Iterable[str], overwrite: bool) -> None:
    if out.exists() and not out.is_dir():
        raise InputError(f"{out}: a file, not a folder")
    names = list(names)
    kind = next((k for k, marks in _KINDS.items() if all((out / m).exists() for m in marks)), None)
    if kind and _KINDS[kind][0] not in names:
        raise InputError(
            f"{out} holds {kind}, whose files these would mix with: choose another folder"
        )
    if not overwrite and (held := [name for name in names if (out / name).exists()]):
        raise InputError(
            f"{out} already holds {held[0]}: choose another folder, or add --overwrite"
        )


def claim_folder(out: Path, names: Iterable[str], overwrite: bool) -> None:
    """Makes the folder ready for files of these names. Any others in it are left alone."""
    names = list(names)
    require_free(out, names, overwrite)
    out.mkdir(parents=True, exist_ok=True)
    for name in names:
        (out / name).unlink(missing_ok=True)


@contextmanager
def new_file(path: Path, overwrite: bool) -> Iterator[Path]:
    """Yields an empty file to write, which takes the name `path` if all goes well."""
    if path.is_dir():
        raise InputError(f"{path}: a folder, not a file")
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: not an ordinary file")
    if path.exists() and not overwrite:
        raise InputError(f"{path} already exists: choose another name, or add --overwrite")
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{os.getpid()}.partial.{path.name[-100:]}")
    try:
        partial.touch()
        yield partial
        partial.replace(path)
    except OSError as error:
        if error.filename != str(partial):
            raise
        raise OSError(error.errno, error.strerror, str(path)) from error
    finally:
        with suppress(OSError):
            partial.unlink()


def write_lines(path: Path, lines: Iterable[str], overwrite: bool) -> None:
    with (
        new_file(path, overwrite) as partial,
        partial.open("w", encoding="utf-8", newline="\n") as file,
    ):
        file.writelines(f"{line}\n" for line in lines)
