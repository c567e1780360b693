"""The tables that SQL shells print: in boxes, between bars, or in aligned columns under dashes."""

from __future__ import annotations

import re
from dataclasses import dataclass

import polars as pl

from ..table import column_names
from .base import Found, Head, LineFormat

_RULE = r"^[\s|:+=─-╿-]*[-=─━═]{2}[\s|:+=─-╿-]*$"
#: A blank line, a count of the rows, a timing or a prompt.
_FOOTER = (
    r"^\s*(?:\(\d+ \w+(?: affected)?\)|\d+ rows? (?:in set|selected)\b.*|(?:Run )?Time: .*)?\s*$"
    r"|^\w+=?[>#] "
    r"|^[│|]?\s*\d+ rows?\s+(?:\d+ columns?\s*)?[│|]?$"
)
#: DuckDB writes each column's type under its name.
_TYPE = re.compile(
    r"(?:u?int\d*|bigint|double|float|varchar|boolean|date|time|interval|uuid|decimal|json)[\w (),]*|"
)
_CUT_SHORT = r"^[│|]\s*·\s*[│|]|^[│|].*\(\d+ shown\)"
_ONE_FIELD_A_LINE = re.compile(r"-\[ RECORD \d+ \]|\*+ \d+\. row \*+")


@dataclass
class Boxed(LineFormat):
    name = "boxed"
    delimiters = "| "
    passed_over = f"{_RULE}|{_FOOTER}"

    names: list[str]
    #: The header's line, which may come again.
    header: str
    #: What stands between the cells; "" if they are told apart by their positions.
    bar: str
    #: Where each cell begins, if there is no bar.
    starts: list[int]

    def is_row(self, lines: pl.Series) -> pl.Series:
        if self.bar and lines.str.contains(_CUT_SHORT).any():
            raise ValueError("the shell left rows or columns out of this table; export it with `duckdb -csv`")
        return super().is_row(lines) & (lines != self.header)

    def fields(self, lines: pl.Series, wanted: list[str]) -> tuple[dict[str, pl.Series], pl.Series]:
        places = {name: self.names.index(name) for name in wanted}
        if self.bar:
            edge = int(self.header.lstrip().startswith(self.bar))
            cells = lines.str.split(self.bar)
            columns = {name: cells.list.get(at + edge, null_on_oob=True) for name, at in places.items()}
            fits = cells.list.len() == self.header.count(self.bar) + 1
        else:
            columns, fits = {}, lines.is_not_null()
            for name, at in places.items():
                start, *after = self.starts[at : at + 2]
                columns[name] = lines.str.slice(start, after[0] - start if after else None)
                # A cell that overflows, or wide characters, push the cells out of line.
                for edge in filter(None, (start, *after)):
                    fits &= lines.str.slice(edge - 1, 1).is_in(["", " "])
        return {name: cells.str.strip_chars() for name, cells in columns.items()}, fits

    @classmethod
    def find(cls, head: Head) -> Found | None:
        lines = [line[:100_000] for line in head.lines]
        if any(map(_ONE_FIELD_A_LINE.match, lines[:20])) or head.mostly(r" *\w+ = [^=]*$"):
            raise ValueError("the table has one field on each line; export it as CSV")
        rules = [at for at, line in enumerate(lines[:30]) if len(line) > 2 and _is_rule(line)]
        for rule in rules:
            if not rule or rule - 1 in rules or not lines[rule - 1].strip():
                continue
            top = max((at for at in rules if rule - 4 <= at < rule), default=rule - 2)
            bar = next((mark for mark in "│┃║|" if mark in lines[rule - 1]), "")
            under = [cell.strip() for cell in lines[rule - 1].split(bar or "\n")]
            typed = (
                bar and rule - top > 2 and 2 * sum(bool(_TYPE.fullmatch(cell)) for cell in under) > len(under)
            )
            header = lines[top + 1 if typed else rule - 1]
            dashes = [run.start() for run in re.finditer("[-=─]+", lines[rule])]
            starts = [] if bar else [0, *dashes[1:]]
            if bar:
                cells = header.strip().removeprefix(bar).removesuffix(bar).split(bar)
            else:
                cells = [header[start:end] for start, end in zip(starts, [*starts[1:], None], strict=True)]
            # A line of dashes under a title, or under the header of a CSV file, makes no such table.
            body = [line for line in lines[rule + 1 : rule + 4] if line.strip()]
            if not bar and "\t" in header:
                continue
            if bar and body and bar not in body[0] and not re.match(_FOOTER, body[0][:200]):
                continue
            if len(cells) == 1 and not bar and any(re.search("[,;\t|]", line) for line in (header, *body)):
                continue
            if len(cells) == 1 and not bar and not re.fullmatch(r"\s*\w+\s*", header):
                continue
            splitter = cls(column_names(cells), header, bar, starts)
            return splitter.found(head, splitter.names, "table from a SQL shell", {}, rule + 1)
        return None


def _is_rule(line: str) -> bool:
    return not re.search(r"[^\s|:+=─-╿-]", line) and bool(re.search("[-=─━═]{2}", line))
