"""The manual that ships with the plugin, as web pages for the dialogs' Help buttons."""

from __future__ import annotations

import re
import shutil
from html import escape, unescape
from pathlib import Path

from qgis.core import QgsProcessingUtils
from qgis.PyQt.QtGui import QFont, QTextCursor, QTextDocument, QTextFormat

_PLUGIN = Path(__file__).parents[1]
_STYLE = """
body { font: 16px/1.5 sans-serif; max-width: 56em; margin: 2em auto; padding: 0 1em }
img { max-width: 100% }
pre { margin: 0; padding: 0 0.5em; background: #f3f3f3; white-space: pre-wrap }
table { border-collapse: collapse }
td { border: 1px solid #ccc; padding: 0.2em 0.5em; vertical-align: top }
td p { margin: 0 }
"""


def _with_anchor(heading: re.Match[str]) -> str:
    """Give a heading the name that links to it use in Markdown. Qt gives it none."""
    level, text = heading[1], re.sub(r"<[^>]+>", "", heading[2])
    name = re.sub(r"[^\w -]", "", unescape(text).lower()).replace(" ", "-")
    return f'<h{level} id="{name}">{text}</h{level}>'


def _preformat_code(document: QTextDocument) -> None:
    """Have blocks of code keep their spaces. Qt 5 would write them as paragraphs."""
    for block in map(document.findBlockByNumber, range(document.blockCount())):
        style = block.blockFormat()
        if style.hasProperty(QTextFormat.Property.BlockCodeLanguage):
            style.setNonBreakableLines(True)
            QTextCursor(block).setBlockFormat(style)


def _as_html(markdown: str, contents: str) -> str:
    """Return a whole page, with a link to the page of `contents`."""
    # Qt loses text round any HTML within Markdown.
    markdown = re.sub(r"</?kbd>", "`", re.sub(r"<!--.*?-->", "", markdown, flags=re.DOTALL))
    document = QTextDocument()
    # Qt writes only the fonts that differ from this one, which then are those of code.
    document.setDefaultFont(QFont("no such font"))
    document.setMarkdown(markdown)
    _preformat_code(document)
    body = re.split(r"</?body[^>]*>", document.toHtml())[1]
    # Qt's margins and fonts are those of a widget.
    body = re.sub(r"<(p|pre|ul|ol|li|table|td)\b[^>]*>", r"<\1>", body)
    body = re.sub(r"font-size:[^;\"]*;", "", body)
    body = re.sub(r"font-family:[^;\"]*;", "font-family:monospace;", body)
    body = re.sub(r"<h(\d)[^>]*>(.*?)</h\1>", _with_anchor, body)
    body = re.sub(r'(href="[^":#]*)\.md\b', r"\1.html", body)
    title = markdown.strip().splitlines()[0].lstrip("# ")
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        f"<title>{escape(title)}</title><style>{_STYLE}</style></head>"
        f'<body><nav><a href="{contents}">RRLbS manual</a></nav>{body}</body></html>\n'
    )


def url_of(page: str) -> str:
    """Return the address of a place in the manual, such as `plots.md#drawing-plots`.

    The pages are written on first use, among Processing's temporary files.
    """
    folder = Path(QgsProcessingUtils.tempFolder(), "rrlbs-manual")
    if not (folder / "README.html").exists():  # which is written last
        (folder / "docs").mkdir(parents=True, exist_ok=True)
        for picture in _PLUGIN.glob("docs/*.png"):
            shutil.copyfile(picture, folder / "docs" / picture.name)
        for source in (*_PLUGIN.glob("docs/*.md"), *_PLUGIN.glob("README.md")):
            contents = "README.html" if source.parent == _PLUGIN else "../README.html"
            target = folder / source.relative_to(_PLUGIN).with_suffix(".html")
            target.write_text(_as_html(source.read_text("utf-8"), contents), "utf-8")
    name, mark, heading = page.partition("#")
    return (folder / "docs" / name).with_suffix(".html").as_uri() + mark + heading
