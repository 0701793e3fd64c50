import io

import numpy as np
import pytest
import xlsxwriter
import xlwt

from aidp.tables.reading import ReadOptions
from aidp.tables.reading.checks import check_subtotals
from tests.tables.reading.sources import read_cells


@pytest.fixture
def read(tmp_path):
    """The rows of a file with this content, in key order."""

    def rows(content, levels=("state", "town"), count="pop", real=False, by=(), **options):
        path = tmp_path / "table [1].dat"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        cells = read_cells(path, levels, count, ReadOptions(**options), by=by, real=real)
        table = cells.rows_with_keys(np.arange(cells.rows.height)).sort(*levels, *by)
        return table.select(*levels, *by, *[count] * bool(count)).rows()

    return rows


@pytest.fixture
def book():
    """A workbook of one sheet. `merged` lists (top, left, bottom, right), counted from 0."""

    def save(grid, kind="xlsx", merged=()):
        file = io.BytesIO()
        book = xlwt.Workbook() if kind == "xls" else xlsxwriter.Workbook(file)
        sheet = book.add_sheet("A", True) if kind == "xls" else book.add_worksheet("A")
        for top, left, bottom, right in merged:
            if kind == "xls":
                sheet.merge(top, bottom, left, right)
            else:
                sheet.merge_range(top, left, bottom, right, "")
        for row, cells in enumerate(grid):
            for column, cell in enumerate(cells):
                if callable(cell):
                    cell(book, sheet, row, column)
                elif cell != "":
                    sheet.write(row, column, cell)
        book.save(file) if kind == "xls" else book.close()
        return file.getvalue()

    return save


@pytest.fixture
def total(tmp_path):
    def checked(text, levels=("state", "town"), by=(), **options):
        (path := tmp_path / "table.csv").write_text(text, encoding="utf-8")
        cells = read_cells(path, levels, "pop", ReadOptions(**options), by=by)
        check_subtotals(cells)
        return cells.tally.total

    return checked
