"""The SQLite store: what has been seen, judged and raised."""

from pathlib import Path

from .alerts import Alerts
from .database import Database
from .ledger import Ledger
from .outbox import Conditions, Outbox
from .readings import Readings
from .runs import Runs
from .series import AllSeries


class Store:
    def __init__(self, path: Path) -> None:
        self.database = database = Database(path)
        self.runs, self.alerts = Runs(database), Alerts(database)
        self.series, self.ledger = AllSeries(database), Ledger(database)
        self.outbox, self.conditions = Outbox(database), Conditions(database)
        self.readings = Readings(database)
        self.transaction, self.close = database.transaction, database.close
