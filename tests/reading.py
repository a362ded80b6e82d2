"""One entry read from one file."""

import re
import tomllib

import pytest
from support import PLANE

import asktell as at
from asktell.adapters import Command
from asktell.adapters.simulator.outputs import BadDesign, read_outputs

ONE = at.Problem(PLANE.variables, [at.Minimize("a")])
FAILS = "not a finite number"


def read(folder, content, labels=None, **output):
    if content is not None:
        (folder / "out").write_bytes(content.encode() if isinstance(content, str) else content)
    settings = Command(["true"], outputs={"a": {"file": "out", **output}}).settings
    return read_outputs(settings, ONE, {"x": 0, "y": 0}, folder, labels)["a"]


def expect(folder, content, wanted, **output):
    """`wanted` is the value, words of the refusal, or a list of the values that the refusal's entries give."""
    if not isinstance(wanted, str | list):
        assert read(folder, content, **output) == pytest.approx(wanted, rel=1e-14, abs=0)
        return
    with pytest.raises(at.AsktellError, match=wanted if isinstance(wanted, str) else "simulator.outputs") as caught:
        read(folder, content, **output)
    assert isinstance(caught.value, BadDesign) == (wanted == FAILS)
    if isinstance(wanted, list):
        assert offered(folder, str(caught.value).splitlines()) == pytest.approx(wanted)


def offered(folder, lines):
    """The values that the entries in a message give."""
    return [read(folder, None, **tomllib.loads(line)["a"]) for line in lines if line.startswith("  a = {")]


def short(value):
    return re.sub(r"\s+", " ", str(value))[-36:]
