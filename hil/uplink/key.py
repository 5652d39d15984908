"""The file in a run's folder that says where the run listens, and holds its key."""

import json
import os
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from flightsw.errors import DeviceError, InputError
from hil.runs.folder import KEY
from hil.runs.log import TELEMETRY


class Access(NamedTuple):
    address: str
    port: int
    key: bytes


def write_key(folder: Path, access: Access) -> bool:
    """Returns whether the file system keeps other users from reading it."""
    descriptor, name = tempfile.mkstemp(prefix=".key-", dir=folder)  # for its owner alone
    with os.fdopen(descriptor, "w") as file:
        print(json.dumps(access._asdict() | {"key": access.key.hex()}), file=file)
    path = Path(name).replace(folder / KEY)
    return sys.platform == "win32" or not path.stat().st_mode & 0o077


def read_key(folder: Path) -> Access:
    path = folder / KEY
    if not folder.is_dir():
        raise InputError(f"{folder}: no such run folder")
    if not path.is_file():
        if not (folder / TELEMETRY).exists():
            raise InputError(f"{folder}: not a run folder: it holds no {TELEMETRY}")
        raise DeviceError(f"{folder}: the run is not going, or has uplink.enabled = false")
    try:
        with path.open() as file:
            fields = json.loads(file.read(4096))
        access = Access(str(fields["address"]), int(fields["port"]), bytes.fromhex(fields["key"]))
    except PermissionError:
        raise InputError(f"{path}: only a user who can read this key may send commands") from None
    except (ValueError, TypeError, KeyError, OverflowError, RecursionError):
        raise InputError(f"{path}: not as flightsw wrote it") from None
    if not 0 < access.port < 2**16:
        raise InputError(f"{path}: not as flightsw wrote it")
    return access
