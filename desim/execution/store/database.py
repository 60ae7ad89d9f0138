"""The store's file. Its format is described in docs/reference/store.md, and is kept for ever."""

import contextlib
import functools
import json
import os
import sqlite3
import sys
import zlib
from array import array
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path, PurePath
from typing import Any
from urllib.parse import quote

from desim.execution.store.blocks import Block, gaps
from desim.execution.store.bytecode import digest
from desim.sources.details import MARK

APPLICATION_ID = int.from_bytes(b"dsim")
FORMAT_VERSION = 2
BUSY_SECONDS = 10.0

_MOST_REPLICATIONS = 2**32

# Each table ends in a seal, which is NULL in the rows of format 1.
_RANGE = "start INTEGER NOT NULL, count INTEGER NOT NULL"
_DATA = "checksum INTEGER NOT NULL, data BLOB NOT NULL, seal INTEGER"
_STUDY = "study INTEGER NOT NULL REFERENCES studies (id)"
_TABLES = {
    "studies": """id INTEGER PRIMARY KEY, fingerprint TEXT NOT NULL UNIQUE,
    model_fingerprint TEXT NOT NULL, model TEXT NOT NULL, seed TEXT NOT NULL,
    stream_seed TEXT NOT NULL, parameters TEXT NOT NULL, settings TEXT NOT NULL,
    parts TEXT NOT NULL, versions TEXT NOT NULL, started TEXT NOT NULL, seal INTEGER""",
    "seeds": """id INTEGER PRIMARY KEY, models TEXT NOT NULL, seed TEXT NOT NULL,
    drawn INTEGER NOT NULL, seal INTEGER, UNIQUE (models, seed)""",
    "blocks": f"{_STUDY}, {_RANGE}, outputs TEXT NOT NULL, {_DATA}, PRIMARY KEY (study, start)",
    "details": f"""{_STUDY}, slices TEXT NOT NULL, {_RANGE}, names TEXT NOT NULL, {_DATA},
    PRIMARY KEY (study, slices, start)""",
    "checks": f"""{_STUDY}, model_fingerprint TEXT NOT NULL, {_RANGE}, seal INTEGER,
    PRIMARY KEY (study, model_fingerprint, start)""",
}
_OPTIONAL = ("details", "checks")
_TYPES = {"INTEGER": int, "TEXT": str, "BLOB": bytes}
_AS_JSON = ("seed", "stream_seed", "parameters", "settings", "parts", "versions")
_Row = dict[str, Any]


@dataclass(frozen=True)
class Study:
    """One model with one set of parameters, settings and seed. A comparison stores two."""

    fingerprint: str
    model_fingerprint: str
    model: str
    seed: int
    stream_seed: int
    parameters: Mapping[str, Any]
    settings: Mapping[str, Any]
    parts: Mapping[str, str]
    versions: Mapping[str, str]
    started: str
    is_released: bool = False
    # No part of what identifies the study: what this call's details hold, and for a released study
    # the model's fingerprint of today.
    slices: str = "{}"
    checked_as: str = ""


@dataclass(frozen=True)
class SeedRecord:
    """The seed of one call, with the digest of all the models that it was given."""

    models: str
    seed: int
    drawn: bool


def study_digest(model: str, seed: int, settings: Mapping[str, Any]) -> str:
    return digest(model, seed, sorted(settings.items()))


def next_digest(fingerprint: str) -> str:
    """A model whose results change while its fingerprint does not has a study for each change."""
    return digest(fingerprint, "again")


def now() -> str:
    return datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def _uri(path: PurePath) -> str:
    """SQLite refuses a host, so a Windows network path keeps its server in the path."""
    text = path.as_posix()
    return "file://" + quote(os.fsencode(text if text.startswith("/") else f"/{text}"), safe="/:")


def store_path(given: Any) -> Path:
    if not isinstance(given, str | os.PathLike):
        raise TypeError(f"store must be the path of a file, such as 'study.db', got {given!r}.")
    return Path(given).expanduser().absolute()


