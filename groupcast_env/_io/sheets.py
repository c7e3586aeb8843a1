"""Workbooks and Parquet files, turned into CSV so that one reader serves every table."""

import csv
import datetime
import io
import re
import zipfile
from collections.abc import Iterable, Iterator
from typing import Any

from groupcast_env._io.extras import require_extra
from groupcast_env._io.table import MAX_CELLS
from groupcast_env._io.text import MAX_FILE_BYTES
from groupcast_env.errors import GroupCastError

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_TOO_LARGE = (
    f"it has over {MAX_CELLS:,} cells, or unpacks to over {MAX_FILE_BYTES >> 20} MiB. "
    "Remove columns, or split it."
)
_PLACE = re.compile(rb"""\sr\s*+=\s*+["']([A-Za-z]*+)(\d++)""")
_ODS_PART = re.compile(rb"<table:(table-row|(?:covered-)?table-cell|table)(?=[\s/>])([^<>]*+)")


def sheets_as_csv(raw: bytes) -> dict[str, bytes] | None:
    """Each table of a workbook or Parquet file by its name; None for any other file."""
    parquet = raw.startswith(b"PAR1")
    zipped = raw.startswith(b"PK") and (
        b"xl/workbook." in raw or b"opendocument.spreadsheet" in raw[:200]
    )
    try:
        if not (parquet or raw.startswith(_OLD_EXCEL) or (zipped and _is_workbook(raw))):
            return None
        require_extra("tables", "Reading a workbook or a Parquet file")
        return {"": _as_csv(_parquet_rows(raw))} if parquet else _workbook(raw)
    except (GroupCastError, KeyboardInterrupt):
        raise
    except ImportError as error:
        raise GroupCastError(
            f"reading it needs {error.name}. Run: pip install {error.name}"
        ) from None
    # The libraries raise errors of many kinds, and Rust's panic is no Exception.
    except BaseException as error:
        problem = f"it is damaged or has a password ({str(error)!r:.80})"
        raise GroupCastError(f"{problem}. Save the table as CSV.") from None


def _is_workbook(raw: bytes) -> bool:
    """The library makes room for a sheet up to its farthest cell, so that is looked at first."""
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        names = archive.namelist()
        if not {"xl/workbook.xml", "xl/workbook.bin", "content.xml"} & set(names):
            return False
        if "xl/workbook.bin" in names:
            raise GroupCastError("it is a binary workbook. Save it as .xlsx or CSV.")
        parts = archive.infolist()
        packed_oddly = any(
            part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for part in parts
        )
        if packed_oddly or sum(part.file_size for part in parts) > 4 * MAX_FILE_BYTES:
            raise GroupCastError(_TOO_LARGE)
        for part in parts:
            with archive.open(part) as file:
                xml = file.read(part.file_size)
            if (
                _ods_cells(xml) if part.filename == "content.xml" else _xlsx_cells(xml)
            ) > MAX_CELLS:
                raise GroupCastError(_TOO_LARGE)
    return True


def _xlsx_cells(xml: bytes) -> int:
    rows, widest = 0, b""
    for place in _PLACE.finditer(xml) if b"sheetData" in xml else ():
        rows = max(rows, int(place[2][:12]))
        if len(place[1]) >= len(widest):
            widest = max(widest, place[1].upper()[:9], key=lambda name: (len(name), name))
    return rows * sum((letter - 64) * 26**power for power, letter in enumerate(reversed(widest)))


def _ods_cells(xml: bytes) -> int:
    most = rows = column = last_row = last_column = 0
    for tag, keys in (part.groups() for part in _ODS_PART.finditer(xml)):
        repeat = re.search(rb"""-repeated\s*+=\s*+["'](\d{1,12})""", keys)
        count = int(repeat[1]) if repeat else 1
        if tag == b"table":
            rows = last_row = last_column = 0
        elif tag == b"table-row":
            rows, column = rows + count, 0
        else:
            column += count
            if b"value" in keys:
                last_row, last_column = rows, max(last_column, column)
                most = max(most, last_row * last_column)
    return most


def _workbook(raw: bytes) -> dict[str, bytes]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    book, sheets = CalamineWorkbook.from_filelike(io.BytesIO(raw)), {}
    for about in book.sheets_metadata:
        if about.typ != SheetTypeEnum.WorkSheet:
            continue
        sheet = book.get_sheet_by_name(about.name)
        if (sheet.total_height + 1) * (sheet.total_width + 1) > MAX_CELLS:
            raise GroupCastError(_TOO_LARGE)
        if sheet.start is not None:
            sheets[about.name] = _as_csv(_with_midnights(sheet.iter_rows()))
        if sum(map(len, sheets.values())) > MAX_FILE_BYTES:
            raise GroupCastError(_TOO_LARGE)
    return sheets or {"": b""}


def _with_midnights(rows: Iterable[list[Any]]) -> Iterator[list[Any]]:
    """The library gives midnight as a bare date, so a column that has times gets that one too."""
    timed: set[int] = set()
    waiting: list[list[Any]] = []
    for row in rows:
        timed.update(at for at, cell in enumerate(row) if type(cell) is datetime.datetime)
        waiting.append(row)
        if len(waiting) > 1000:
            yield _timed(waiting.pop(0), timed)
    yield from (_timed(row, timed) for row in waiting)


def _timed(row: list[Any], timed: set[int]) -> list[Any]:
    for at in timed:
        if type(row[at]) is datetime.date:
            row[at] = f"{row[at]} 00:00:00"
    return row


def _parquet_rows(raw: bytes) -> Iterator[Iterable[Any]]:
    import pyarrow as pa
    from pyarrow import parquet

    about = parquet.read_metadata(pa.BufferReader(raw))
    unpacked = sum(about.row_group(at).total_byte_size for at in range(about.num_row_groups))
    if about.num_rows * about.num_columns > MAX_CELLS or unpacked > 4 * MAX_FILE_BYTES:
        raise GroupCastError(_TOO_LARGE)
    schema = about.schema.to_arrow_schema()
    names = [field.name for field in schema if not pa.types.is_nested(field.type)]
    # As dictionaries, repeated texts take no room until they are written out and counted.
    file = parquet.ParquetFile(pa.BufferReader(raw), read_dictionary=names)
    yield [name.replace("__index_level_0__", "") for name in names]
    for batch in file.iter_batches(1024, columns=names, use_threads=False):
        yield from zip(*map(_cells, batch.columns), strict=True)


def _cells(column: Any) -> Iterable[Any]:
    import pyarrow as pa

    if pa.types.is_dictionary(column.type):
        return (cell.as_py() for cell in column)
    if pa.types.is_duration(column.type):
        ticks = column.cast(pa.int64()).to_pylist()
        return [None if tick is None else f"{tick} {column.type.unit}" for tick in ticks]
    if pa.types.is_timestamp(column.type):
        column = column.cast(pa.timestamp(column.type.unit))  # UTC, if it has a zone
    cells: list[Any] = (
        column.cast(pa.string()) if pa.types.is_temporal(column.type) else column
    ).to_pylist()
    return cells


def _as_csv(rows: Iterable[Iterable[Any]]) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for row in rows:
        writer.writerow(map(_as_text, row))
        if text.tell() > MAX_FILE_BYTES:
            raise GroupCastError(_TOO_LARGE)
    return text.getvalue().encode()


def _as_text(cell: Any) -> Any:
    if isinstance(cell, float):
        return "" if cell != cell else int(cell) if cell.is_integer() else cell
    if isinstance(cell, datetime.timedelta):
        return f"{cell.total_seconds()} s"
    return " ".join(cell.split()) if isinstance(cell, str) else cell
