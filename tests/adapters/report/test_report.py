import io
import re

import numpy as np
import pytest
from browsing import NASTY, brush, chromium, drag, expect_selected, listed_ids, place_of, quiet_page
from PIL import Image
from support import PLANE, cli, drive, edit, needs, plane, python, rows, told, write_study

import asktell as at
from asktell.adapters import Command, report, run
from asktell.adapters.report import write_report
from asktell.adapters.report.pictures import pictures_of
from asktell.adapters.report.snapshot import Snapshot
from asktell.adapters.report.summary import findings


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def show(browser, tmp_path):
    """Opens the report of a source."""
    file = tmp_path / "report.html"

    def opened(source, width=1280, **options):
        write_report(source, file, title=NASTY, **options)
        page.set_viewport_size({"width": width, "height": 900})
        page.goto(file.as_uri())
        page.wait_for_selector("body[data-mounts]")
        assert page.evaluate("[...document.querySelectorAll('.plot')].every(plot => plot.querySelector('.main-svg'))")
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        return page

    with quiet_page(browser, file.as_uri()) as page:
        yield opened


@pytest.mark.slow
@needs("chromium")
@pytest.mark.parametrize("width", [1280, 380])
def test_users_text_stays_text_and_the_table_sorts_and_downloads(show, tmp_path, width):
    variables = [at.Real("x" + NASTY, 1, 9, log=True), at.Choice("kind", ["=" + NASTY, "b"])]
    problem = at.Problem(variables, [at.Minimize("a" + NASTY), at.Maximize("b")], [at.Constraint(NASTY, max=8)])

    def evaluate(params):
        x = params["x" + NASTY]
        if 4 < x < 5:
            raise ValueError(NASTY)
        return {"a" + NASTY: x + (params["kind"] == "b"), "b": 3 * x, NASTY: x}

    study = at.Study.open(tmp_path / "s", problem, "sobol", 50, 1)
    run(study, evaluate)
    page = show(study, width)
    assert page.locator("main img, main b, header img").count() == 0
    assert page.inner_text("h1") == NASTY
    assert f"ValueError: {NASTY}" in page.inner_text("#reasons")
    assert page.locator("#front .xtitle").text_content().startswith("a</script><img src=x")
    assert page.locator("#front .legendtext").all_text_contents() == ["knee", "front", "dominated", "infeasible"]

    page.click("#designs th:nth-child(5)", click_count=2)
    column = list(map(float, page.locator("#designs td:nth-child(5)").all_inner_texts()))
    assert column == pytest.approx(sorted(study.front().F[:, 1], reverse=True), rel=1e-5)
    with page.expect_download() as download:
        page.click("#download")
    saved = rows(download.value.path().read_text("utf-8-sig"))
    assert [float(row["b"]) for row in saved] == study.front().F[:, 1].tolist()
    assert saved[0]["kind"] == "'=" + NASTY


@pytest.mark.slow
@needs("chromium")
def test_hovering_shows_the_values_and_the_folder(show, tmp_path):
    study = at.Study.open(tmp_path / "s", PLANE, "sobol", 1, 1)
    run(study, Command(["echo", "a = 1.5\nb = 2"], results="stdout.txt"))
    page = show(study)
    page.locator("#front .point").first.hover(force=True)
    text = page.locator("#front .hovertext").text_content()
    assert "a = 1.5" in text
    assert "runs/0" in text


@pytest.mark.slow
@needs("chromium")
@pytest.mark.parametrize(
    ("outputs", "words"),
    [
        (None, "No evaluation has finished"),
        ({"a": None, "b": 0, "g": 0}, "All 12 evaluations failed"),
        ({"a": 0, "b": 0, "g": 5}, "misses g ≤ 0"),
        ({"a": 0, "b": 0, "g": 0}, "cannot be told"),
    ],
)
def test_empty_failed_infeasible_and_flat_studies(show, tmp_path, outputs, words):
    study = at.Study.open(
        tmp_path / "s", at.Problem(PLANE.variables, PLANE.objectives, [at.Constraint("g", max=0)]), "sobol", 99, 1
    )
    for trial in study.ask(14)[: 12 if outputs else 0]:
        study.tell(trial.id, outputs)
    assert words in show(study).inner_text("#summary")


