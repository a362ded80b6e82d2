"""Figures in the space of the variables."""

from typing import Any

import numpy as np
import plotly.graph_objects as go

import asktell as at
from asktell.core.evaluations import without_levels

from .snapshot import Snapshot, Source, snapshot
from .theme import BLUE, GREY, ORANGE, RED, SCALE, part_of, placeholder, styled, text, tick_text

# Up to so many axes are all shown. Of more, so many variables and limits are, which with the objectives fill a screen.
_MOST_AXES, _CHOSEN_VARIABLES, _CHOSEN_LIMITS = 24, 8, 2
_LONGEST_LEVEL = 13  # letters of a label that fit between two axes
_MOST_STRIPS = 16


def parallel_figure(source: Source) -> go.Figure:
    """
    A line for each design across variables and outputs. Dragging along an axis filters the lines.

    Of more than 24 variables and outputs, it shows those that matter most.

    Args:
        source: A study or an optimizer.

    Returns:
        A Plotly figure.
    """
    data = snapshot(source)
    designs = data.designs
    if not len(designs):
        return placeholder("No evaluation has succeeded yet.")
    on_front = np.isin(designs.ids, data.front.ids)
    flag = {
        "label": "on front",
        "values": on_front * 1.0,
        "tickvals": [0, 1],
        "ticktext": ["no", "yes"],
        "range": [0, 1],
    }
    if on_front.any():
        flag["constraintrange"] = [0.9, 1]
    axes, first = parallel_axes(data), designs.F[:, 0]
    shade = first[on_front] if on_front.any() else first
    title = data.title(data.problem.objectives[0].name, 30)
    bar = {"title": {"text": title, "side": "right"}, "thickness": 12, "outlinewidth": 0}
    line = {"color": first, "cmin": shade.min(), "cmax": shade.max(), "colorscale": SCALE, "colorbar": bar}
    dimensions = [flag, *(axes[name] for name in first_axes(data))]
    figure = go.Figure(
        go.Parcoords(dimensions=dimensions, line=line, unselected={"line": {"color": GREY, "opacity": 0.15}})
    )
    is_slanted = any(len(axis["label"]) > _LONGEST_LEVEL for axis in axes.values())
    figure.update_traces(labelangle=-20 if is_slanted else 0)
    return styled(figure, 440).update_layout(margin={"l": 45, "r": 45, "t": 85 if is_slanted else 55, "b": 25})


