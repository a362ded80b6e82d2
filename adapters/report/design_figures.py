"""Figures in the space of the variables."""

from typing import Any

import numpy as np
import plotly.graph_objects as go

import asktell as at

from .snapshot import Snapshot, Source, snapshot
from .theme import BLUE, GREY, RED, SCALE, placeholder, styled, text


def parallel_figure(source: Source) -> go.Figure:
    """
    A line for each design across variables and outputs. Dragging along an axis filters the lines.

    Args:
        source: A study or an optimizer.

    Returns:
        A Plotly figure.
    """
    data = snapshot(source)
    problem, history = data.problem, data.history
    others = data.sample(history[(history.status == "done") & ~np.isin(history.ids, data.front.ids)])
    X, F, G = (np.vstack([getattr(rows, name) for rows in (others, data.shown_front)]) for name in "XFG")
    if not len(X):
        return placeholder("No evaluation has succeeded yet.")
    on_front = np.arange(len(X)) >= len(others)
    dimensions = [
        {"label": "on front", "values": on_front * 1.0, "tickvals": [0, 1], "ticktext": ["no", "yes"], "range": [0, 1]}
    ]
    if on_front.any():
        dimensions[0]["constraintrange"] = [0.9, 1]
    for variable, column in zip(problem.variables, X.T, strict=True):
        axis: dict[str, Any] = {"label": text(variable.name, 14), "values": column}
        if isinstance(variable, at.Choice):
            axis |= {
                "tickvals": list(range(len(variable.choices))),
                "ticktext": [text(c, 12) for c in variable.choices],
            }
        elif isinstance(variable, at.Real) and variable.log:
            ticks = np.geomspace(column.min(), column.max(), 5)
            axis |= {
                "values": np.log(column),
                "tickvals": np.log(ticks).tolist(),
                "ticktext": [f"{t:.2g}" for t in ticks],
            }
        dimensions.append(axis)
    names = [item.name for item in (*problem.objectives, *problem.constraints)]
    for name, column in dict(zip(names, np.hstack([F, G]).T, strict=True)).items():
        core = column[on_front] if on_front.sum() > 3 and np.ptp(column[on_front]) else column
        low, high = (max(column.min(), core.min() - np.ptp(core) / 2), min(column.max(), core.max() + np.ptp(core) / 2))
        dimensions.append({"label": text(name, 14), "values": column.clip(low, high), "tickformat": ".3~g"})
    shade = F[on_front, 0] if on_front.any() else F[:, 0]
    bar = {"title": {"text": text(names[0], 30), "side": "right"}, "thickness": 12, "outlinewidth": 0}
    line = {"color": F[:, 0], "cmin": shade.min(), "cmax": shade.max(), "colorscale": SCALE, "colorbar": bar}
    figure = go.Figure(
        go.Parcoords(dimensions=dimensions, line=line, unselected={"line": {"color": GREY, "opacity": 0.15}})
    )
    return styled(figure, 420).update_layout(margin={"l": 45, "r": 45, "t": 55, "b": 25})


def pareto_set_figure(source: Source) -> go.Figure:
    """
    Where the front's designs lie between each variable's bounds: a dot is fixed, a streak trades off.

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
        "title": {"text": text(data.problem.objectives[0].name, 30), "side": "right"},
        "thickness": 12,
        "outlinewidth": 0,
    }
    colours = np.repeat(rows.F[:, 0], rows.X.shape[1]).astype(np.float32)
    return _strips(data, [("front", rows, {"color": colours, "colorscale": SCALE, "colorbar": bar, "size": 7}, 0)])


def failures_figure(source: Source) -> go.Figure:
    """
    Where failed designs lie between each variable's bounds, above those that succeeded.

    Args:
        source: A study or an optimizer.

    Returns:
        A Plotly figure.
    """
    data = snapshot(source)
    failed = data.history.status == "failed"
    if not failed.any():
        return placeholder("No evaluation has failed.")
    good = ("succeeded", data.sample(data.history[~failed], 300), {"color": BLUE, "size": 5, "opacity": 0.45}, 0.17)
    bad = ("failed", data.sample(data.history[failed], 300), {"color": RED, "size": 7, "symbol": "x-thin-open"}, -0.17)
    return _strips(data, [bad, good]).update_layout(showlegend=True)


def _strips(data: Snapshot, groups: list[tuple[str, at.Evaluations, dict[str, Any], float]]) -> go.Figure:
    problem, figure = data.problem, go.Figure()
    space, rng = problem.space, np.random.default_rng(0)
    ends = space.to_unit(np.array([space.low, space.high]))
    for name, rows, marker, offset in groups:
        x = (space.to_unit(rows.X) - ends[0]) / np.maximum(ends[1] - ends[0], 1e-12)
        y = np.arange(space.n) + offset + rng.uniform(-0.11, 0.11, x.shape)
        labels = [text(value, 24) for design in problem.decode(rows.X) for value in design.values()]
        x, y = (values.ravel().astype(np.float32) for values in (x, y))
        figure.add_scatter(x=x, y=y, name=name, mode="markers", marker=marker, hovertext=labels, hoverinfo="text")
    names = [text(name, 20) + " " for name in problem.variable_names]
    figure.update_yaxes(tickvals=list(range(space.n)), ticktext=names, range=[space.n - 0.5, -0.5], showgrid=False)
    figure.update_xaxes(
        title="position between the bounds",
        tickvals=[0, 0.5, 1],
        ticktext=["low", "middle", "high"],
        range=[-0.04, 1.04],
    )
    return styled(figure, max(120 + 40 * space.n, 240))
