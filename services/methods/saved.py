"""Saving the targets and groups that were drawn in the dashboard."""

from pathlib import Path
from typing import Any

from streamer.errors import SettingsError
from streamer.files import write_whole
from streamer.formats import read_text
from streamer.formats.toml import read_toml
from streamer.method import Method
from streamer.qc.case import Norms
from streamer.settings import validated

from ..loop import cause_of
from ..names import safe_name
from ..store import Store
from ..store.folders import Folders
from ..store.records import Run
from .config import DEFAULT, Config

DRAWN = ("targets", "groups")
REDONE_RUNS = 200


def method_file(config: Config, folders: Folders, name: str) -> Path:
    """The method's own file or, if it has none, one in the results folder."""
    return config.method_files.get(name) or folders.root / "methods" / f"{safe_name(name)}.toml"


def _with_drawn(method: Method, drawn: dict[str, Any], origin: str) -> Method:
    return validated(Method, dict(method) | {key: drawn.get(key, []) for key in DRAWN}, origin)


def load_saved(config: Config, folders: Folders) -> None:
    for name in {DEFAULT, *config.methods} - set(config.method_files):
        if (path := method_file(config, folders, name)).is_file():
            config.methods[name] = _with_drawn(config.method(name), read_toml(path), str(path))


def save_drawn(config: Config, folders: Folders, store: Store, run: Run, drawn: dict[str, Any]) -> Path:
    """Write them to the method's file, whose other lines stay, and apply them to the run's series."""
    import tomlkit

    name = run.header.method_name
    method = _with_drawn(config.method(name), drawn, "the method")
    path = method_file(config, folders, name)
    try:
        document = tomlkit.parse(read_text(path) if path.exists() else "")
        for key, entries in method.model_dump(mode="json", include=set(DRAWN), exclude_defaults=True).items():
            document[key] = entries
        for key in DRAWN:
            if not getattr(method, key):
                document.pop(key, None)
        write_whole(path, tomlkit.dumps(document).encode())
    except (OSError, ValueError) as error:
        raise SettingsError(f"{path} cannot be saved: {cause_of(error)}") from None
    config.methods[name] = method

    with store.transaction():
        earlier = store.runs.of_series(run.series_id or 0, limit=REDONE_RUNS)
        running = [each for each in store.runs.latest(run.instrument, 5) if each.series_id is None]
        for each in [*map(store.runs.get, (summary.id for summary in earlier)), *running]:
            if each.header.method_name == name:
                own = each.header.method.model_copy(update={key: getattr(method, key) for key in DRAWN})
                store.runs.update(each.id, header=each.header.model_copy(update={"method": own}))
                store.runs.rejudge(each.id)
        if earlier and run.series_id and len(earlier) < REDONE_RUNS:
            # The first QC run must learn the new targets' volumes; the limits come out as they were.
            store.series.save(
                store.series.get(run.series_id).model_copy(update={"first_qc_id": None, "norms": Norms()})
            )
    return path
