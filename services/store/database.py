"""The connection, the schema and its version."""

import sqlite3
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from streamer.errors import SettingsError

# Entry n takes the store from version n to n + 1. A released entry is never changed.
MIGRATIONS = (
    """
    CREATE TABLE runs (
        id INTEGER PRIMARY KEY AUTOINCREMENT,
        instrument TEXT NOT NULL,
        name TEXT NOT NULL,
        given_name TEXT NOT NULL,
        folder_key TEXT NOT NULL UNIQUE,
        claim INTEGER NOT NULL DEFAULT 0,
        stage TEXT NOT NULL,
        take INTEGER NOT NULL DEFAULT 1,
        epoch INTEGER NOT NULL DEFAULT 0,
        journal TEXT NOT NULL DEFAULT '',
        started_at TEXT NOT NULL,
        judged_take INTEGER,
        reference_id INTEGER,
        series_id INTEGER,
        raw_deleted INTEGER NOT NULL DEFAULT 0,
        ending TEXT,
        folding TEXT,
        report TEXT,
        header TEXT NOT NULL
    );
    CREATE INDEX runs_by_stage ON runs (stage);
    CREATE INDEX runs_by_instrument ON runs (instrument, id);
    CREATE INDEX runs_by_series ON runs (series_id, id);
    CREATE INDEX runs_by_name ON runs (instrument, given_name, claim);
    CREATE TABLE alerts (
        id INTEGER PRIMARY KEY AUTOINCREMENT,
        run_id INTEGER NOT NULL REFERENCES runs,
        rule TEXT NOT NULL,
        severity TEXT NOT NULL,
        message TEXT NOT NULL,
        at_s REAL,
        raised_at TEXT NOT NULL,
        withdrawn_at TEXT,
        acknowledged_at TEXT,
        UNIQUE (run_id, rule)
    );
    CREATE TABLE series (
        id INTEGER PRIMARY KEY AUTOINCREMENT,
        instrument TEXT NOT NULL,
        method TEXT NOT NULL,
        period_s REAL NOT NULL,
        first_run_id INTEGER NOT NULL,
        opened_at TEXT NOT NULL,
        note TEXT,
        reference_id INTEGER REFERENCES runs,
        anchor_id INTEGER REFERENCES runs,
        norms TEXT NOT NULL DEFAULT '{}',
        changes INTEGER NOT NULL DEFAULT 0,
        settled INTEGER NOT NULL DEFAULT 0
    );
    CREATE TABLE readings (
        run_id INTEGER PRIMARY KEY REFERENCES runs,
        version INTEGER NOT NULL DEFAULT 0,
        digest TEXT NOT NULL DEFAULT '',
        entry TEXT NOT NULL
    );
    CREATE TABLE conditions (
        instrument TEXT NOT NULL,
        rule TEXT NOT NULL,
        severity TEXT NOT NULL,
        first_run_id INTEGER NOT NULL,
        last_run_id INTEGER NOT NULL,
        since TEXT NOT NULL,
        PRIMARY KEY (instrument, rule)
    );
    CREATE TABLE outbox (
        id INTEGER PRIMARY KEY AUTOINCREMENT,
        channel TEXT NOT NULL,
        kind TEXT NOT NULL,
        title TEXT NOT NULL,
        body TEXT NOT NULL,
        once TEXT UNIQUE,
        queued_at TEXT NOT NULL,
        tries INTEGER NOT NULL DEFAULT 0,
        due_s REAL NOT NULL DEFAULT 0,
        closed_at TEXT
    );
    CREATE INDEX outbox_open ON outbox (channel, id) WHERE closed_at IS NULL;
    CREATE TABLE ledger (
        instrument TEXT NOT NULL,
        path BLOB NOT NULL,
        size INTEGER NOT NULL,
        modified_ns INTEGER NOT NULL,
        fingerprint TEXT NOT NULL,
        run_id INTEGER NOT NULL REFERENCES runs,
        PRIMARY KEY (instrument, path)
    )
    """,
)


class Database:
    """One connection for all threads."""

    def __init__(self, path: Path) -> None:
        self._lock = threading.RLock()
        try:
            self._connection = sqlite3.connect(
                path, timeout=30, isolation_level=None, check_same_thread=False
            )
            self._connection.row_factory = sqlite3.Row
            version = self.value("PRAGMA user_version")
            if version > len(MIGRATIONS):
                raise SettingsError(
                    f"{path}: written by a newer gcxgc-streamer (store version {version}, "
                    f"this one reads up to {len(MIGRATIONS)}); upgrade"
                )
            self.execute("PRAGMA journal_mode = WAL")
            self.execute("PRAGMA synchronous = FULL")
            for number, script in enumerate(MIGRATIONS[version:], version + 1):
                with self.transaction():
                    for statement in script.split(";"):
                        self.execute(statement)
                    self.execute(f"PRAGMA user_version = {number}")
        except sqlite3.DatabaseError as error:
            raise SettingsError(f"{path}: {error}") from None

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """All or nothing, with other threads kept out. Transactions may nest."""
        with self._lock:
            if self._connection.in_transaction:
                yield
                return
            self._connection.execute("BEGIN IMMEDIATE")
            try:
                yield
                self._connection.commit()
            finally:
                self._connection.rollback()

    def execute(self, sql: str, *values: Any) -> list[sqlite3.Row]:
        with self._lock:
            return self._connection.execute(sql, values).fetchall()

    def value(self, sql: str, *values: Any) -> Any:
        rows = self.execute(sql, *values)
        return rows[0][0] if rows else None

    def close(self) -> None:
        with self._lock:
            self._connection.close()
