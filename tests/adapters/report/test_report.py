import shutil

import numpy as np
import pytest
from playwright.sync_api import sync_playwright
from support import PLANE, drive, needs, plane, rows

import asktell as at
from asktell.adapters import Command, report, run
from asktell.adapters.report import write_report

NASTY = "</script><img src=x onerror=alert(1)><b>&amp;"


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        quiet = ["--disable-background-networking", "--disable-component-update", "--enable-unsafe-swiftshader"]
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"), args=quiet)


@pytest.fixture
def show(browser, tmp_path):
    """Opens the report of a source, and afterwards demands that the page stayed quiet and offline."""
    page, trouble, file = browser.new_page(), [], tmp_path / "report.html"
    page.on("console", lambda message: message.type == "error" and trouble.append(message.text))
    page.on("pageerror", lambda error: trouble.append(str(error)))
    page.on("dialog", lambda dialog: (trouble.append("dialog"), dialog.dismiss()))
    page.on(
        "request",
        lambda request: request.url.startswith((file.as_uri(), "blob:", "data:")) or trouble.append(request.url),
    )

    def opened(source, width=1280):
        write_report(source, file, title=NASTY)
        page.set_viewport_size({"width": width, "height": 900})
        page.goto(file.as_uri())
        page.wait_for_function(
            "() => [...document.querySelectorAll('.plot')].every(plot => plot.querySelector('.main-svg'))"
        )
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        return page

    yield opened
    page.close()
    assert trouble == []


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


@needs("chromium")
def test_hovering_shows_the_values_and_the_folder(show, tmp_path):
    study = at.Study.open(tmp_path / "s", PLANE, "sobol", 1, 1)
    run(study, Command(["echo", "a = 1.5\nb = 2"], results="stdout.txt"))
    page = show(study)
    page.locator("#front .point").first.hover(force=True)
    text = page.locator("#front .hovertext").text_content()
    assert "a = 1.5" in text
    assert "runs/0" in text


@needs("chromium")
@pytest.mark.parametrize(
    ("outputs", "words"),
    [
        (None, "No evaluation has finished"),
        ({"a": None, "b": 0, "g": 0}, "All 12 evaluations failed"),
        ({"a": 0, "b": 0, "g": 5}, "misses g ≤ 0"),
        ({"a": 0, "b": 0, "g": 0}, "levelled off"),
    ],
)
def test_empty_failed_infeasible_and_flat_studies(show, tmp_path, outputs, words):
    study = at.Study.open(
        tmp_path / "s", at.Problem(PLANE.variables, PLANE.objectives, [at.Constraint("g", max=0)]), "sobol", 99, 1
    )
    for trial in study.ask(14)[: 12 if outputs else 0]:
        study.tell(trial.id, outputs)
    assert words in show(study).inner_text("#summary")


@needs("chromium")
@pytest.mark.parametrize("m", [1, 3, 10])
def test_any_number_of_objectives(show, m):
    optimizer = at.create("nsga2", at.Problem.box([0] * 10, [1] * 10, m), 200, 1)
    drive(optimizer, lambda X: X[:, :m])
    page = show(optimizer)
    assert page.locator("#front .updatemenu-header").count() == (2 if m > 2 else 0)
    assert page.locator("#parallel .y-axis").count() == 11 + m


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
