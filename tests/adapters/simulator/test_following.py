"""A text that grows gives the value that the whole would give, and is not read again and again."""

import random

import pytest

from asktell.adapters.simulator import following
from asktell.adapters.simulator.following import GrowingText
from asktell.adapters.simulator.settings import Output
from asktell.adapters.simulator.sources import reading_of

PREAMBLE = "".join(f"reading block {number} of the mesh\n" for number in range(600))


def with_keys(step, value):
    return f"Time = {step}\n\nresidual = {value:.4e}\ncourant = 0.5\n\n"


def as_csv(step, value):
    return "step,residual,drag\n" * (step == 0) + f"{step},{value:.4e},0.25\n"


def with_pages(step, value):
    header = "\n  Iter    Residual      Drag      Lift\n" * (step % 25 == 0)
    message = "reversed flow in 3 faces\n" * (step % 40 == 17)
    return f"{header}{step:6}  {value:.4e}    0.2500    1.5000\n{message}"


def in_sections(step, value):
    return f"=== Flow ===\nresidual = {value:.4e}\n\n=== Heat ===\nresidual = {1e9 + step:.4e}\n\n"


@pytest.mark.parametrize("take", [{}, {"take": "max"}, {"take": "mean", "last": 3}])
@pytest.mark.parametrize(
    ("entry", "lines", "start"),
    [
        ({"key": "residual"}, with_keys, PREAMBLE),
        ({"regex": r"Time = \d+\s+residual = {number}"}, with_keys, ""),
        ({"column": "residual"}, as_csv, ""),
        ({"column": "Residual"}, with_pages, PREAMBLE),
        ({"key": "residual", "after": "Flow"}, in_sections, PREAMBLE),
    ],
    ids=["key", "regex", "csv", "pages", "sections"],
)
def test_each_look_gives_what_the_whole_text_would(tmp_path, entry, lines, start, take):
    rng, output = random.Random(1), Output(file="log", **entry, **take)
    text = (start + "".join(lines(step, rng.uniform(1, 9)) for step in range(260))).splitlines(keepends=True)
    growing, end = GrowingText(output), start.count("\n") + 20
    growing.add("".join(text[:end]).encode())
    while end < len(text):
        count = rng.choice([1, 2, 7, 150])
        growing.add("".join(text[end : end + count]).encode())
        end += count
        (tmp_path / "log").write_text("".join(text[:end]))
        assert growing.reading().value == pytest.approx(reading_of(output, "log", tmp_path).value)


@pytest.mark.parametrize("lines", [as_csv, lambda step, _: f"no value in line {step}\n"])
def test_a_look_reads_little_beside_what_is_new(monkeypatch, lines):
    lengths, read = [], following.values_in
    monkeypatch.setattr(following, "values_in", lambda output, text: lengths.append(len(text[0])) or read(output, text))
    growing = GrowingText(Output(column="residual"))
    for look in range(30):
        growing.add("".join(lines(step, 1.0) for step in range(500 * look, 500 * (look + 1))).encode())
    assert lengths[-1] < 1.3 * lengths[2]
