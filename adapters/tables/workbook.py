"""The rows of each sheet of an Excel workbook."""

import io
import re
import zipfile
from collections.abc import Iterator
from typing import Any

from asktell import AsktellError
from asktell.storage.files import check_size

from ..extras import require

# A library that cannot calculate stores 0 for each formula, and with one of these asks Excel to do it later.
_NOT_CALCULATED = re.compile(rb'<(?:\w+:)?calcPr\b[^>]*\b(?:fullCalcOnLoad="(?:1|true)"|calcOnSave="(?:0|false)")')


class Formula(str):
    """The text of a formula that was never calculated, which must pass neither for an empty cell nor for 0."""


def sheets(data: bytes, source: str, most_unpacked: int) -> dict[str, Iterator[list[Any]]]:
    openpyxl = require("openpyxl", "xlsx")
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        check_size(f"{source}, unpacked,", sum(item.file_size for item in archive.infolist()), most_unpacked)
        settings = [archive.read(name) for name in archive.namelist() if name.endswith("workbook.xml")]
        books = [openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=only) for only in (True, False)]
    except AsktellError:
        raise
    except Exception as error:
        raise AsktellError(f"{source} is not a readable .xlsx file: {error}") from None
    is_calculated = not any(map(_NOT_CALCULATED.search, settings))
    titles = [sheet.title for sheet in books[0].worksheets]
    return {f"sheet {title!r}": _rows(books[0][title], books[1][title], is_calculated, source) for title in titles}


def _rows(values: Any, formulas: Any, is_calculated: bool, source: str) -> Iterator[list[Any]]:
    """From one sheet, opened once for its values and once for its formulas."""
    values.reset_dimensions()
    formulas.reset_dimensions()
    try:
        for cells in zip(values.rows, formulas.rows, strict=True):
            yield [_value(*pair, is_calculated) for pair in zip(*cells, strict=True)]
    except Exception as error:
        raise AsktellError(f"{source} is not a readable .xlsx file: {error}") from None


def _value(stored: Any, written: Any, is_calculated: bool) -> Any:
    if written.data_type != "f":
        return stored.value
    is_empty_text = stored.value is None and stored.data_type in ("s", "str")
    if not is_empty_text and (stored.value is None or (stored.value == 0 and not is_calculated)):
        return Formula(getattr(written.value, "text", written.value))
    return stored.value
