"""Tables as other programs write them."""

import io
import struct
import zipfile

import h5py
import numpy as np
import openpyxl
import xlwt
from scipy.io import savemat


class Shown(float):
    """A cell that is formatted as a percentage."""


def delimited(rows, separator=","):
    def cell(value):
        text = "" if value is None else str(value)
        return f'"{text}"' if separator in text else text

    return "".join(separator.join(map(cell, row)) + "\n" for row in rows)


def aligned(rows, side=">", gap=2):
    texts = [["" if cell is None else str(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*texts, strict=True)]
    lines = (
        (" " * gap).join(f"{cell:{side}{width}}" for cell, width in zip(row, widths, strict=True))
        for row in texts
    )
    return "".join(line.rstrip() + "\n" for line in lines)


def zipped(**files):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def edited(data, part, old, new):
    source = zipfile.ZipFile(io.BytesIO(data))
    parts = {name: source.read(name) for name in source.namelist()}
    assert old in parts[part]
    return zipped(**parts | {part: parts[part].replace(old, new)})


def xlsx(rows):
    book = openpyxl.Workbook()
    for row, cells in enumerate(rows, 1):
        for column, value in enumerate(cells, 1):
            cell = book.active.cell(row, column, value)
            if isinstance(value, Shown):
                cell.number_format = "0.000%" if row % 2 else "0.00%"
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def xls(rows):
    book = xlwt.Workbook()
    sheet, percent = book.add_sheet("data"), xlwt.easyxf(num_format_str="0.00%")
    for row, cells in enumerate(rows):
        for column, value in enumerate(cells):
            if isinstance(value, Shown):
                sheet.write(row, column, float(value), percent)
            elif value is not None:
                sheet.write(row, column, value)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def ods(rows):
    def cell(value):
        if value is None:
            return "<table:table-cell/>"
        if isinstance(value, str):
            kind = 'office:value-type="string"'
            kind += ' office:string-value="" calcext:value-type="error"' * value.startswith("#")
        else:
            kind = "percentage" if isinstance(value, Shown) else "float"
            kind = f'office:value-type="{kind}" office:value="{value}"'
        return f"<table:table-cell {kind}><text:p>{value}</text:p></table:table-cell>"

    rest = '<table:table-cell table:number-columns-repeated="16000"/>'
    body = "".join(
        f"<table:table-row>{''.join(map(cell, r))}{rest}</table:table-row>" for r in rows
    )
    body += f'<table:table-row table:number-rows-repeated="1000000">{rest}</table:table-row>'
    base = "urn:oasis:names:tc:opendocument:xmlns"
    spaces = "".join(f' xmlns:{name}="{base}:{name}:1.0"' for name in ("office", "table", "text"))
    spaces += (
        ' xmlns:calcext="urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0"'
    )
    content = (
        f"<office:document-content{spaces}><office:body><office:spreadsheet>"
        f'<table:table table:name="data">{body}</table:table>'
        "</office:spreadsheet></office:body></office:document-content>"
    )
    kind = "application/vnd.oasis.opendocument.spreadsheet"
    return zipped(mimetype=kind, **{"content.xml": content, "META-INF/manifest.xml": "<manifest/>"})


def xlsb(rows):
    def record(kind, body=b""):
        def number(n):
            return bytes([n]) if n < 128 else bytes([n & 127 | 128]) + number(n >> 7)

        return number(kind) + number(len(body)) + body

    def text(value):
        return struct.pack("<I", len(value)) + value.encode("utf-16-le")

    sheet = record(129) + record(148, struct.pack("<4I", 0, len(rows), 0, 20)) + record(145)
    for row, cells in enumerate(rows):
        sheet += record(0, struct.pack("<I", row) + bytes(13))
        for column, value in enumerate(cells):
            start = struct.pack("<II", column, isinstance(value, Shown))
            if isinstance(value, str):
                sheet += (
                    record(3, start + b"\7") if value[0] == "#" else record(6, start + text(value))
                )
            elif value is not None:
                sheet += record(5, start + struct.pack("<d", value))
    styles = record(617, struct.pack("<I", 2))
    styles += b"".join(record(47, struct.pack("<HH", 0, code) + bytes(12)) for code in (0, 10))
    entry = record(156, struct.pack("<II", 0, 1) + text("rId1") + text("data"))
    kinds = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    links = f'<Relationship Id="rId1" Type="{kinds}/worksheet" Target="worksheets/sheet1.bin"/>'
    links += f'<Relationship Id="rId2" Type="{kinds}/styles" Target="styles.bin"/>'
    root = f'<Relationship Id="rId1" Type="{kinds}/officeDocument" Target="xl/workbook.bin"/>'
    parts = {
        "[Content_Types].xml": "<Types/>",
        "_rels/.rels": f"<Relationships>{root}</Relationships>",
        "xl/workbook.bin": record(131) + record(143) + entry + record(144) + record(132),
        "xl/_rels/workbook.bin.rels": f"<Relationships>{links}</Relationships>",
        "xl/worksheets/sheet1.bin": sheet + record(146) + record(130),
        "xl/styles.bin": styles + record(618),
    }
    return zipped(**parts)


WORKBOOKS = [xlsx, xls, ods, xlsb]


def mat(arrays, version="5"):
    """Lists of strings become cell arrays, and dicts structs."""
    buffer = io.BytesIO()
    if version != "7.3":
        cells = {k: np.array(v, object) if isinstance(v, list) else v for k, v in arrays.items()}
        savemat(buffer, cells, format="4" if version == "4" else "5", do_compression=version == "7")
        return buffer.getvalue()

    def put(group, name, value):
        if isinstance(value, dict):
            item, kind = group.create_group(name), "struct"
            for key, each in value.items():
                put(item, key, each)
        elif isinstance(value, str):
            item, kind = (
                group.create_dataset(name, data=[[ord(c)] for c in value], dtype="u2"),
                "char",
            )
        elif isinstance(value, list):
            refs = group.file.require_group("#refs#")
            data = [[put(refs, f"{name}{i}", each).ref] for i, each in enumerate(value)]
            item, kind = group.create_dataset(name, data=data, dtype=h5py.ref_dtype), "cell"
        else:
            item, kind = group.create_dataset(name, data=np.atleast_2d(value).T), "double"
        item.attrs["MATLAB_class"] = np.bytes_(kind)
        return item

    with h5py.File(buffer, "w", userblock_size=512) as file:
        for name, value in arrays.items():
            put(file, name, value)
    return b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + buffer.getvalue()[128:]


def rows_of(frame, spell=str, corner="date"):
    return [[corner, *frame], *([spell(p), *map(float, row)] for p, row in frame.iterrows())]
