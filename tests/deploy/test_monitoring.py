"""One short sequence, seen by the real Prometheus, and again by a restarted service."""

import json
import os
import subprocess
import time
import urllib.error
import urllib.parse
import urllib.request
from contextlib import contextmanager
from datetime import datetime
from shutil import which
from types import SimpleNamespace

import numpy as np
import pytest
import yaml
from harness import SMALL, RawFeed, eventually, free_port, serving, write_run
from prometheus_client.parser import text_string_to_metric_families
from streamer.services import loop
from streamer.services.methods.config import load_config
from streamer.services.methods.references import set_reference
from streamer.services.service import running

from streamer.simulate import Conditions, SimulatedRun

SHIFT_S = 0.06
"""Within the default limit of 80 ms, and beyond this method's 40 ms."""
CONFIG = """
log_format = "json"
watch = [{folder = "in", instrument = "gc2", quiet_s = 0.5}]
[methods.default]
modulation.period_s = 4.0
qc.retention_drift.rt2_percent = 1.0
deconvolution.enabled = false
"""
FILE_WRITTEN_AT = time.time() - 60


def get(url):
    try:
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=30) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()
    except OSError:
        return None, ""


def samples(text):
    """By the name and then the labels' values, in the labels' alphabetical order."""
    return {
        (sample.name.removeprefix("gcxgc_"), *dict(sorted(sample.labels.items())).values()): sample.value
        for family in text_string_to_metric_families(text)
        for sample in family.samples
    }


@contextmanager
def prometheus_on(target, deploy, folder):
    """With the shipped config and rules, in quicker time. Yields its address, or None without it."""
    if not which("prometheus"):
        yield None
        return
    config = yaml.safe_load((deploy / "prometheus/prometheus.yml").read_bytes())
    del config["alerting"]
    config["global"] = {"scrape_interval": "500ms", "evaluation_interval": "500ms"}
    config["rule_files"] = [str(deploy / "prometheus" / name) for name in config["rule_files"]]
    config["scrape_configs"][0]["static_configs"] = [{"targets": [target]}]
    (folder / "prometheus.yml").write_text(yaml.safe_dump(config))
    address = f"127.0.0.1:{free_port()}"
    flags = "--config.file=prometheus.yml", "--storage.tsdb.path=tsdb", f"--web.listen-address={address}"
    process = subprocess.Popen(["prometheus", *flags, "--log.level=warn"], cwd=folder)
    try:
        eventually(lambda: get(f"http://{address}/-/ready")[0] == 200)
        yield f"http://{address}"
    finally:
        process.kill()
        process.wait()


def query(url, expression):
    status, body = get(f"{url}/api/v1/query?{urllib.parse.urlencode({'query': expression})}")
    assert status == 200, body
    return json.loads(body)["data"]["result"]


@pytest.fixture(scope="module")
def lab(tmp_path_factory, deploy):
    """A reference, a drifted and weaker QC run and a blank on the feed, and a file in a folder."""
    folder = tmp_path_factory.mktemp("lab")
    (folder / "in").mkdir()
    (folder / "config.toml").write_text(CONFIG)
    write_run(folder / "in/qc_file.csv")
    os.utime(folder / "in/qc_file.csv", (FILE_WRITTEN_AT, FILE_WRITTEN_AT))
    runs = {
        "qc_first": Conditions(),
        "qc_drifted": Conditions(seed=1, shift2_s=SHIFT_S, response=0.9),
        "blank_last": Conditions(seed=2, response=1e-6),
    }
    with (
        serving(folder / "out", "--config", folder / "config.toml") as served,
        prometheus_on(served.http, deploy, folder) as prometheus,
    ):
        for name, conditions in runs.items():
            if prometheus and name == "blank_last":
                # A rate needs a sample from before the last job.
                eventually(lambda: query(prometheus, "gcxgc_runs"))
            sent_at = time.time()
            feed = RawFeed(served.feed, "gc1", name)
            feed.whole(np.concatenate(list(SimulatedRun(SMALL, conditions).chunks())))
            feed.socket.close()
            acked_at = time.time()
            served.result(name, "gc1")
        served.result("qc_file", "gc2")
        eventually(lambda: not samples(served.get("/metrics"))["queued_runs", "deconvolution"])
        yield SimpleNamespace(
            folder=folder, served=served, prometheus=prometheus, sent_at=sent_at, acked_at=acked_at
        )


