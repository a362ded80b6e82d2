"""
The manual's pages. On each page, the code blocks take effect in order and in one folder.

A block with a title is saved under that name, and a later block must use it. Python and shell blocks are run, and
TOML is validated as a study file or a part of one. Any other block must be listed in NOT_RUN.
"""

import re
import shutil
import subprocess
import sys
import tomllib
import typing
from typing import NamedTuple

import msgspec
import pytest
import typer
import warm
from support import ROOT, path_with_asktell

import asktell as at
from asktell.adapters.cli import app
from asktell.adapters.study_file import Settings
from asktell.algorithms.registry import named
from asktell.core.algorithm import settings_record
from asktell.schema import validated

PAGES = [
    "README.md",
    "CONTRIBUTING.md",
    *sorted(path.relative_to(ROOT).as_posix() for path in ROOT.glob("docs/**/*.md")),
]
TUTORIAL = "docs/tutorial.md"
SLOW_PAGES = ("README.md", TUTORIAL, "docs/fidelities.md", "docs/explaining.md")
BLOCK = re.compile(r"^```(\w*)([^\n]*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)

# The page and the first words of each block that is not run.
NOT_RUN = {
    ("README.md", "python -m"),  # installs packages
    ("docs/systems.md", "py -m"),
    ("docs/clusters.md", "#!/bin/bash -l"),  # tests/rigs/test_slurm.py runs a study in this way
    ("docs/report.md", "asktell watch"),  # runs until Ctrl-C; tests/adapters/watching/ starts it
    ("docs/report.md", "ssh -L"),
    ("docs/index.md", "pip install"),
    ("docs/frameworks.md", "from pathlib"),  # needs PyTorch; tests/rigs/test_xopt.py runs it
    ("docs/own-algorithm.md", "pip install"),  # `offer_entry_points` stands in for it
    ("CONTRIBUTING.md", "python benchmarks/fingerprints.py"),  # takes minutes
    ("CONTRIBUTING.md", "+-- adapters/"),  # the picture, which has a test of its own
}


class Block(NamedTuple):
    language: str
    title: str | None
    manual: bool
    code: str

    @property
    def takes_effect(self):
        return not self.manual and bool(self.title or self.language in ("python", "sh", "toml"))


def read(page):
    return (ROOT / page).read_text(encoding="utf-8")


def blocks_of(page):
    blocks = []
    for language, marks, code in BLOCK.findall(read(page)):
        title = re.search('title="(.+)"', marks)
        blocks.append(Block(language, title and title[1], "manual" in marks.split(), code))
    return blocks


def prose_of(page):
    return BLOCK.sub("", read(page))


# Code blocks


def test_the_blocks_that_are_not_run_are_listed():
    left_out = [(page, block) for page in PAGES for block in blocks_of(page) if not block.takes_effect]
    assert sorted((page, " ".join(block.code.split()[:2])) for page, block in left_out) == sorted(NOT_RUN)
    # A fence that is indented or of another form would hide its block from these tests.
    assert [page for page in PAGES if re.search("```|~~~", prose_of(page))] == []


def check_part_of_a_study_file(code, page):
    given = {"budget": 1, "variables": {}, "objectives": {}} | tomllib.loads(code)
    given.get("simulator", {}).setdefault("command", ["solver"])
    settings = validated(Settings, given, page)
    validated(settings_record(named(settings.algorithm)), settings.options, page)


def offer_entry_points(code):
    """Statements that leave in the folder what installing this pyproject.toml would tell Python about it."""
    project = tomllib.loads(code)["project"]
    lines = []
    for group, entries in project["entry-points"].items():
        lines += [f"[{group}]", *(f"{name} = {target}" for name, target in entries.items())]
    folder = f"{project['name']}-{project['version']}.dist-info"
    return [f"_Path({folder!r}).mkdir()", saving(f"{folder}/entry_points.txt", "\n".join(lines))]


def saving(name, text):
    making_room = f"_Path({name!r}).parent.mkdir(parents=True, exist_ok=True)"
    return f"{making_room}; _Path({name!r}).write_text({text!r}, encoding='utf-8')"


def statements_of(block, number, page):
    """What makes a block take effect. A block of code leaves the file `<number>.ran` when it gets to its end."""
    mark = f"open({f'{number}.ran'!r}, 'w').close()"
    if block.title == "pyproject.toml":
        return offer_entry_points(block.code)
    if block.title and block.language == "python":  # a solver runs in another folder
        mark = "open(__file__ + '.ran', 'w').close()"
        return [saving(block.title, f"{block.code}\n{mark}\n")]
    if block.title and block.language == "toml":
        return [saving(block.title, block.code), f"_StudyFile.read(_Path({block.title!r}))"]
    if block.title:
        return [saving(block.title, block.code)]
    if block.language == "toml":
        check_part_of_a_study_file(block.code, page)
        return []
    if block.language == "sh":
        return [f"_run(['bash', '-e', '-o', 'pipefail', '-c', {block.code!r}], check=True)", mark]
    return [block.code, mark]


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, marks=[pytest.mark.slow] if page in SLOW_PAGES else [])
        for page in PAGES
        if any(block.takes_effect for block in blocks_of(page))
    ],
)
def test_the_examples_run(page, tmp_path):
    if page == TUTORIAL and not shutil.which("ccx"):
        pytest.skip("ccx is not installed")
    blocks = [block for block in blocks_of(page) if block.takes_effect]
    script = [
        "from pathlib import Path as _Path",
        "from subprocess import run as _run",
        "from asktell.adapters.study_file import StudyFile as _StudyFile",
    ]
    for number, block in enumerate(blocks):
        script += statements_of(block, number, page)
    is_warm = page != "README.md"  # that one runs the installed command, with all of its imports
    python = warm.python() if is_warm else [sys.executable]
    environment = path_with_asktell(is_warm) | {"PYTHONPATH": str(tmp_path), "SOURCE": str(ROOT)}
    done = subprocess.run(
        [*python, "-c", "\n".join(script)], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr

    for number, block in enumerate(blocks):
        if block.language in ("python", "sh"):
            assert (tmp_path / f"{block.title or number}.ran").exists(), f"this did not run to its end:\n{block.code}"
        elif block.language != "toml":
            name = block.title.rpartition("/")[2]
            assert any(name in later.code for later in blocks[number + 1 :]), f"nothing uses {block.title}"
    if page == TUTORIAL:
        check_the_tutorials_decision(at.Study.open(tmp_path / "bracket" / "study.study"))


def check_the_tutorials_decision(study):
    outputs = study.trials[60].outputs
    for words in (f"{outputs['mass']:.2f} kg", f"{outputs['deflection']:.2f} mm", f"{outputs['stress']:.0f} MPa"):
        assert words in read(TUTORIAL)


# Links


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    """As in the repository. The site's strict build checks the anchors that only the generated reference has."""
    source = ROOT / page
    for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", prose_of(page)):
        path = (source.parent / target).resolve() if target else source
        assert path.exists(), target
        if anchor and not (page.startswith("docs/") and anchor.startswith("asktell.")):
            headings = re.findall(r"^#+ (.*)", prose_of(path), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("page", PAGES)
def test_the_source_paths_that_are_named_exist(page):
    paths = re.findall(r"[` ]((?:adapters|asktell|benchmarks|docs|examples|tests)/[\w./-]*)[` ]", read(page))
    assert [path for path in paths if not (ROOT / path).exists() and path != "benchmarks/cache"] == []


def test_the_picture_shows_the_layers_that_are_enforced():
    contracts = tomllib.loads(read("pyproject.toml"))["tool"]["importlinter"]["contracts"]
    layers = {contract["containers"][0]: contract["layers"] for contract in contracts if "containers" in contract}
    picture = next(block.code for block in blocks_of("CONTRIBUTING.md") if block.language == "text")
    named = [line for line in picture.splitlines() if re.match(r"\|  \w", line)]
    rows = [re.match(r"\|((?:  \w+)+)", line)[1].split() for line in named]
    assert rows == [layer.split(" | ") for layer in layers["adapters"] + layers["asktell"]]


# The reference pages that are written by hand


def section(page, heading):
    """The prose under a heading, up to the next heading of any level."""
    return re.search(rf"^#+ {heading}\n(.*?)(?=^#+ |\Z)", prose_of(page), re.MULTILINE | re.DOTALL)[1]


def first_column(text):
    """What is set as code in the first cell of each row of a table."""
    return [code for cell in re.findall(r"^\| ([^|]*)\|", text, re.MULTILINE) for code in re.findall("`(.+?)`", cell)]


def test_the_table_of_commands_has_every_command_with_its_options():
    def options(command):
        return {name for parameter in command.params for name in parameter.opts if name.startswith("-")}

    group = typer.main.get_command(app)
    expected = {name: options(command) for name, command in group.commands.items()}
    expected |= {name: set() for name in options(group)}
    text, listed = section("docs/commands.md", "Commands"), {}
    for name, cell in re.findall(r"^\| `asktell ([\w-]+)[^|]*\|([^|]*)\|", text, re.MULTILINE):
        listed[name] = set(re.findall(r"--?[a-z][\w-]*", cell))
    assert "Every command takes `--dir`" in text
    for name in listed.keys() & group.commands.keys():
        listed[name].add("--dir")
    assert listed == expected


def test_the_table_of_status_has_every_key(tmp_path, capsys):
    at.Study.open(tmp_path, at.Problem.box([0], [1], 2), "sobol", budget=1)
    app(["status", str(tmp_path), "--format", "json"], standalone_mode=False)
    assert first_column(section("docs/commands.md", "Status")) == list(msgspec.json.decode(capsys.readouterr().out))


def record_in(annotation):
    """The record in a type such as `Limits`, `dict[str, Limits]` or `Limits | None`, if it has one."""
    kinds = (annotation, *typing.get_args(annotation))
    return next((kind for kind in kinds if isinstance(kind, type) and issubclass(kind, msgspec.Struct)), None)


def test_the_page_on_the_study_file_has_every_key():
    """The keys of a large table are the rows of its section. Those of a small one are named in its own row."""
    headings = {
        "variables": "Variables",
        "simulator": "The simulator",
        "outputs": "Outputs",
        "cluster": "The cluster",
    }

    def check(record, heading):
        text = section("docs/study-file.md", heading)
        rows = {key.strip("[]"): row for row in text.splitlines() for key in first_column(row)}
        assert rows.keys() == set(record.__struct_fields__), heading
        for field in msgspec.structs.fields(record):
            if field.name in headings and (record, field.name) != (Settings, "outputs"):
                check(record_in(field.type), headings[field.name])
            elif inner := record_in(field.type):
                assert [key for key in inner.__struct_fields__ if f"`{key}`" not in rows[field.name]] == [], field.name

    check(Settings, "The study file")


def test_the_table_of_algorithms_has_every_name_with_its_class():
    rows = re.findall(r"^\| `(\S+)` \| \[`(\w+)`\]\(\S+#asktell\.\2\)", read("docs/algorithms.md"), re.MULTILINE)
    assert dict(rows) == {name: kind.__name__ for name, kind in at.ALGORITHMS.items()}
