"""The store's file. Its format is described in docs/reference/store.md, and is kept for ever."""

import contextlib
import json
import os
import sqlite3
import sys
import zlib
from array import array
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path, PurePath
from typing import Any
from urllib.parse import quote

from desim.execution.store.blocks import Block, gaps
from desim.sources.details import MARK

APPLICATION_ID = int.from_bytes(b"dsim")
FORMAT_VERSION = 1
BUSY_SECONDS = 10.0

_SCHEMA = (
    """CREATE TABLE studies (
    id INTEGER PRIMARY KEY,
    fingerprint TEXT NOT NULL UNIQUE,
    model_fingerprint TEXT NOT NULL,
    model TEXT NOT NULL,
    seed TEXT NOT NULL,
    stream_seed TEXT NOT NULL,
    parameters TEXT NOT NULL,
    settings TEXT NOT NULL,
    parts TEXT NOT NULL,
    versions TEXT NOT NULL,
    started TEXT NOT NULL
)""",
    """CREATE TABLE blocks (
    study INTEGER NOT NULL REFERENCES studies (id),
    start INTEGER NOT NULL,
    count INTEGER NOT NULL,
    outputs TEXT NOT NULL,
    checksum INTEGER NOT NULL,
    data BLOB NOT NULL,
    PRIMARY KEY (study, start)
)""",
    """CREATE TABLE seeds (
    id INTEGER PRIMARY KEY,
    models TEXT NOT NULL,
    seed TEXT NOT NULL,
    drawn INTEGER NOT NULL,
    UNIQUE (models, seed)
)""",
    f"PRAGMA application_id = {APPLICATION_ID}",
    f"PRAGMA user_version = {FORMAT_VERSION}",
)
# Made on first use. A release that does not know this table still reads and continues the store.
_DETAILS = """CREATE TABLE IF NOT EXISTS details (
    study INTEGER NOT NULL REFERENCES studies (id),
    slices TEXT NOT NULL,
    start INTEGER NOT NULL,
    count INTEGER NOT NULL,
    names TEXT NOT NULL,
    checksum INTEGER NOT NULL,
    data BLOB NOT NULL,
    PRIMARY KEY (study, slices, start)
)"""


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
    # What this call's details hold, which is no part of what identifies the study.
    slices: str = "[]"


@dataclass(frozen=True)
class SeedRecord:
    """The seed of one call, with the digest of all the models that it was given."""

    models: str
    seed: int
    drawn: bool


