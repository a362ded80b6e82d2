"""Figures in the space of the outputs."""

from typing import Any

import numpy as np
import plotly.graph_objects as go

import asktell as at

from .snapshot import Snapshot, Source, snapshot
from .theme import BLUE, GREY, ORANGE, RED, SCALE, placeholder, styled, text


def front_figure(source: Source) -> go.Figure:
    """
    The front among the other results. With more than two objectives, menus choose the axes.

    Args:
        source: A study or an optimizer.

    Returns:
        A Plotly figure.
    """
    data = snapshot(source)
    history, objectives = data.history, data.problem.objectives
    if not (history.status == "done").any():
        return placeholder("No evaluation has succeeded yet.")
    titles = [f"{text(item.name, 40)} ({type(item).__name__.lower()})" for item in objectives]
    front: dict[str, Any] = {"color": BLUE, "size": 9, "line": {"color": "white", "width": 0.7}}
    if len(objectives) > 2 and len(data.front):
        bar = {"title": {"text": titles[2], "side": "right"}, "thickness": 12, "outlinewidth": 0}
        front |= {"color": data.shown_front.F[:, 2], "colorscale": SCALE, "colorbar": bar}
    groups = [
        (
            "infeasible",
            data.sample(history[(history.status == "done") & ~history.feasible]),
            {"color": RED, "symbol": "x-thin-open", "size": 7},
        ),
        (
            "dominated",
            data.sample(history[history.feasible & ~np.isin(history.ids, data.front.ids)]),
            {"color": GREY, "size": 6},
        ),
        ("front", data.shown_front, front),
    ]
    if len(data.front) > 2:
        groups.append(
            (
                "knee",
                at.pick(data.front),
                {"color": ORANGE, "symbol": "diamond-open", "size": 16, "line": {"width": 2.5}},
            )
        )
    groups = [group for group in groups if len(group[1])]

    figure = go.Figure()
    for name, rows, marker in groups:
        x, y = (rows.ids, rows.F[:, 0]) if len(objectives) == 1 else rows.F.T[:2]
        figure.add_scatter(
            x=x, y=y, name=name, mode="markers", marker=marker, hovertext=_hover(data, rows), hoverinfo="text"
        )
    styled(figure, 480).update_layout(showlegend=True, legend={"traceorder": "reversed"})
    if len(objectives) == 1:
        return figure.update_xaxes(title="evaluation").update_yaxes(title=titles[0])
    ranges = [_view(data, k) for k in range(len(objectives))]
    figure.update_xaxes(title=titles[0], range=ranges[0]).update_yaxes(title=titles[1], range=ranges[1])
    if len(objectives) > 2:
        menus = []
        for place, axis in enumerate("xy"):
            buttons = []
            for k, item in enumerate(objectives):
                values = {axis: [[float(f"{v:.6g}") for v in rows.F[:, k]] for _, rows, _ in groups]}
                layout = {f"{axis}axis.title.text": titles[k], f"{axis}axis.range": ranges[k]}
                buttons.append(
                    {"label": f"{axis}: {text(item.name, 12)}", "method": "update", "args": [values, layout]}
                )
            position = {"x": place, "xanchor": ("left", "right")[place], "y": 1.12, "yanchor": "bottom"}
            menus.append({"buttons": buttons, "active": place, **position})
        figure.update_layout(updatemenus=menus, height=540, margin={"t": 90})
    return figure


def constraints_figure(source: Source) -> go.Figure:
    """
    For each limit, how much of the front lies within 1% of it, and how many results break it.

    Args:
        source: A study or an optimizer.

    Returns:
        A Plotly figure.
    """
    limits = snapshot(source).limits
    if not limits:
        return placeholder("There are no constraints, or no results.")
    words, binding, broken = zip(*limits, strict=True)
    figure, rows = go.Figure(), list(range(len(limits)))
    for name, shares, colour in (("front at the limit", binding, BLUE), ("results that break it", broken, ORANGE)):
        labels = [f"{share:.0%}" for share in shares]
        figure.add_bar(
            x=shares,
            y=rows,
            name=name,
            orientation="h",
            marker_color=colour,
            text=labels,
            textposition="outside",
            hoverinfo="skip",
        )
    figure.update_yaxes(
        tickvals=rows, ticktext=[text(item, 30) + " " for item in words], autorange="reversed", showgrid=False
    )
    figure.update_xaxes(title="share of designs", tickformat=".0%", range=[0, 1.19], tickvals=[0, 0.5, 1])
    return styled(figure, max(130 + 44 * len(limits), 220))


def _view(data: Snapshot, k: int) -> list[float]:
    """The front and what lies near it. A few wild early results would otherwise flatten it into a corner."""
    every = data.history.F[data.history.status == "done", k]
    core = data.front.F[:, k] if len(data.front) > 3 else every
    reach = 0.5 * (np.ptp(core) or np.ptp(every))
    low, high = max(every.min(), core.min() - reach), min(every.max(), core.max() + reach)
    margin = 0.04 * (high - low) or 0.04 * abs(high) or 1.0
    return [float(low - margin), float(high + margin)]


def _hover(data: Snapshot, rows: at.Evaluations) -> list[str]:
    labels = []
    for row in rows.to_dicts():
        id, _ = row.pop("id"), row.pop("status")
        pairs = [f"{text(name, 24)} = {text(value, 24)}" for name, value in row.items()]
        across = 1 + len(pairs) // 22
        lines = [f"<b>trial {id}</b>", *(", ".join(pairs[i : i + across]) for i in range(0, len(pairs), across))]
        if id in data.trials and "folder" in data.trials[id].info:
            lines.append(f"<i>{text(data.trials[id].info['folder'])}</i>")
        labels.append("<br>".join(lines))
    return labels
