import sqlite3
from pathlib import Path

import pytest
from streamer.services.methods.config import load_config, load_method
from streamer.services.names import safe_name
from streamer.services.store import Store

from streamer.errors import SettingsError

CONFIGS = Path(__file__).parents[2] / "configs"


@pytest.mark.parametrize("path", sorted(CONFIGS.glob("*.toml")), ids=lambda path: path.name)
def test_example_configs_load(path):
    config = load_config(path)
    assert config.watch or config.feed


@pytest.mark.parametrize("path", sorted(CONFIGS.glob("methods/*.toml")), ids=lambda path: path.name)
def test_example_methods_load(path):
    assert load_method(path).model_fields_set


def test_a_source_chooses_methods_by_the_runs_name(tmp_path):
    (tmp_path / "pah.toml").write_text("[modulation]\nperiod_s = 7.5")
    (tmp_path / "a.toml").write_text(
        '[methods]\npah = "pah.toml"\n[[watch]]\nfolder = "in"\nmethods = {"PAH_*" = "pah"}'
    )
    config = load_config(tmp_path / "a.toml")
    watch = config.watch[0]
    assert watch.folder == tmp_path / "in"
    assert [config.method(watch.method_for(run)).modulation.period_s for run in ("pah_01", "x")] == [
        7.5,
        None,
    ]


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ('[[watch]]\nfolder = "in"\nquiet = 3', "watch.0.quiet: unknown key"),
        ('[[watch]]\nfolder = "in"\nmethods = {"*" = "pah"}', "'pah'"),
        ('http = "8350"', "HOST:PORT"),
        ("feed =", "not valid TOML"),
    ],
)
def test_a_wrong_config_names_the_key(tmp_path, text, named):
    (tmp_path / "a.toml").write_text(text)
    with pytest.raises(SettingsError, match=named):
        load_config(tmp_path / "a.toml")


def test_a_newer_store_is_refused(tmp_path):
    Store(tmp_path / "store.sqlite").close()
    connection = sqlite3.connect(tmp_path / "store.sqlite")
    connection.execute("PRAGMA user_version = 99")
    connection.close()
    with pytest.raises(SettingsError, match="newer"):
        Store(tmp_path / "store.sqlite")


@pytest.mark.parametrize(
    ("name", "safe"),
    [
        ("Probe 7 (µ)", "Probe 7 (µ)"),
        ("..", "_"),
        ("a/../b", "a_.._b"),
        ("C:\\x", "C__x"),
        ("NUL", "_NUL"),
        ("a. ", "a"),
    ],
)
def test_names_are_kept_wherever_they_are_safe(name, safe):
    assert safe_name(name) == safe
