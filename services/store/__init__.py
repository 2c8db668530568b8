"""The SQLite store: what has been seen, judged and raised."""

from pathlib import Path

from .alerts import Alerts
from .database import Database
from .ledger import Ledger
from .references import References
from .runs import Runs


class Store:
    def __init__(self, path: Path) -> None:
        self.database = database = Database(path)
        self.runs, self.alerts = Runs(database), Alerts(database)
        self.references, self.ledger = References(database), Ledger(database)
        self.transaction, self.close = database.transaction, database.close
