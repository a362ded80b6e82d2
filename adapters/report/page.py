"""One self-contained page."""

import os
from pathlib import Path

import jinja2
from plotly.offline import get_plotlyjs

import asktell as at
from asktell.core.evaluations import brief
from asktell.storage.files import write_atomically

from ..tables.writer import formatted
from .design_figures import failures_figure, parallel_figure, pareto_set_figure
from .front_figures import constraints_figure, front_figure
from .progress_figures import hypervolume_figure, timeline_figure
from .snapshot import Snapshot
from .summary import findings, variable_roles

TABLE_CELLS = 20_000
CSV_CELLS = 120_000
_FIGURES = {
    "front": front_figure,
    "parallel": parallel_figure,
    "hypervolume": hypervolume_figure,
    "constraints": constraints_figure,
    "pareto-set": pareto_set_figure,
    "failures": failures_figure,
    "timeline": timeline_figure,
}


def write_report(source: at.Study | at.Optimizer, path: str | os.PathLike[str], title: str | None = None) -> None:
    """
    Write one page that works offline and can be mailed.

    Args:
        source: A study or an optimizer.
        path: The file to write or replace.
        title: The page's heading; by default the name of the study's folder.
    """
    data = Snapshot(source)
    columns = [name for name in data.front.columns if name != "status"]
    table = data.sample(data.shown_front, min(TABLE_CELLS // len(columns), 1000))
    download = data.sample(data.front, CSV_CELLS // len(columns))
    environment = jinja2.Environment(loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True)
    environment.filters["brief"] = brief
    page = environment.get_template("page.html").render(
        title=title or (source.path.stem if isinstance(source, at.Study) else "Optimization"),
        data=data,
        failed=int((data.history.status == "failed").sum()),
        feasible=int(data.history.feasible.sum()),
        findings=findings(data),
        roles=variable_roles(data),
        figures={name: make(data).to_json() for name, make in _FIGURES.items()},
        axes=len(columns),
        columns=columns,
        rows=table.to_dicts(),
        csv=formatted(columns, download.to_dicts(), "csv"),
        csv_rows=len(download),
        plotly=get_plotlyjs(),
    )
    write_atomically(Path(path), page.encode(errors="replace"))
