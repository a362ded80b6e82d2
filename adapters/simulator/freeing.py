"""Whether the changes to a set-up can be those that freeing a variable takes, and no more."""

import math
import re
from collections.abc import Sequence
from pathlib import Path, PurePath

from asktell import AsktellError
from asktell.observations.simulations import Entry, Simulation

from .command import Command
from .dependencies import CODE
from .inputs import Inputs
from .versions import COMMAND, part_name

_TOKEN = re.compile(rb"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|\S")


def only_frees(
    command: Command, inputs: Inputs, changed: Sequence[str], entry: Entry, simulation: Simulation, study_folder: Path
) -> bool:
    """
    The command and its scripts have to pass the new variable on. A template has to as well, but then still writes all
    that it wrote for this simulation. A solver, a mesh or a load case has no reason to change.
    """
    templates = {part_name(template.source) for template in command.settings.template_entries.values()}
    others = [name for name in changed if name != COMMAND and name not in templates]
    if not all(PurePath(name).suffix.lower() in CODE for name in others):
        return False
    if templates.isdisjoint(changed):
        return True
    try:
        decks = inputs.filled(entry.id, entry.params_with_level).files
        folder = study_folder / simulation.folder
        return all(_keeps_all_of(deck, (folder / name).read_bytes()) for name, deck in decks.items())
    except (AsktellError, OSError):
        return False


def _keeps_all_of(deck: bytes, earlier: bytes) -> bool:
    """In their order, whatever the spacing and the way in which the numbers are written."""
    tokens = iter(_TOKEN.findall(deck))
    return all(any(token == old or _are_equal(token, old) for token in tokens) for old in _TOKEN.findall(earlier))


def _are_equal(token: bytes, other: bytes) -> bool:
    try:
        return math.isclose(float(token), float(other))
    except ValueError:
        return False