class Database:
    """An open store. Every write is one transaction, so a crash leaves it as it was before."""

    def __init__(self, path: Path, *, create: bool) -> None:
        self.path = path
        if path.is_dir():
            raise ValueError(f"The store {path} is a folder. Name a file, such as 'study.db'.")
        if not path.parent.is_dir() and create:
            raise ValueError(f"The store's folder {path.parent} does not exist. Create it first.")
        if not path.exists() and not create:
            raise FileNotFoundError(f"There is no store at {path}.")
        with self._explained():
            # Even a reader asks to write: after a crash, it must roll the last write back.
            self._sql = sqlite3.connect(
                f"{_uri(path)}?mode={'rwc' if create else 'rw'}",
                uri=True,
                timeout=BUSY_SECONDS,
                isolation_level=None,
                check_same_thread=False,
            )
            try:
                self._check_or_create(create)
            except BaseException:
                self._sql.close()
                raise

    def close(self) -> None:
        self._sql.close()

    def studies(self) -> dict[int, Study]:
        found = {}
        with self._explained():
            rows, seeds = self._rows("studies"), [each.seed for each in self.seeds()]
            for row in rows:
                number, is_released = row.pop("id"), row.pop("seal") is None
                row |= {name: json.loads(row[name]) for name in _AS_JSON}
                found[number] = study = Study(**row, is_released=is_released)
                if is_released and not _is_consistent(study, seeds, len(rows)):
                    raise sqlite3.DataError(f"study {number} does not match its fingerprint")
        return found

    def seeds(self) -> list[SeedRecord]:
        with self._explained():
            rows = self._rows("seeds")
            return [SeedRecord(x["models"], json.loads(x["seed"]), bool(x["drawn"])) for x in rows]

    def blocks(self, study: int, *, only_released: bool = False) -> list[Block]:
        with self._explained():
            rows = self._rows("blocks", study)
            return _decoded([x for x in rows if x["seal"] is None or not only_released], "outputs")

    def details(self, study: int) -> list[tuple[str, bool, list[Block]]]:
        """For each key, whether the details are of format 1, and their blocks."""
        found: dict[tuple[str, bool], list[_Row]] = {}
        with self._explained():
            for row in self._rows("details", study):
                if not isinstance(json.loads(row["slices"]), list | dict):
                    raise sqlite3.DataError("some details have lost their key")
                found.setdefault((row["slices"], row["seal"] is None), []).append(row)
            return [(*key, _decoded(rows, "names", MARK)) for key, rows in found.items()]

    def checks(self, study: int) -> list[tuple[str, int, int]]:
        """Which replications of a released study were run under which fingerprint of today's."""
        with self._explained():
            rows = self._rows("checks", study)
        return [(x["model_fingerprint"], x["start"], x["start"] + x["count"]) for x in rows]

    def write(
        self, seeds: Iterable[SeedRecord], work: Iterable[tuple[Study, Iterable[Block]]]
    ) -> None:
        """Add what is not there yet. Raises sqlite3.Error, with nothing changed, if it cannot."""
        with self._transaction("IMMEDIATE"):
            self._complete_tables()
            for each in seeds:
                key = {"models": each.models, "seed": str(each.seed)}
                self._number_of("seeds", key, {"drawn": int(each.drawn)})
            for study, blocks in work:
                self._add_study(study, blocks)

    def _add_study(self, study: Study, blocks: Iterable[Block]) -> None:
        row = {name: json.dumps(getattr(study, name)) for name in _AS_JSON}
        row["model"] = study.model.encode(errors="backslashreplace").decode()
        row |= {"model_fingerprint": study.model_fingerprint, "started": study.started}
        key: _Row = {"study": self._number_of("studies", {"fingerprint": study.fingerprint}, row)}
        for block in blocks:
            outputs, details = block.split()
            self._add("blocks", key, outputs, {"outputs": json.dumps(outputs.names)})
            if details.names:
                names = json.dumps([each.removeprefix(MARK) for each in details.names])
                self._add("details", key | {"slices": study.slices}, details, {"names": names})
            if study.checked_as:
                self._add("checks", key | {"model_fingerprint": study.checked_as}, block, {})

    def _number_of(self, table: str, key: _Row, rest: _Row) -> int:
        """The id of the row with this key, which is added if it is new."""
        for (number,) in self._read(f"SELECT id FROM {table} WHERE {_match(key)}", *key.values()):
            return number
        [(number,)] = self._read(f"SELECT coalesce(max(id), 0) + 1 FROM {table}")
        self._insert(table, {"id": number, **key, **rest})
        return number

    def _add(self, table: str, key: _Row, block: Block, names: _Row) -> None:
        """Add the block's range, and with `names` its data."""
        where, values = _match(key), tuple(key.values())
        # Another process may be running the same study, and have stored some of these already.
        taken = self._read(
            f"SELECT start, start + count FROM {table} WHERE {where} AND start < ? AND start >= "
            f"(SELECT coalesce(max(start), 0) FROM {table} WHERE {where} AND start <= ?) "
            "ORDER BY start",
            *(*values, block.stop, *values, block.start),
        )
        for start, stop in gaps(block.start, block.stop, taken):
            row = key | {"start": start, "count": stop - start}
            if names:
                data = _little_endian(block.part(start, stop).values).tobytes()
                row |= names | {"checksum": zlib.crc32(data), "data": data}
            self._insert(table, row)

    def _insert(self, table: str, row: _Row) -> None:
        row = row | {"seal": _seal(table, row)}
        marks = ", ".join("?" * len(row))
        self._read(f"INSERT INTO {table} ({', '.join(row)}) VALUES ({marks})", *row.values())

    def _rows(self, table: str, study: int | None = None) -> list[_Row]:
        """A table's rows in order, or those of one study, with their types and seals checked."""
        columns = _columns(self._sql, table)
        if not columns:
            return []
        order = "ORDER BY id" if study is None else f"WHERE study = {study:d} ORDER BY start"
        rows = []
        for values in self._read(f"SELECT {', '.join(columns)} FROM {table} {order}"):
            row = dict(zip(columns, values, strict=True))
            seal = row.pop("seal", None)
            is_typed = all(type(row[name]) is _TYPES[columns[name]] for name in row)
            if not is_typed or seal not in (None, _seal(table, row)):
                raise sqlite3.DataError(f"a row of its table {table} fails its checksum")
            rows.append(row | {"seal": seal})
        return rows

    def _read(self, query: str, *values: object) -> list[Any]:
        return self._sql.execute(query, values).fetchall()

    def _check_or_create(self, create: bool) -> None:
        with self._transaction("DEFERRED"):
            if not self._is_blank():
                return self._check_structure()
        if not create:
            raise ValueError(f"{self.path} is empty: no study has been stored in it.")
        with self._transaction("IMMEDIATE"):
            if self._is_blank():  # Unless another study was quicker.
                self._sql.execute(f"PRAGMA application_id = {APPLICATION_ID}")
                self._complete_tables()

    def _check_structure(self) -> None:
        [(version,)] = self._read("PRAGMA user_version")
        for table, whole in _expected_columns().items():
            found, expected = list(_columns(self._sql, table).items()), list(whole.items())
            is_absent = not found and table in _OPTIONAL
            if not is_absent and (version, found) not in [(1, expected[:-1]), (2, expected)]:
                raise sqlite3.DataError(f"its table {table} is not that of format {version}")
        # A seal cannot show that a row is lost. The indexes can, and they repeat each row's key.
        [(verdict,), *_] = self._read("PRAGMA integrity_check(1)")
        if verdict != "ok":
            raise sqlite3.DataError(verdict.splitlines()[-1])

    def _complete_tables(self) -> None:
        """A store of format 1 keeps its rows as they are, and earlier versions then refuse it."""
        for table, columns in _TABLES.items():
            self._sql.execute(f"CREATE TABLE IF NOT EXISTS {table} ({columns})")
            if "seal" not in _columns(self._sql, table):
                self._sql.execute(f"ALTER TABLE {table} ADD COLUMN seal INTEGER")
        if self._read("PRAGMA user_version")[0][0] < FORMAT_VERSION:
            self._sql.execute(f"PRAGMA user_version = {FORMAT_VERSION}")

    def _is_blank(self) -> bool:
        """Whether the file is empty. One that holds anything but a store of ours is refused."""
        [(application,)] = self._read("PRAGMA application_id")
        [(version,)] = self._read("PRAGMA user_version")
        if application == APPLICATION_ID and version > FORMAT_VERSION:
            raise ValueError(
                f"The store {self.path} was written by a newer version of desim (format "
                f"{version}; this one reads up to {FORMAT_VERSION}), or is damaged. Upgrade desim, "
                "or name another file. The file was not changed."
            )
        if application == APPLICATION_ID:
            return False
        # SQLite takes a file of one byte for an empty one.
        has_tables = self._read("SELECT 1 FROM sqlite_master LIMIT 1")
        if application or version or has_tables or self.path.stat().st_size == 1:
            raise self._not_a_store()
        return True

    def _not_a_store(self) -> ValueError:
        return ValueError(
            f"{self.path} is not a desim store. Name a store or a new file. It was not changed."
        )

    @contextlib.contextmanager
    def _transaction(self, mode: str) -> Iterator[None]:
        try:
            self._sql.execute(f"BEGIN {mode}")
            yield
            self._sql.execute("COMMIT")
        finally:
            if self._sql.in_transaction:
                self._sql.execute("ROLLBACK")

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, json.JSONDecodeError, UnicodeDecodeError) as error:
            name = getattr(error, "sqlite_errorname", "SQLITE_CORRUPT")
            if name == "SQLITE_NOTADB":
                raise self._not_a_store() from None
            if name.startswith(("SQLITE_CORRUPT", "SQLITE_ERROR")):
                raise ValueError(
                    f"The store {self.path} is damaged ({error}). Restore it from a copy, or "
                    "name another file. It was not changed."
                ) from None
            raise OSError(
                f"The store {self.path} cannot be used: {error}. Check that you may write to it "
                "and its folder, that the disk has room, and that no other program has locked it."
            ) from None


