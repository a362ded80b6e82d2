"""Values, names and tables as people read them, on a terminal or in a notebook."""

import html
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from ..masking import printable
from ..schema import is_curve

_MOST_LISTED = 6  # in one sentence; the rest are counted
_SHOWN_ELEMENTS = 6  # of an array


def counted(n: int, noun: str) -> str:
    return f"1 {noun}" if n == 1 else f"{n:,} {noun}s"


def listed(words: Sequence[str]) -> str:
    """As in "a, b and c"."""
    if len(words) > _MOST_LISTED:
        words = [*words[: _MOST_LISTED - 1], f"{len(words) - _MOST_LISTED + 1} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def titled(name: str, units: Mapping[str, str]) -> str:
    """A name as it stands above a column or beside an axis."""
    return f"{name} [{units[name]}]" if name in units else name


def with_unit(name: str, value: str, units: Mapping[str, str]) -> str:
    return f"{value} {units[name]}" if name in units and value else value


def brief(value: Any) -> str:
    """A value as people read it: six significant digits, nothing for None, and text or an array on one line."""
    if value is None:
        return ""
    if is_curve(value):
        return f"{brief(value[1])} over {brief(value[0])}"
    if isinstance(value, list) and len(value) > _SHOWN_ELEMENTS:
        return f"[{brief(value[0])}, {brief(value[1])}, ..., {brief(value[-1])}] ({len(value):,} values)"
    if isinstance(value, list) and all(isinstance(each, float) for each in value):
        return f"[{', '.join(map(brief, value))}]"
    return f"{value:.6g}" if isinstance(value, float) else printable(str(value)).replace("\n", " ")


def aligned(rows: Sequence[Sequence[Any]], pad: Callable[[str, int], str] = str.rjust) -> str:
    """Rows as columns of text."""
    cells = [[brief(value) for value in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(pad, row, widths)).rstrip() for row in cells)


def html_table(caption: str, rows: Sequence[Sequence[Any]]) -> str:
    """For a notebook. The first row has the titles."""

    def line(tag: str, row: Sequence[Any]) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(brief(value))}</{tag}>" for value in row) + "</tr>"

    head, body = line("th", rows[0]), "\n".join(line("td", row) for row in rows[1:])
    # The classes keep a notebook from reading text between two dollar signs as mathematics.
    return (
        '<div class="tex2jax_ignore mathjax_ignore" style="overflow-x: auto"><table>'
        f'<caption style="caption-side: top; text-align: left">{html.escape(caption)}</caption>'
        f"<thead>{head}</thead><tbody>{body}</tbody></table></div>"
    )
