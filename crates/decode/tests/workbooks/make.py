"""Writes the workbooks in this folder. Needs XlsxWriter, openpyxl and LibreOffice's `soffice`."""

import datetime as dt
import subprocess
from pathlib import Path

import openpyxl
import xlsxwriter

HERE = Path(__file__).parent


def report(name, **options):
    """A titled table that starts in column B, with a total and a footnote, between two other sheets."""
    book = xlsxwriter.Workbook(HERE / name, options)
    book.add_worksheet("Cover").write("A1", "Orchard report")
    sheet = book.add_worksheet("Trees")
    codes = [
        "0",
        "00000",
        "0",
        "dd/mm/yyyy",
        "dd/mm/yyyy hh:mm",
        "h:mm",
        "#,##0.00",
        "0.0%",
        "General",
        "@",
        "0.00",
    ]
    formats = [book.add_format({"num_format": code}) for code in codes]
    header = [
        "Id",
        "Zip",
        "EAN",
        "Planted",
        "Seen",
        "Opens",
        "Unit\nprice",
        "Share",
        "Tall",
        "Note",
        "Ratio",
    ]
    sheet.write("B1", "Trees of 2024")
    sheet.write_row("B3", header)
    day, moment = dt.date(2024, 3, 4), dt.datetime(2024, 3, 4, 15, 5, 9)
    rows = [
        [1, 501, 4006381333931, day, moment, dt.time(9, 30), 0.1 + 0.2, 0.125, True, 'a "b",\nc'],
        [
            2,
            28001,
            590123412345712,
            dt.date(1999, 12, 31),
            day,
            dt.time(0, 0),
            1234.5,
            1,
            False,
            "007",
        ],
        [3, 7, -5, day, moment, dt.time(23, 59, 59), 1.234, 0, True, "é"],
    ]
    for row, values in enumerate(rows, 3):
        for column, value in enumerate(values):
            sheet.write(row, column + 1, value, formats[column])
    for row, formula, value in [(3, "=B4/4", 0.25), (4, "=1/0", "#DIV/0!"), (5, "=NA()", "#N/A")]:
        sheet.write_formula(row, 11, formula, formats[10], value)
    sheet.write("B7", "Total")
    sheet.write_formula("H7", "=SUM(H4:H6)", formats[6], 1236.034)
    sheet.write("B9", "Source: the orchard's own count")
    lands = book.add_worksheet("Lands")
    for row, values in enumerate([["land", "area"], ["ES", 5]]):
        lands.write_row(row, 0, values)
    book.add_worksheet("Empty")
    book.close()


report("report.xlsx")
report("report-1904.xlsx", date_1904=True)
for kind in ["xls", "ods"]:
    subprocess.run(
        ["soffice", "--convert-to", kind, "--outdir", HERE, HERE / "report.xlsx"], check=True
    )

uncomputed = openpyxl.Workbook()
for values in [["n", "twice"], [1, "=A2*2"], [2, 4]]:
    uncomputed.active.append(values)
uncomputed.save(HERE / "uncomputed.xlsx")

with xlsxwriter.Workbook(HERE / "uncomputed-zeros.xlsx") as book:
    sheet = book.add_worksheet()
    for row, values in enumerate([["n", "twice"], [1.234, "=A2*2"], ["2.500,5", 4]]):
        sheet.write_row(row, 0, values)

with xlsxwriter.Workbook(HERE / "currencies.xlsx") as book:
    sheet = book.add_worksheet()
    sheet.write_row(0, 0, ["paid", "fee"])
    for row, money in enumerate(['"$"#,##0.00', "#,##0.00 [$€-407]", "[$CHF] 0.00"], 1):
        sheet.write(row, 0, 12.5 * (row - 2) + 1, book.add_format({"num_format": money}))
        sheet.write(row, 1, row, book.add_format({"num_format": '[$-409]"$"0.00'}))
