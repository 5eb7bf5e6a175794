"""A workbook's sheet as CSV text, so that its title and header are found as in any table."""

import csv
import io
import warnings
from typing import Any

from hashgnn.core.errors import FileError
from hashgnn.io.file import File
from hashgnn.io.options import flag


def sheet_as_text(file: File, name: str | None) -> bytes:
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):  # About styles, which are not read.
            book = openpyxl.load_workbook(io.BytesIO(file.data), read_only=True, data_only=True)
            wanted = [s for s in book.worksheets if not file.main or name in (None, s.title)]
            sheets = {sheet.title: rows for sheet in wanted if (rows := _rows(sheet))}
    except Exception as error:  # It raises many unrelated types on a broken file.
        raise FileError(f"{file} is not a whole .xlsx file ({error}); save it as CSV.") from error
    if len(sheets) != 1:
        remedy = file.remedy("save the one that is meant on its own", flag("sheet", "NAME"))
        problem = (
            f"no sheet {name!r} with cells"
            if name and file.main
            else f"{len(sheets)} filled sheets"
        )
        raise FileError(f"{file} has {problem}, among {book.sheetnames}; {remedy}.")
    (rows,), out = sheets.values(), io.StringIO()
    width = max(map(len, rows))
    csv.writer(out, lineterminator="\n").writerows(row + [""] * (width - len(row)) for row in rows)
    return out.getvalue().encode(errors="replace")


def _rows(sheet: Any) -> list[list[str]]:
    """A sheet's rows as text, without trailing empty cells. An empty sheet gives no rows."""
    sheet.reset_dimensions()  # Some programs declare the wrong size.
    rows = [[*row] for row in sheet.iter_rows(values_only=True)]
    for row in rows:
        while row and row[-1] is None:
            row.pop()
    return [[_text(cell) for cell in row] for row in rows] if any(rows) else []


def _text(cell: Any) -> str:
    whole = isinstance(cell, float) and cell.is_integer() and abs(cell) < 2**53
    return "" if cell is None else str(int(cell) if whole else cell)
