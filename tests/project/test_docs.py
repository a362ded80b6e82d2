"""
Runs the manual. On each page, in one folder and in order: a block with a title is saved under that name,
Python and shell blocks are run unless marked `manual`, and TOML is validated as part of a study file.
"""

import re
import subprocess
import sys
import tomllib

import pytest
from support import ROOT, path_with_asktell

import asktell as at
from asktell.adapters.study_file import Settings, StudyFile
from asktell.core.algorithm import settings_record
from asktell.schema import validated

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```(\w+)([^\n]*)\n(.*?)^```", re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", [page for page in PAGES if BLOCK.search(page.read_text())], ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path):
    script, ran = [], 0
    for language, marks, code in BLOCK.findall(page.read_text()):
        if title := re.search('title="(.+)"', marks):
            (tmp_path / title[1]).write_text(code)
            ran += language == "toml" and bool(StudyFile.read(tmp_path / title[1]))
        elif language == "toml":
            given = {"budget": 1, "variables": {}, "objectives": {}} | tomllib.loads(code)
            given.get("simulator", {}).setdefault("command", ["solver"])
            ran += bool(validated(Settings, given, page.name))
        elif language == "python":
            script.append(code)
        elif language == "sh" and "manual" not in marks:
            script.append(f"import subprocess; subprocess.run(['sh', '-ec', {code!r}], check=True)")
    done = subprocess.run(
        [sys.executable, "-c", "\n".join(script)], cwd=tmp_path, env=path_with_asktell(), capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert ran or script or "```sh manual" in page.read_text()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_every_public_name_and_option_is_described():
    manual = "".join(page.read_text() for page in PAGES)
    names = [*at.__all__, *at.archives.__all__, *at.indicators.__all__, *at.ALGORITHMS]
    names += [option for kind in at.ALGORITHMS.values() for option in settings_record(kind).__struct_fields__]
    names += [member for kind in (at.Optimizer, at.Study, at.Evaluations) for member in dir(kind) if member[0] != "_"]
    assert [name for name in names if not re.search(rf"[`. ]{re.escape(name)}\b", manual)] == []
