"""A template made ready for Jinja2, which would take a deck's own braces for its marks, and a.b for an attribute."""

import re
from collections.abc import Collection
from dataclasses import dataclass

from asktell import AsktellError

DEFAULT_DELIMITERS = ("{{", "}}")
HINT = (
    "If those braces belong to the deck, put {% raw %} and {% endraw %} around them, "
    'or give the template other marks, as in { source = "...", delimiters = ["<<", ">>"] }'
)

# Private characters stand in for those that Jinja2 must not see.
_RETURN, _BRACE = "\uf8ff", "\uf8fe"
_NUMBER = r"\s*[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?\s*"
# Modelica's matrices; the brace before a placeholder, as in SPICE's {{{ r }}*1k}; and the length of a bash array.
_OWN_BRACES = re.compile(rf"\{{\{{+(?={_NUMBER}[,}}])|\{{+(?=\{{\{{(?![{{\"']))|(?<=\$)\{{(?=#)")
_ONLY_NUMBERS = re.compile(r"\{\{(?:[-+*/(),.\s]|\d[\d.eE]*+|\w+\()*+\}\}")  # as in OpenFOAM's ${{ 1/2 }}
_BRACES = re.compile(r"#\{|[{}]")
_RAW = r"\{%[-+]?\s*raw\b.*?\bendraw\s*[-+]?%\}"
_STRING = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""

# The marks of many solvers and languages. Nastran's continuation lines have several spaces after theirs.
_COMMENT = re.compile(r"\s*(?:(?:[#!$%;*]+|//+) \S|\.?title\b)", re.IGNORECASE)


@dataclass
class Prepared:
    text: str
    marks: dict[str, str]  # options of Jinja2's environment
    aliases: dict[str, str]  # the identifier in the text for each name that is none


def prepared(text: str, names: Collection[str], delimiters: tuple[str, str]) -> Prepared:
    opening, closing = delimiters
    is_default = delimiters == DEFAULT_DELIMITERS
    outer_opening, outer_closing = ("{", "}") if is_default else delimiters
    marks = {
        "variable_start_string": opening,
        "variable_end_string": closing,
        "block_start_string": f"{outer_opening}%",
        "block_end_string": f"%{outer_closing}",
        "comment_start_string": f"{outer_opening}#",
        "comment_end_string": f"#{outer_closing}",
    }
    ends = set(re.findall(r"\r\n|\r|\n", text))
    if len(ends) > 1:
        text = text.replace("\r", _RETURN)
    if is_default:
        text = _OWN_BRACES.sub(lambda braces: _BRACE * len(braces[0]), text)
        text = _without_false_comments(text)

    odd = sorted((name for name in names if not name.isidentifier()), key=len, reverse=True)
    aliases = {name: f"variable_{index}_" for index, name in enumerate(odd)}
    text = _with_tags_rewritten(text, marks, aliases)
    return Prepared(text, marks | {"newline_sequence": ends.pop() if len(ends) == 1 else "\n"}, aliases)


def comment_lines(text: str, opening: str) -> set[int]:
    """The numbers of the lines with a placeholder that are plainly a comment or a title in the deck."""
    lines = enumerate(re.split(r"\r\n|\r|\n", text), 1)
    return {i for i, line in lines if line.lstrip().find(opening) > 0 and _COMMENT.match(line)}


def restored(rendered: str) -> str:
    return rendered.replace(_RETURN, "\r").replace(_BRACE, "{")


def _without_false_comments(text: str) -> str:
    """In OpenFOAM's `{#include "walls"}` the brace is the deck's: it closes, or a `#{` comes, before any `#}`."""

    def judged(opening: re.Match[str]) -> str:
        end, depth = text.find("#}", opening.end()), 0
        for brace in _BRACES.finditer(text, opening.end(), end if end >= 0 else len(text)):
            depth += 1 if brace[0] == "{" else -1
            if brace[0] == "#{" or depth < 0:
                break
        else:
            return opening[0]
        if end >= 0 and text[opening.end()].strip() in ("", "-", "+"):
            line = text.count("\n", 0, opening.start()) + 1
            cause = "{# could start a comment, which would be left out, or belong to the deck"
            raise AsktellError(f"line {line}: {cause}. If it is a comment, take the lone brace out of it. {HINT}")
        return f"{_BRACE}#"

    return re.sub(rf"{_RAW}|(\{{#)", lambda match: judged(match) if match[1] else match[0], text, flags=re.S)


def _with_tags_rewritten(text: str, marks: dict[str, str], aliases: dict[str, str]) -> str:
    opening, closing, block, block_end, comment, comment_end = map(re.escape, marks.values())
    raw = rf"{block}[-+]?\s*raw\b.*?\bendraw\s*[-+]?{block_end}"
    tags = re.compile(
        rf"{raw}|{comment}.*?(?:{comment_end}|\Z)|({block}.*?(?:{block_end}|\Z)|{opening}.*?(?:{closing}|\Z))", re.S
    )
    names = re.compile(rf"{_STRING}|(?<![\w.])({'|'.join(map(re.escape, aliases))})(?!\w)")

    def rewritten(tag: re.Match[str]) -> str:
        if not tag[1]:
            return tag[0]
        if re.match(rf"{opening}-[\w(]", tag[1]):
            line = text.count("\n", 0, tag.start()) + 1
            raise AsktellError(f"line {line}: Jinja2 drops the minus in {tag[1][:40]}; put a space before it")
        if text[tag.start() - 1 : tag.start()] == "$" and _ONLY_NUMBERS.fullmatch(tag[1]):
            line = text.count("\n", 0, tag.start()) + 1
            raise AsktellError(f"line {line}: ${tag[1][:40]} has no variable, and would lose its braces. {HINT}")
        return names.sub(lambda name: aliases[name[1]] if name[1] else name[0], tag[1]) if aliases else tag[1]

    return tags.sub(rewritten, text)
