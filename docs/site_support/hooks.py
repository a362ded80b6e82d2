"""What MkDocs needs in order to build the manual from a checkout."""

import re
import shutil
import tempfile
from pathlib import Path

from mkdocs.plugins import event_priority

ROOT = Path(__file__).parents[2]

_sources = tempfile.TemporaryDirectory(prefix="asktell-docs-")


@event_priority(100)  # before mkdocstrings reads its settings
def on_config(config):
    """Lay the source out as it is installed, since mkdocstrings takes import paths from folder names."""
    package = Path(_sources.name) / "asktell"
    shutil.rmtree(package, ignore_errors=True)
    for folder, target in (("asktell", package), ("adapters", package / "adapters")):
        shutil.copytree(ROOT / folder, target, ignore=shutil.ignore_patterns("__pycache__"))
    config.plugins["mkdocstrings"].config.handlers["python"]["paths"] = [_sources.name]


def on_page_markdown(markdown, **_):
    """The mark `manual` on a code block is for the tests, and Markdown would not take the block for code."""
    return re.sub(r"^(```\w+) manual$", r"\1", markdown, flags=re.MULTILINE)


def on_shutdown():
    _sources.cleanup()
