"""The report for Word, with real headings and tables ruled as journals ask."""

from __future__ import annotations

import io
import re
from typing import Any

import docx
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Inches, Pt, RGBColor

from sdspec.errors import printable
from sdspec.reports.document.blocks import Block, Contents
from sdspec.reports.formats.markup import runs
from sdspec.reports.text.tables import TextTable

_FONT = "Times New Roman"
_CODE_FONT = "Courier New"
_TEXT_INCHES = 6.5
_SIZES = {"Normal": 11, "Title": 17, "Heading 1": 13, "Heading 2": 11.5, "Caption": 10}
_LONGEST_WORD = 30
_LONGEST_CELL = 70
_SCRIPTS = {"sub": "subscript", "sup": "superscript", "i": "italic"}
_LETTER_INCHES, _PADDING_INCHES = 0.08, 0.2
"""Enough for a font wider than Times, which stands in where that is missing."""


def report_docx(contents: Contents) -> bytes:
    document = docx.Document()
    properties = document.core_properties
    properties.title = _legal(contents.title)[:255]
    properties.author = ""
    properties.comments = ""
    document.sections[0].left_margin = document.sections[0].right_margin = Inches(1)
    for name, size in _SIZES.items():
        style = document.styles[name]
        # A theme's font would override the named one.
        for fonts in style.element.xpath(".//w:rFonts | .//w:pBdr"):
            fonts.getparent().remove(fonts)
        style.font.name = _FONT
        style.font.size = Pt(size)
        style.font.color.rgb = RGBColor(0, 0, 0)
    document.styles["Normal"].paragraph_format.space_after = Pt(6)
    if contents.page_header:
        header = _write(document.sections[0].header.paragraphs[0], contents.page_header, bold=True)
        header.alignment = WD_ALIGN_PARAGRAPH.CENTER
    footer = document.sections[0].footer.paragraphs[0]
    footer.alignment = WD_ALIGN_PARAGRAPH.CENTER
    footer._p.append(OxmlElement("w:fldSimple", {qn("w:instr"): "PAGE"}))
    document.add_heading(_legal(contents.title), 0)
    for block in contents.body:
        _add(document, block)
    document.add_heading("Details of the computation", 1).paragraph_format.page_break_before = True
    for block in contents.details:
        _add(document, block)
    document.save(out := io.BytesIO())
    return out.getvalue()


def _legal(text: str) -> str:
    """XML has no place for control characters."""
    return printable(text).replace("\ufffe", "?").replace("\uffff", "?")


def _write(paragraph: Any, text: str, size: float | None = None, *, bold: bool | None = None, kind: str = "") -> Any:
    for part, style in runs(_legal(text), is_reference=kind == "reference"):
        font = paragraph.add_run(part.replace(" ", "\u00a0") if style == "unbroken" else part).font
        font.size = size and Pt(size)
        font.bold = bold
        if style == "code":
            font.name = _CODE_FONT
            font.size = Pt((size or _SIZES["Normal"]) - 1.5)
        elif style in _SCRIPTS:
            setattr(font, _SCRIPTS[style], True)
    return paragraph


def _add(document: Any, block: Block) -> None:
    if block.kind in ("h2", "h3"):
        document.add_heading(_legal(block.text), int(block.kind[1]) - 1)
    elif block.kind == "code":
        font = document.add_paragraph().add_run(_legal(block.text)).font
        font.name = _CODE_FONT
        font.size = Pt(8.5)
    elif block.plot:
        document.add_picture(io.BytesIO(block.plot.render("png")), width=Inches(_TEXT_INCHES - 0.5))
        document.paragraphs[-1].paragraph_format.keep_with_next = True
        caption = _write(document.add_paragraph(style="Caption"), f"Figure {block.number}. ")
        _write(caption, block.text, bold=False)
    elif block.table:
        caption = _write(
            document.add_paragraph(style="Caption"), (f"Table {block.number}. " if block.number else "") + block.text
        )
        caption.paragraph_format.keep_with_next = True
        caption.paragraph_format.space_after = Pt(3)
        _table(document, block.table)
        _write(document.add_paragraph(), block.note and f"Note. {block.note}", 9).paragraph_format.space_before = Pt(3)
    else:
        is_bold = block.kind in ("verdict", "alarm")
        shape = _write(document.add_paragraph(), block.text, bold=is_bold, kind=block.kind).paragraph_format
        if block.kind == "reference":
            shape.left_indent = Inches(0.4)
            shape.first_line_indent = Inches(-0.4)


def _widths(table: TextTable) -> list[float]:
    """In inches. No word or number may break, and what is left goes to the columns with more to say."""
    least = []
    spare = []
    for j, column in enumerate(zip(*filter(None, [table.header, *table.rows]), strict=True)):
        cells = column[bool(table.header) :]
        unbroken = [word for cell in column for word in cell.split()]
        # An interval may stand under its estimate.
        unbroken += [part for cell in cells for part in re.split(r" (?=\[)", cell)] if j in table.numeric else []
        least.append(_PADDING_INCHES + _LETTER_INCHES * min(max(map(len, unbroken), default=1), _LONGEST_WORD))
        spare.append(1 + max(min(max(map(len, column)), _LONGEST_CELL) - least[-1] / _LETTER_INCHES, 0))
    if (left := _TEXT_INCHES - sum(least)) < 0:
        return [_TEXT_INCHES * width / sum(least) for width in least]
    return [width + left * share / sum(spare) for width, share in zip(least, spare, strict=True)]


def _table(document: Any, cells: TextTable) -> None:
    rows = [cells.header, *cells.rows] if cells.header else list(cells.rows)
    table = document.add_table(len(rows), len(rows[0]))
    widths = list(map(Inches, _widths(cells)))
    table.autofit = False
    for column, width in zip(table.columns, widths, strict=True):
        column.width = width
    for i, (row, texts) in enumerate(zip(table.rows, rows, strict=True)):
        is_header = bool(cells.header) and not i
        for flag in ("w:cantSplit", *(["w:tblHeader"] if is_header else [])):
            row._tr.get_or_add_trPr().append(OxmlElement(flag))
        for j, (cell, text) in enumerate(zip(row.cells, texts, strict=True)):
            cell.width = widths[j]
            shape = _write(cell.paragraphs[0], text, 9.5).paragraph_format
            shape.space_before = shape.space_after = Pt(1.5)
            shape.line_spacing = 1
            shape.keep_with_next = cells.is_short
            shape.alignment = WD_ALIGN_PARAGRAPH.RIGHT if j in cells.numeric else None
            borders = OxmlElement("w:tcBorders")
            for side in (["top"] if not i else []) + (["bottom"] if is_header or i == len(rows) - 1 else []):
                borders.append(OxmlElement(f"w:{side}", {qn("w:val"): "single", qn("w:sz"): "6"}))
            cell._tc.get_or_add_tcPr().append(borders)
