"""The connection to the store."""

import sqlite3
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from streamer.errors import SettingsError

from .migrations import MIGRATIONS, known_version, migrate


class Database:
    """One connection for all threads."""

    def __init__(self, path: Path) -> None:
        self._lock = threading.RLock()
        try:
            self._connection = sqlite3.connect(
                path, timeout=30, isolation_level=None, check_same_thread=False
            )
            self._connection.row_factory = sqlite3.Row
            version = known_version(self._connection, path, MIGRATIONS)
            self.execute("PRAGMA journal_mode = WAL")
            self.execute("PRAGMA synchronous = FULL")
            if version < len(MIGRATIONS):
                with self.transaction():
                    migrate(self._connection, path, MIGRATIONS)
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