def _match(key: _Row) -> str:
    return " AND ".join(f"{column} = ?" for column in key)


def _columns(sql: sqlite3.Connection, table: str) -> dict[str, str]:
    return dict(sql.execute("SELECT name, type FROM pragma_table_info(?)", [table]))


@functools.cache
def _expected_columns() -> dict[str, dict[str, str]]:
    with contextlib.closing(sqlite3.connect(":memory:")) as sql:
        for table, columns in _TABLES.items():
            sql.execute(f"CREATE TABLE {table} ({columns})")
        return {table: _columns(sql, table) for table in _TABLES}


def _seal(table: str, row: _Row) -> int:
    """It covers the data through their own checksum."""
    return zlib.crc32(json.dumps([table, row | {"data": None}], sort_keys=True).encode())


def _is_consistent(study: Study, seeds: list[int], studies: int) -> bool:
    """For a row with no seal: whether its other columns lead to its fingerprint."""
    described = study.parameters, study.settings, study.parts, study.versions
    if not all(isinstance(each, dict) for each in described):
        return False
    found = study_digest(study.model_fingerprint, study.stream_seed, study.settings)
    for _ in range(studies):
        if found == study.fingerprint:
            return study.seed in [study.stream_seed, *seeds]
        found = next_digest(found)
    return False


def _decoded(rows: Iterable[_Row], column: str, mark: str = "") -> list[Block]:
    blocks, reached = [], 0
    for row in rows:
        start, stop, data = row["start"], row["start"] + row["count"], row["data"]
        names = json.loads(row[column])
        is_named = isinstance(names, list) and all(isinstance(name, str) for name in names)
        is_whole = is_named and len(data) == 8 * row["count"] * len(set(names))
        if not is_whole or zlib.crc32(data) != row["checksum"]:
            raise sqlite3.DataError(f"the replications from {start} on fail their checksum")
        if not reached <= start < stop <= _MOST_REPLICATIONS:
            raise sqlite3.DataError(f"the replications from {start} on are out of place")
        values, reached = _little_endian(array("d", data)), stop
        blocks.append(Block(start, stop, tuple(mark + name for name in names), values))
    return blocks


def _little_endian(values: "array[float]") -> "array[float]":
    if sys.byteorder == "big":
        values.byteswap()
    return values
