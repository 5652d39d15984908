import pytest

from hil.console import configure_logging
from hil.files.servicer import Occasion
from hil.files.settings import load_config


@pytest.fixture
def load(tmp_path, capsys):
    """The servicer of a config that names these files, with more lines of [servicer]."""
    configure_logging()

    def load(orbit=None, *lines, attitude=None, **occasion):
        files = {"ephemeris": ("orbit.txt", orbit), "attitude_file": ("attitude.txt", attitude)}
        text = "[servicer]\n"
        for key, (name, content) in files.items():
            if content is not None:
                data = content if isinstance(content, bytes) else content.encode()
                (tmp_path / name).write_bytes(data)
                text += f'{key} = "{name}"\n'
        (tmp_path / "c.toml").write_text(text + "\n".join(lines))
        return load_config(tmp_path / "c.toml", (), Occasion(**occasion)).servicer

    return load
