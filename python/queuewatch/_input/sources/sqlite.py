"""A table of a SQLite database, which is only read."""

from __future__ import annotations

import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from itertools import count
from pathlib import Path

from ..formats.records import text_series
from ..memory import texts
from ..names import roles_of
from ..options import InputOptions, option
from ..table import SAMPLE_ROWS, Block, Table, choose, column_names, holds_times

_BLOCK_ROWS = 50_000
#: A view can run for ever. A scan takes well under one step for each byte of the database.
_STEPS_PER_BYTE = 200
_STEPS_PER_CHECK = 100_000
#: The header's bytes that are 2 in a database with a write-ahead log.
_JOURNAL = slice(18, 20)


@contextmanager
def _clear_errors() -> Iterator[None]:
    try:
        yield
    except sqlite3.Error as error:
        why = "the view takes too many steps; export its rows" if str(error) == "interrupted" else error
        raise ValueError(f"the SQLite database cannot be read: {why}") from None


def _connect(source: Path | bytes) -> sqlite3.Connection:
    if isinstance(source, Path):
        with source.open("rb") as file:
            logged = file.read(_JOURNAL.stop)[_JOURNAL] == b"\2\2"
        # Even a reader would create the log's files beside a database that nobody has open.
        at_rest = logged and not Path(f"{source}-wal").exists()
        return sqlite3.connect(f"{source.as_uri()}?mode=ro{'&immutable=1' * at_rest}", uri=True)
    if not hasattr(sqlite3.Connection, "deserialize"):
        raise ValueError("a SQLite database in an archive or a pipe needs Python 3.11; give its own path")
    content = bytearray(source)
    content[_JOURNAL] = b"\1\1"
    base = sqlite3.connect(":memory:")
    getattr(base, "deserialize")(content)  # noqa: B009
    return base


def _any_text(raw: bytes) -> str:
    return raw.decode(errors="replace")


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def _samples(base: sqlite3.Connection, table: str) -> tuple[dict[str, str], dict[str, list[str]]]:
    """Each column's name in the database, and its leading values."""
    cursor = base.execute(f"select * from {_quoted(table)} limit {SAMPLE_ROWS}")
    own = [column[0] for column in cursor.description]
    names, rows = column_names(own), cursor.fetchall()
    samples = {name: texts([row[at] for row in rows]) for at, name in enumerate(names)}
    return dict(zip(names, own, strict=True)), samples


def _is_likely(base: sqlite3.Connection, table: str) -> bool:
    samples = _samples(base, table)[1]
    return any(cells and (holds_times(cells) or roles_of(name)) for name, cells in samples.items())


def open_sqlite(source: Path | bytes, options: InputOptions, stack: ExitStack) -> Table:
    with _clear_errors():
        base = stack.enter_context(closing(_connect(source)))
        base.text_factory = _any_text
        base.executescript("pragma query_only = on; pragma trusted_schema = off; pragma temp_store = memory")
        (size,) = base.execute(
            "select page_count * page_size from pragma_page_count, pragma_page_size"
        ).fetchone()
        checks = count()
        base.set_progress_handler(
            lambda: next(checks) * _STEPS_PER_CHECK > _STEPS_PER_BYTE * size, _STEPS_PER_CHECK
        )
        found = base.execute(
            "select name, rootpage from sqlite_master "
            "where type in ('table', 'view') and substr(name, 1, 7) != 'sqlite_'"
        ).fetchall()
        stored = [name for name, page in found if page and options.table is None]
        likely = [name for name in stored if _is_likely(base, name)]
        table = choose([name for name, _ in found], likely, options.table, "table", "table")
        own, samples = _samples(base, table)

    def read(wanted: list[str]) -> Iterator[Block]:
        fields = ", ".join(_quoted(own[name]) for name in wanted)
        query = f"select {fields} from {_quoted(table)} limit -1 offset ?"
        with _clear_errors():
            base.text_factory, done = str, 0
            cursor = None
            while True:
                try:
                    cursor = cursor or base.execute(query, [done])
                    rows = cursor.fetchmany(_BLOCK_ROWS)
                except sqlite3.OperationalError:
                    if base.text_factory is not str:
                        raise
                    base.text_factory, cursor = _any_text, None  # it is much slower
                    continue
                if not rows:
                    return
                columns = {name: text_series([row[at] for row in rows]) for at, name in enumerate(wanted)}
                yield Block(columns, range(done + 1, (done := done + len(rows)) + 1))

    guesses = [(f"the table is {table!r}", option("table", "NAME"))] * (len(found) > 1 and not options.table)
    return Table(samples, read, format=f"SQLite table {table!r}", consumed={"table"}, guesses=guesses)
