"""An xls file's errors and units, which xlrd can see."""

import io

from headrace_plugins.hydro.records.workbooks import marks


def find_marks(raw: bytes) -> dict[str, marks.Marks]:
    import xlrd

    options = {"formatting_info": True, "ragged_rows": True, "ignore_workbook_corruption": True}
    book, found = xlrd.open_workbook(file_contents=raw, logfile=io.StringIO(), **options), {}
    codes = {key: style.format_str or "" for key, style in book.format_map.items()}
    styles = [codes.get(style.format_key, "") for style in book.xf_list]
    for sheet in book.sheets():
        found[sheet.name] = of_sheet = marks.Marks()
        for row in range(sheet.nrows):
            for column, cell in enumerate(sheet.row(row)):
                if cell.ctype == xlrd.XL_CELL_ERROR:
                    of_sheet.texts[row, column] = xlrd.error_text_from_code.get(cell.value, "#VALUE!")
                elif cell.ctype == xlrd.XL_CELL_NUMBER and marks.says_more(styles[cell.xf_index]):
                    of_sheet.formats[row, column] = styles[cell.xf_index]
    return found
