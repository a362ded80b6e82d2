"""Figures of what the models have learnt."""

import itertools
import math
from typing import NamedTuple

import numpy as np
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from asktell.analysis.explanation import UNPREDICTABLE
from asktell.models.regression.validation import LEAST_DESIGNS

from .snapshot import Source, snapshot
from .theme import GREY, PALETTE, SKY, part_of, placeholder, styled, text

_TOO_FEW = f"A model needs the results of at least {LEAST_DESIGNS} designs."
_MOST_VARIABLES = 14
_MOST_CHECKED = 400  # points for each output
PANELS_ACROSS = 5
_LOG_RATIO = 100  # positive values that span more than this get logarithmic axes
_MOST_LOG_TICKS = 4  # more do not fit under a panel
_CORE = (0.05, 0.95)  # the quantiles that the view keeps to, with a margin, if a few values are extreme


def importance_figure(source: Source) -> go.Figure:
    """
    The total Sobol index of each variable in each output, for at most fourteen variables and ten outputs.

    Args:
        source: A study or an optimizer.

    Returns:
        A Plotly figure.
    """
    data = snapshot(source)
    if not (models := data.models):
        return placeholder(_TOO_FEW)
    outputs = data.modelled
    if not any(map(models.is_predictable, outputs)):
        return placeholder(f"The outputs {UNPREDICTABLE}, so no variables are ranked.")
    variables = [data.problem.variable_names[column] for column in data.leading_variables(_MOST_VARIABLES)]
    indices = [[models.importance(name).get(variable) for variable in variables] for name in outputs]
    labels = [["" if index is None else f"{index:.0%}" for index in row] for row in indices]
    figure = go.Figure(
        go.Heatmap(
            z=indices,
            text=labels,
            texttemplate="%{text}",
            hoverinfo="skip",
            colorscale=[[0, "#F3F7FA"], [1, SKY]],
            zmin=0,
            showscale=False,
            xgap=2,
            ygap=2,
        )
    )
    for row, name in enumerate(outputs):
        if not models.is_predictable(name):
            figure.add_annotation(text=UNPREDICTABLE, showarrow=False, xref="paper", x=0.5, y=row)
    figure.update_xaxes(
        tickvals=list(range(len(variables))),
        ticktext=[text(name, 16) for name in variables],
        title="share of the variance" + part_of(len(variables), data.problem.space.n, "variables"),
        showgrid=False,
    )
    figure.update_yaxes(
        tickvals=list(range(len(outputs))),
        ticktext=[text(name, 20) + " " for name in outputs],
        autorange="reversed",
        showgrid=False,
    )
    return styled(figure, 110 + 34 * len(outputs)).update_layout(margin={"t": 10})


def validation_figure(source: Source) -> go.Figure:
    """
    Each result as it was predicted by a model that had not seen it, against its measurement, for at most ten outputs.

    Args:
        source: A study or an optimizer.

    Returns:
        A Plotly figure.
    """
    data = snapshot(source)
    if not (models := data.models):
        return placeholder(_TOO_FEW)
    fits = {name: fitted for name in data.modelled if (fitted := models.fitted(name))}
    if not fits:
        return placeholder("Every output has a formula or is constant.")
    panels = []
    for name, fitted in fits.items():
        checked, predicted = fitted.checked[:_MOST_CHECKED], fitted.predicted[:_MOST_CHECKED]
        verdict = f"quality {fitted.quality:.2f}" if fitted.is_predictable else UNPREDICTABLE
        points = _Points(models.results.ids[checked], models.measured(name)[checked], predicted)
        panels.append(_Panel(f"{data.title(name, 22)}<br>{verdict}", {"": points}, fitted.is_compressed))
    return _against_diagonals(panels, "measured", "predicted")