def test_metrics_tell_what_was_simulated_though_a_blank_came_last(lab):
    text = lab.served.get("/metrics")
    found = samples(text)
    assert found["drift_seconds", "2", "gc1"] == pytest.approx(SHIFT_S, abs=0.005)
    assert found["shift_seconds", "1", "gc1"] == pytest.approx(0, abs=0.5)
    assert found["shift_limit_seconds", "2", "gc1", "warn"] == pytest.approx(0.04)
    assert found["shift_limit_seconds", "1", "gc1", "fail"] == pytest.approx(12)
    assert found["response_ratio", "gc1"] == pytest.approx(0.9, abs=0.02)
    assert found["noise", "gc1"] == pytest.approx(SMALL.noise, rel=0.2)
    assert [found["runs", "gc1", verdict] for verdict in ("pass", "warn", "fail")] == [2, 1, 0]
    assert found["alert_open", "gc1", "retention_drift", "warn"] == found["open_alerts", "gc1", "warn"] == 1
    assert lab.sent_at - 0.1 < found["last_scan_timestamp_seconds", "gc1"] < lab.acked_at + 0.1
    assert found["last_scan_timestamp_seconds", "gc2"] == pytest.approx(FILE_WRITTEN_AT, rel=0, abs=0.01)
    assert found["stage_duration_seconds_count", "verdict"] >= 4
    assert not any(word in text for word in ("qc_", "blank_last", lab.folder.name))


def test_promtool_finds_no_fault_in_the_metrics(lab, program):
    command = program("promtool"), "check", "metrics"
    done = subprocess.run(command, input=lab.served.get("/metrics"), capture_output=True, text=True)
    assert (done.returncode, done.stdout + done.stderr) == (0, "")


def test_prometheus_fires_the_drift_rule_by_the_methods_limit(lab, program):
    program("prometheus")
    firing = 'ALERTS{alertname="GcxgcRetentionDrift", alertstate="firing"}'
    alerts = [alert["metric"] for alert in eventually(lambda: query(lab.prometheus, firing))]
    assert [(a["instrument"], a["dimension"], a["severity"]) for a in alerts] == [("gc1", "2", "warn")]


def test_every_query_of_the_grafana_dashboard_finds_data(lab, program, deploy):
    program("prometheus")
    dashboard = json.loads((deploy / "grafana/dashboards/gcxgc.json").read_bytes())
    expressions = [target["expr"] for panel in dashboard["panels"] for target in panel.get("targets", ())]
    assert len(expressions) > 20
    for expression in expressions:
        print(expression)
        eventually(lambda e=expression: query(lab.prometheus, e.replace("$instrument", "gc1")))
    variable = dashboard["templating"]["list"][1]["query"]
    metric, label = variable.removeprefix("label_values(").removesuffix(")").split(", ")
    assert {each["metric"][label] for each in query(lab.prometheus, metric)} == {"gc1", "gc2"}


def test_every_line_of_the_log_is_json(lab):
    entries = [json.loads(line) for line in lab.served.log.read_text().splitlines()]
    assert all(datetime.fromisoformat(entry["time"]).tzinfo for entry in entries)
    assert any(each["level"] == "warning" and "retention_drift" in each["message"] for each in entries)


class TestAfterARestart:
    """In this process, where its threads can be made to die."""

    @pytest.fixture(scope="class")
    @staticmethod
    def again(lab):
        before = samples(lab.served.get("/metrics"))
        lab.served.stop()
        config = load_config(
            lab.folder / "config.toml", http="127.0.0.1:0", feed={"endpoint": lab.served.feed}
        )
        with running(lab.folder / "out", config) as service:
            eventually(lambda: get(f"{service.url}/healthz")[0] == 200)
            yield service, before

    def test_the_instruments_metrics_are_as_before(self, again):
        service, before = again
        after = samples(get(f"{service.url}/metrics")[1])
        ours = [{k: v for k, v in found.items() if {"gc1", "gc2"} & set(k)} for found in (before, after)]
        assert ours[0] == ours[1] and len(ours[0]) > 40

    def test_a_new_reference_ends_the_old_drift(self, again):
        service, _ = again
        set_reference(service.engine.context.store, "gc1", None, "New column")
        assert ("shift_seconds", "2", "gc1") not in samples(get(f"{service.url}/metrics")[1])

    def test_health_fails_while_the_folder_is_away(self, again, lab, monkeypatch):
        url = again[0].url
        monkeypatch.setattr(loop, "UNHEALTHY_AFTER_S", 0.1)
        (lab.folder / "in").rename(lab.folder / "away")
        eventually(lambda: get(f"{url}/healthz")[0] == 503)
        assert samples(get(f"{url}/metrics")[1])["errors_total", "watch"] > 0
        (lab.folder / "away").rename(lab.folder / "in")
        eventually(lambda: get(f"{url}/healthz")[0] == 200)

    @pytest.mark.filterwarnings("ignore::pytest.PytestUnhandledThreadExceptionWarning")
    @pytest.mark.parametrize("part", ["feed", "watch", "finalizer"])
    def test_health_names_a_dead_part(self, again, part):
        service, _ = again
        thread = next(each for each in service.engine.loops if each.name.startswith(part))
        assert thread.name not in json.loads(get(f"{service.url}/healthz")[1])["failing"]

        def die():
            raise SystemExit

        thread.step = die
        thread.join(60)
        status, body = get(f"{service.url}/healthz")
        assert status == 503 and thread.name in json.loads(body)["failing"]
        assert samples(get(f"{service.url}/metrics")[1])["healthy", part] == 0