def now() -> str:
    return datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def _uri(path: PurePath) -> str:
    """SQLite refuses a host, so a Windows network path keeps its server in the path."""
    text = path.as_posix()
    return "file://" + "/" * (not text.startswith("/")) + quote(os.fsencode(text), safe="/:")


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
        query = (
            "SELECT id, fingerprint, model_fingerprint, model, seed, stream_seed, parameters, "
            "settings, parts, versions, started FROM studies ORDER BY id"
        )
        with self._explained():
            return {
                row[0]: Study(*row[1:4], *map(json.loads, row[4:10]), row[10])  # type: ignore[call-arg]
                for row in self._read(query)
            }

    def seeds(self) -> list[SeedRecord]:
        with self._explained():
            rows = self._read("SELECT models, seed, drawn FROM seeds ORDER BY id")
            return [SeedRecord(models, int(seed), bool(drawn)) for models, seed, drawn in rows]

    def contents(self, study: int) -> tuple[int, list[str]]:
        """How many replications a study has, and the names of its outputs."""
        query = "SELECT sum(count), outputs FROM blocks WHERE study = ? GROUP BY outputs"
        with self._explained():
            rows = self._read(f"{query} ORDER BY min(start)", study)
            names = dict.fromkeys(name for _, outputs in rows for name in json.loads(outputs))
            return sum(count for count, _ in rows), list(names)

    def blocks(self, study: int) -> list[Block]:
        query = "SELECT start, count, outputs, checksum, data FROM blocks WHERE study = ?"
        with self._explained():
            return [_decode(*row) for row in self._read(f"{query} ORDER BY start", study)]

    def detail_keys(self, study: int) -> list[str]:
        with self._explained():
            if not self._read("SELECT 1 FROM sqlite_master WHERE name = 'details'"):
                return []
            query = "SELECT DISTINCT slices FROM details WHERE study = ?"
            return [key for (key,) in self._read(query, study)]

    def details(self, study: int, slices: str) -> list[Block]:
        query = "SELECT start, count, names, checksum, data FROM details WHERE study = ?"
        with self._explained():
            rows = self._read(f"{query} AND slices = ? ORDER BY start", study, slices)
            found = [_decode(*row) for row in rows]
        return [replace(each, names=tuple(MARK + name for name in each.names)) for each in found]

    def write(
        self, seeds: Iterable[SeedRecord], work: Iterable[tuple[Study, Iterable[Block]]]
    ) -> None:
        """Add what is not there yet. Raises sqlite3.Error, with nothing changed, if it cannot."""
        with self._transaction("IMMEDIATE"):
            self._sql.executemany(
                "INSERT OR IGNORE INTO seeds (models, seed, drawn) VALUES (?, ?, ?)",
                [(each.models, str(each.seed), each.drawn) for each in seeds],
            )
            for study, blocks in work:
                number = self._number_of(study)
                for block in blocks:
                    outputs, details = block.split()
                    self._add("blocks", {"study": number}, outputs)
                    if details.names:
                        self._sql.execute(_DETAILS)
                        details = replace(details, names=tuple(each[1:] for each in details.names))
                        self._add("details", {"study": number, "slices": study.slices}, details)

    def _number_of(self, study: Study) -> int:
        for (number,) in self._read(
            "SELECT id FROM studies WHERE fingerprint = ?", study.fingerprint
        ):
            return number
        as_json = study.seed, study.stream_seed, study.parameters, study.settings, study.parts
        name = study.model.encode(errors="backslashreplace").decode()
        row = study.fingerprint, study.model_fingerprint, name, *map(json.dumps, as_json)
        self._sql.execute(
            "INSERT INTO studies VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
            (*row, json.dumps(study.versions), study.started),
        )
        return self._number_of(study)

    def _add(self, table: str, key: Mapping[str, object], block: Block) -> None:
        where, values = " AND ".join(f"{column} = ?" for column in key), tuple(key.values())
        # Another process may be running the same study, and have stored some of these already.
        taken = self._read(
            f"SELECT start, start + count FROM {table} WHERE {where} AND start < ? AND start >= "
            f"(SELECT coalesce(max(start), 0) FROM {table} WHERE {where} AND start <= ?) "
            "ORDER BY start",
            *(*values, block.stop, *values, block.start),
        )
        for start, stop in gaps(block.start, block.stop, taken):
            data = _little_endian(block.part(start, stop).values).tobytes()
            row = *values, start, stop - start, json.dumps(block.names), zlib.crc32(data), data
            self._sql.execute(f"INSERT INTO {table} VALUES ({', '.join('?' * len(row))})", row)

    def _read(self, query: str, *values: object) -> list[Any]:
        return self._sql.execute(query, values).fetchall()

    def _check_or_create(self, create: bool) -> None:
        with self._transaction("DEFERRED"):
            if not self._is_blank():
                return
        if not create:
            raise ValueError(f"{self.path} is empty: no study has been stored in it.")
        with self._transaction("IMMEDIATE"):
            if self._is_blank():  # Unless another study was quicker.
                for statement in _SCHEMA:
                    self._sql.execute(statement)

    def _is_blank(self) -> bool:
        """Whether the file is empty. One that holds anything but a store of ours is refused."""
        [(application,)] = self._read("PRAGMA application_id")
        [(version,)] = self._read("PRAGMA user_version")
        if application == APPLICATION_ID and version > FORMAT_VERSION:
            raise ValueError(
                f"The store {self.path} was written by a newer version of desim (format "
                f"{version}; this one reads up to {FORMAT_VERSION}). Upgrade desim, or name "
                "another file. The file was not changed."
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
        except (sqlite3.Error, json.JSONDecodeError) as error:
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


def _decode(start: int, count: int, outputs: str, checksum: int, data: bytes) -> Block:
    names = tuple(json.loads(outputs))
    is_whole = isinstance(data, bytes) and len(data) == 8 * count * len(names)
    if not is_whole or zlib.crc32(data) != checksum:
        raise sqlite3.DataError(f"the replications from {start} on fail their checksum")
    return Block(start, start + count, names, _little_endian(array("d", data)))


def _little_endian(values: "array[float]") -> "array[float]":
    if sys.byteorder == "big":
        values.byteswap()
    return values