def agreement_figure(source: Source) -> go.Figure:
    """
    Each cheap result against the true one of the same design, for at most ten outputs.

    Args:
        source: A study or an optimizer.

    Returns:
        A Plotly figure.
    """
    data = snapshot(source)
    cheap, true = data.pairs
    indices = cheap.problem.split(cheap.X)[1]
    paired = {level.name: indices == index for index, level in enumerate(data.levels) if level.pairs}
    if not paired:
        return placeholder("No design has a result at a cheap level and at the truth.")
    panels = []
    for name in [name for name in data.leading_outputs if name in data.problem.output_names][: 2 * PANELS_ACROSS]:
        x, y = (np.hstack([rows.F, rows.G])[:, data.problem.columns_of(name)[0]] for rows in (true, cheap))
        groups = {level: _Points(true.ids[rows], x[rows], y[rows]) for level, rows in paired.items()}
        panels.append(_Panel(data.title(name, 22), groups, False))
    return _against_diagonals(panels, "truth", "cheap") if panels else placeholder("Every output has a formula.")


class _Points(NamedTuple):
    ids: np.ndarray
    x: np.ndarray
    y: np.ndarray


class _Panel(NamedTuple):
    title: str
    groups: dict[str, _Points]  # by their names in the legend
    is_compressed: bool


def _against_diagonals(panels: list[_Panel], x_title: str, y_title: str) -> go.Figure:
    rows = math.ceil(len(panels) / PANELS_ACROSS)
    across, titles = math.ceil(len(panels) / rows), [panel.title for panel in panels]
    figure = make_subplots(rows, across, subplot_titles=titles, horizontal_spacing=0.3 / across, vertical_spacing=0.22)
    for index, panel in enumerate(panels):
        place = {"row": index // across + 1, "col": index % across + 1}
        _, x, y = map(np.concatenate, zip(*panel.groups.values(), strict=True))
        ends, axis = _view(x, y, panel.is_compressed)
        line = {"color": GREY, "width": 1}
        figure.add_scatter(x=ends, y=ends, mode="lines", line=line, hoverinfo="skip", showlegend=False, **place)
        for colour, (name, points) in zip(itertools.cycle(PALETTE), panel.groups.items()):
            figure.add_scatter(
                x=points.x,
                y=points.y,
                customdata=points.ids.tolist(),
                name=text(name, 20),
                legendgroup=text(name, 20),
                showlegend=len(panel.groups) > 1 and not index,
                mode="markers",
                marker={"color": colour, "size": 5, "opacity": 0.6},
                hovertemplate=f"trial %{{customdata}}<br>{x_title} %{{x:.4g}}<br>{y_title} %{{y:.4g}}<extra></extra>",
                **place,
            )
        figure.update_xaxes(title=x_title, **axis, **place)
        figure.update_yaxes(title=None if index % across else y_title, **axis, **place)
    figure.update_annotations(font_size=13)
    return styled(figure, 310 * rows).update_layout(margin={"t": 50}, legend={"y": 1.1})


def _view(measured: np.ndarray, predicted: np.ndarray, is_compressed: bool) -> tuple[list[float], dict]:
    """The ends of the diagonal, and the settings of both axes."""
    values = np.concatenate([measured, predicted])
    low, high = float(values.min()), float(values.max())
    if low > 0 and (is_compressed or high > _LOG_RATIO * low):
        return [low, high], _log_axis(math.log10(high) - math.log10(low))
    if not is_compressed:
        return [low, high], {"nticks": 5}
    first, last = np.quantile(measured, _CORE)
    margin = (last - first) / 2
    ends = [max(low, first - margin), min(high, last + margin)]
    return ends, {"nticks": 5, "range": [ends[0] - margin / 10, ends[1] + margin / 10]}


def _log_axis(decades: float) -> dict:
    """Left to itself, Plotly labels the ticks between powers of ten with single digits, which crowd a small panel."""
    if decades >= 2:
        return {"type": "log", "dtick": math.ceil(decades / _MOST_LOG_TICKS)}
    ticks = {"dtick": "D2"} if decades >= 1 else {"nticks": 3}  # D2 is at 1, 2 and 5
    return {"type": "log", "tickformat": ".3~g", **ticks}