@pytest.mark.slow
@needs("chromium")
@pytest.mark.parametrize("m", [1, 3, 10])
def test_any_number_of_objectives(show, m):
    optimizer = at.create("nsga2", at.Problem.box([0] * 10, [1] * 10, m), 200, 1)
    drive(optimizer, lambda X: X[:, :m])
    page = show(optimizer)
    assert page.locator("#front .updatemenu-header").count() == (2 if m > 2 else 0)
    assert page.locator("#parallel .y-axis").count() == 11 + m


@pytest.mark.slow
@needs("chromium")
def test_a_hundred_thousand_evaluations_all_on_the_front(show, tmp_path):
    X = np.random.default_rng(0).random((100_000, 20))
    optimizer = at.create("sobol", at.Problem.box([0] * 20, [1] * 20, 2), 1)
    optimizer.tell(X, np.column_stack([X[:, 0], 1 - X[:, 0]]))
    assert "100,000 designs are on the front" in show(optimizer).inner_text("#summary")
    assert (tmp_path / "report.html").stat().st_size < 15e6


def test_the_figures_and_findings_follow_the_data(tmp_path):
    study = at.Study.open(tmp_path / "s", PLANE, "sobol", 20, 1)
    for step in range(21):
        design = {"x": step / 20, "y": 0.25}
        study.add(design, plane(design))
    assert list(report.front_figure(study).data[0].x) == study.front().F[:, 0].tolist()
    shares = report.hypervolume_figure(study).data[0].y
    assert (shares[1], shares[-1]) == pytest.approx((0.11 / 0.685, 1))
    write_report(study, tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text()
    assert all(words in page for words in ("still rising", "<td>y</td><td>fixed</td><td>0.25</td>", "rises as a rises"))


def test_the_hypervolume_rises_with_a_maximised_objective():
    optimizer = at.create("sobol", at.Problem(PLANE.variables, [at.Minimize("a"), at.Maximize("b")]), 1)
    optimizer.tell([[0, 0], [0.5, 0], [1, 0]], [[0, 0], [1, 1], [0.5, 0.8]])
    assert report.hypervolume_figure(optimizer).data[0].y == pytest.approx(np.array([0, 0.11, 0.21, 0.61]) / 0.61)


def test_the_front_is_at_a_limit_within_a_hundredth_of_it():
    optimizer = at.create("sobol", at.Problem(PLANE.variables, PLANE.objectives, [at.Constraint("g", max=1000)]), 1)
    x = np.linspace(0, 1, 5)
    optimizer.tell(np.column_stack([x, x]), np.column_stack([x, -x]), [[500], [985], [995], [1000], [1001]])
    assert [bar.x for bar in report.constraints_figure(optimizer).data] == [(2 / 4,), (1 / 5,)]


@pytest.mark.parametrize(
    ("limit", "front", "others", "pressed"),
    [
        ({"target": 1000, "tolerance": 5}, [999.5, 1000, 1000.5], [900, 1100], []),
        ({"target": 1000, "tolerance": 5}, [1004.7, 1004.9, 1005], [900, 1100], ["g ≤ 1005"]),
        ({"max": 1000}, [992, 993, 994], [990, 1001], []),
        ({"max": 0}, [-0.5, -0.4, -0.3], [0.5, 1, 1e9], []),
        ({"max": 0}, [-0.5, -0.001, 0], [0.5, 1, 1e9], ["g ≤ 0"]),
        ({"max": 0}, [-1e-6] * 3, [-0.5, *[1e-6] * 20, 1, 2], ["g ≤ 0"]),
    ],
)
def test_a_limit_is_pressed_only_on_a_scale_that_suits_it(limit, front, others, pressed):
    problem = at.Problem(PLANE.variables, PLANE.objectives, [at.Constraint("g", **limit)])
    x, y = np.linspace(0, 1, 3 + len(others)), np.repeat([0, 1], [3, len(others)])
    data = Snapshot(told(problem, np.column_stack([x, y]), np.column_stack([x, 2 * y - x]), np.array(front + others)))
    assert re.findall("presses on (.*);", " ".join(findings(data))) == pressed


@pytest.mark.parametrize(
    ("x", "words"),
    [
        (np.linspace(0.3, 1, 30), "has converged to a local optimum"),
        (np.linspace(0.302, 1, 30), "A larger budget would add little."),
        (np.linspace(0.6, 1, 30), "cannot be told"),
        (np.geomspace(1, 1e-3, 30) * 0.7 + 0.3, "is still improving"),
    ],
)
def test_the_advice_on_a_larger_budget(x, words):
    misfit = (1e-5 if "still" in words else 0.1) + (x - 0.3) ** 2
    assert words in findings(Snapshot(told(at.Problem.box([0], [1], 1), x[:, None], misfit[:, None])))[0]


# The linked views


@pytest.fixture
def ladder():
    """Designs 0 to 10 are the front, with a = x. Each has a beaten twin, 11 to 21, with half its stress."""
    problem = at.Problem(
        PLANE.variables, PLANE.objectives, [at.Constraint("stress", max=100)], baseline={"x": 0.5, "y": 0.2}
    )
    x, y = np.tile(np.arange(11) / 10, 2), np.repeat([0, 0.2], 11)
    return told(problem, np.column_stack([x, y]), np.column_stack([x, 1 - x + y]), 100 * x * (1 - 2.5 * y))


@pytest.mark.slow
@needs("chromium")
def test_a_selection_in_any_view_shows_in_all_three(show, ladder):
    page = show(ladder)
    assert listed_ids(page) == list(range(11))
    page.click('#designs [data-id="2"]')
    page.click('#designs [data-id="4"]', modifiers=["Control"])
    expect_selected(page, [2, 4])

    page.mouse.click(*place_of(page, 0.8, 0.4))
    expect_selected(page, [19])
    assert page.inner_text("#design h2") == "Trial 19"
    drag(page, place_of(page, 0.05, 0.95), place_of(page, 0.35, 0.65))
    expect_selected(page, [1, 2, 3, 14])

    page.click("#clear")
    brush(page, "x", 0.15, 0.45)
    expect_selected(page, [6, 7, 8])
    assert page.inner_text("#selected") == "3 designs selected"


@pytest.mark.slow
@needs("chromium")
def test_a_tighter_limit_brings_beaten_designs_to_the_front(show, ladder):
    page = show(ladder)
    page.get_by_role("slider", name="stress ≤").fill("210")
    page.wait_for_selector("#loosen")
    assert page.input_value("#limit-2") == "42"
    assert listed_ids(page) == [0, 1, 2, 3, 4, 18, 19]
    assert "7 designs. The 2 in green" in page.inner_text("#within")
    page.fill("#limit-1", "0.75")
    page.press("#limit-1", "Enter")
    page.wait_for_selector("text=has 4 designs")
    page.click("#loosen")
    assert listed_ids(page) == list(range(11))


@pytest.mark.slow
@needs("chromium")
def test_designs_side_by_side_and_slices(show, ladder):
    page = show(ladder)
    for id in (1, 3, 4):
        page.click(f'#designs [data-id="{id}"]')
        page.click("#keep")
    page.click('#designs [data-id="6"]')
    titles = [title.strip("✕") for title in page.locator("#comparison th").all_inner_texts()]
    assert titles == ["", "baseline", "trial 3", "trial 4", "trial 6"]
    first = page.locator("#comparison tbody tr").first
    assert first.locator("td").all_inner_texts() == ["a", "0.5", "0.3\u221240%", "0.4\u221220%", "0.6+20%"]
    assert (first.locator(".better").count(), first.locator(".worse").count()) == (2, 1)

    page.select_option("#sliced", "b")
    page.wait_for_function("() => slices.children[1]?.layout?.yaxis.title.text === 'b'")
    line = page.evaluate("slices.children[0].data[2]")
    assert line["y"] == pytest.approx(1 - np.array(line["x"]), abs=0.01)


@pytest.mark.slow
@needs("chromium")
def test_an_output_that_cannot_be_predicted_is_ranked_nowhere(show):
    rng = np.random.default_rng(0)
    X = rng.random((60, 2))
    optimizer = told(PLANE, X, np.column_stack([X[:, 0], rng.standard_normal(60)]))
    page = show(optimizer)
    page.select_option("#sliced", "b")
    page.wait_for_selector("#slices-note >> text=b cannot be predicted")
    assert page.locator("#slices > div").count() == 0
    assert page.locator("#lessons").text_content().count("cannot be predicted") >= 3
    assert report.importance_figure(optimizer).data[0].z[1] == [None, None]
    points = report.validation_figure(optimizer).data[1]
    assert points.y == pytest.approx(X[list(points.customdata), 0], abs=1e-4)


@pytest.mark.slow
@needs("chromium")
def test_150_variables_and_70_limits_stay_readable(show, tmp_path):
    limits = [at.Constraint(f"stress_in_member_{i}", max=0.99 if i == 66 else 2, unit="MPa") for i in range(70)]
    problem = at.Problem([at.Real("t", 0, 1, size=150)], PLANE.objectives, limits)
    X = np.random.default_rng(0).random((200, 150))
    page = show(told(problem, X, np.column_stack([X[:, 139], 1 - X[:, 139] + X[:, 140]]), X[:, :70]))
    labels = page.locator("#parallel .axis-title").all_text_contents()
    assert len(set(labels)) == len(labels) == 13
    assert {"t_140", "t_141", "t_67", "stress_in…r_66 [MPa]"} <= set(labels)
    assert page.evaluate("document.body.scrollHeight") < 7000
    assert page.locator("#designs th").all_inner_texts()[:3] == ["id", "a", "b"]
    assert page.locator(".limit label").nth(2).inner_text().startswith("stress_in_member_66")
    page.click("#axis-menu summary")
    page.check('#axis-menu [title="t_99"] input')
    page.wait_for_selector("#parallel .axis-title >> text=t_99")
    assert (tmp_path / "report.html").stat().st_size < 15e6


# Pictures

DRAW = "from PIL import Image; Image.new('RGB', (2000, 1000), (int(200 * float(sys.argv[1])), 0, 0)).save('Stress.PNG')"


@pytest.mark.slow
@needs("chromium")
def test_a_click_shows_what_the_simulator_drew(show, tmp_path):
    (tmp_path / "logo.png").write_bytes(b"an input")
    study = at.Study.open(tmp_path / "s", PLANE, "sobol", 2, 1)
    study.enqueue([{"x": 0.25, "y": 0}, {"x": 1, "y": 0}])
    step = python(f"{DRAW}; print('a =', sys.argv[1]); print('b = -' + sys.argv[1])", "{x}")
    run(study, Command(step, results="stdout.txt", copy=["logo.png"], here=tmp_path))
    svg = '<svg xmlns="http://www.w3.org/2000/svg" width="9" height="9" onload="alert(1)"/>'
    (study.path / "runs/1/<b>.svg").write_text(svg)
    page = show(study)
    page.click('#designs [data-id="1"]')
    page.wait_for_selector("text=Trial 1: Stress.PNG")
    assert page.locator("figcaption").all_inner_texts() == ["Trial 1: <b>.svg", "Trial 1: Stress.PNG"]
    page.wait_for_function("() => [...document.querySelectorAll('#pictures img')].at(-1).naturalWidth === 900")
    shot = Image.open(io.BytesIO(page.locator("#pictures img").last.screenshot()))
    assert shot.getpixel((20, 20))[:3] == pytest.approx((200, 0, 0), abs=4)


def test_odd_pictures(tmp_path):
    folder = tmp_path / "s" / "runs" / "0"
    folder.mkdir(parents=True)
    Image.new("RGB", (4, 4)).save(tmp_path / "private.png")
    (folder / "linked.png").symlink_to(tmp_path / "private.png")
    (folder / "cut.png").write_bytes((tmp_path / "private.png").read_bytes()[:40])
    Image.new("I;16", (4, 4), 30_000).save(folder / "depth.tif")
    for frame in range(1, 13):
        Image.new("P", (4, 4)).save(folder / f"frame{frame}.gif")
    found = {picture["name"]: picture.get("note") for picture in pictures_of(tmp_path / "s", 0)}
    assert found == {
        "cut.png": "cannot be read as a picture",
        "depth.tif": None,
        "frame12.gif": None,
        "runs/0": "has 11 more pictures",
    }


def test_pictures_never_take_the_page_past_its_limit(tmp_path):
    file = write_study(tmp_path, None, budget=7, algorithm="sobol")
    study = at.Study.open(tmp_path / "study.study", PLANE, "sobol", 7, 1)
    for trial in study.ask(7):
        study.tell(trial.id, plane(trial.params))
        (folder := study.path / "runs" / str(trial.id)).mkdir(parents=True)
        for name in "abcdef":
            (folder / f"{name}.svg").write_text(" " * 390_000)
    edit(file, "x = { low = 0, high = 1 }", "x = { low = 0, high = 2 }")  # so the report is of a copy of the study
    cli("report", file, "-o", tmp_path / "page.html", "--design", "6")
    assert 10e6 < (tmp_path / "page.html").stat().st_size < 15e6
    pictured = re.findall(r'"(\d)":\[\{"name":"a.svg"', (tmp_path / "page.html").read_text())
    assert pictured[0] == "6" and len(pictured) < 7
    assert "no such result" in cli("report", file, "-o", tmp_path / "page.html", "--design", "7", code=1).stderr
