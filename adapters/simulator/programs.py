"""Finding a program as the system's shell would."""

import os
import shutil
import sys
from collections.abc import Mapping
from pathlib import Path

_STARTABLE = (".com", ".exe", ".bat", ".cmd")  # on Windows, in the order in which its shell tries them


def spellings(name: str) -> list[str]:
    """The names of the files that it may stand for. On Windows, `abaqus` is `abaqus.bat`."""
    if sys.platform != "win32" or name.lower().endswith(_STARTABLE):
        return [name]
    return [name + extension for extension in _STARTABLE]


def found(name: str, environment: Mapping[str, str], folder: Path) -> str | None:
    """On the PATH that it will be started with. Relative entries of that start at `folder`."""
    is_windows = sys.platform == "win32"
    own = [value for key, value in environment.items() if (key.upper() if is_windows else key) == "PATH"]
    entries = (own[-1] if own else os.environ.get("PATH", os.defpath)).split(os.pathsep)
    if Path(name).name != name:
        entries = [""]
    for entry in entries:
        for spelling in spellings(name):
            path = os.path.join(folder, entry.strip('"') if is_windows else entry, spelling)
            if os.path.isfile(path) and shutil.which(path):
                return str(Path(path))
    return None