def first_axes(data: Snapshot) -> list[str]:
    """The names of those that are shown until the reader chooses others."""
    problem = data.problem
    if problem.space.n + len(problem.result_names) <= _MOST_AXES:
        return [*problem.variable_names, *problem.result_names]
    outputs = data.leading_outputs[: len(problem.objectives) + _CHOSEN_LIMITS][: _MOST_AXES // 2]
    variables = [problem.variable_names[column] for column in data.leading_variables(_CHOSEN_VARIABLES)]
    return [*variables, *outputs]


def parallel_axes(data: Snapshot) -> dict[str, dict[str, Any]]:
    """Plotly's dimension for each variable and output."""
    problem, designs, axes = data.problem, data.designs, {}
    absence = problem.space.scope.absent(designs.X).T
    for variable, column, is_absent in zip(problem.variables, designs.X.T, absence, strict=True):
        axis: dict[str, Any] = {"label": data.title(variable.name, 14), "values": column}
        if isinstance(variable, at.Choice):
            axis |= {
                "tickvals": list(range(len(variable.choices))),
                "ticktext": [tick_text(c, 12) for c in variable.choices],
            }
        elif variable.log:
            ticks = np.geomspace(column.min(), column.max(), 5)
            axis |= {
                "values": np.log(column),
                "tickvals": np.log(ticks).tolist(),
                "ticktext": [f"{t:.2g}" for t in ticks],
            }
        axes[variable.name] = _with_absent(axis, is_absent) if is_absent.any() else axis
    on_front, outputs = np.isin(designs.ids, data.front.ids), np.hstack([designs.F, designs.G])
    for name in problem.result_names:
        column = outputs[:, problem.columns_of(name)[0]]
        core = column[on_front] if on_front.sum() > 3 and np.ptp(column[on_front]) else column
        low, high = (max(column.min(), core.min() - np.ptp(core) / 2), min(column.max(), core.max() + np.ptp(core) / 2))
        axes[name] = {"label": data.title(name, 14), "values": column.clip(low, high), "tickformat": ".3~g"}
    return axes


def _with_absent(axis: dict[str, Any], is_absent: np.ndarray) -> dict[str, Any]:
    """Designs without the variable pass below its values."""
    present = axis["values"][~is_absent]
    low, high = (present.min(), present.max()) if len(present) else (0.0, 0.0)
    ticks = axis.get("tickvals", np.unique(np.linspace(low, high, 4)).tolist() if len(present) else [])
    low, high = min([low, *ticks]), max([high, *ticks])
    below = low - 0.2 * (high - low or 1)
    labels = ["absent", *axis.get("ticktext", [f"{tick:.3g}" for tick in ticks])]
    values = np.where(is_absent, below, axis["values"])
    return axis | {"values": values, "tickvals": [below, *ticks], "ticktext": labels, "range": [below, high]}


def pareto_set_figure(source: Source) -> go.Figure:
    """
    Where the front's designs lie between each variable's bounds: a dot is fixed, a streak trades off.

    Of more than sixteen variables, it shows those that matter most.

    Args:
        source: A study or an optimizer.

    Returns:
        A Plotly figure.
    """
    data = snapshot(source)
    if not len(data.front):
        return placeholder("No design is feasible yet.")
    rows = data.sample(data.shown_front, 400)
    bar = {
        "title": {"text": data.title(data.problem.objectives[0].name, 30), "side": "right"},
        "thickness": 12,
        "outlinewidth": 0,
    }
    columns = data.leading_variables(_MOST_STRIPS)
    counts = (~data.problem.space.scope.absent(rows.X))[:, columns].sum(axis=1)
    marker = {
        "color": np.repeat(rows.F[:, 0], counts).astype(np.float32),
        "colorscale": SCALE,
        "colorbar": bar,
        "size": 7,
    }
    return _strips(data, columns, [("front", rows, marker, 0)])


def failures_figure(source: Source) -> go.Figure:
    """
    Where failed designs lie between each variable's bounds, above those that succeeded.

    Of more than sixteen variables, it shows those in which the two differ most.

    Args:
        source: A study or an optimizer.

    Returns:
        A Plotly figure.
    """
    data = snapshot(source)
    runs = without_levels(data.runs)
    failed, is_true = runs.status == "failed", np.isin(runs.ids, data.measured.ids)
    if not failed.any():
        return placeholder("No evaluation has failed.")
    cross = {"size": 7, "symbol": "x-thin-open"}
    kinds = [
        ("failed at a cheap level", failed & ~is_true, cross | {"color": ORANGE}, -0.17),
        ("failed", failed & is_true, cross | {"color": RED}, -0.17),
        ("succeeded", ~failed, {"color": BLUE, "size": 5, "opacity": 0.45}, 0.17),
    ]
    groups = [
        (name, data.sample(runs[rows], 300), marker, offset) for name, rows, marker, offset in kinds if rows.any()
    ]
    U = data.problem.space.to_unit(runs.X)
    shifts = np.abs(U[failed].mean(axis=0) - U.mean(axis=0))
    columns = sorted(np.argsort(-shifts, kind="stable")[:_MOST_STRIPS].tolist())
    return _strips(data, columns, groups).update_layout(showlegend=True)


def _strips(
    data: Snapshot, columns: list[int], groups: list[tuple[str, at.Evaluations, dict[str, Any], float]]
) -> go.Figure:
    problem, figure = data.problem, go.Figure()
    space, rng = problem.space, np.random.default_rng(0)
    names = [problem.variable_names[column] for column in columns]
    ends = space.to_unit(np.array([space.low, space.high]))
    for name, rows, marker, offset in groups:
        x = ((space.to_unit(rows.X) - ends[0]) / np.maximum(ends[1] - ends[0], 1e-12))[:, columns]
        y = np.arange(len(columns)) + offset + rng.uniform(-0.11, 0.11, x.shape)
        labels = [text(design[each], 24) for design in problem.decode(rows.X) for each in names if each in design]
        is_present = ~space.scope.absent(rows.X)[:, columns]
        x, y = (values[is_present].astype(np.float32) for values in (x, y))
        figure.add_scatter(x=x, y=y, name=name, mode="markers", marker=marker, hovertext=labels, hoverinfo="text")
    titles = [data.title(name, 20) + " " for name in names]
    figure.update_yaxes(
        tickvals=list(range(len(names))), ticktext=titles, range=[len(names) - 0.5, -0.5], showgrid=False
    )
    figure.update_xaxes(
        title="position between the bounds" + part_of(len(columns), space.n, "variables"),
        tickvals=[0, 0.5, 1],
        ticktext=["low", "middle", "high"],
        range=[-0.04, 1.04],
    )
    return styled(figure, max(120 + 32 * len(names), 240))
