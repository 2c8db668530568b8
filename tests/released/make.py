"""Have a release write a results folder, and pack it with all that the tests need.

    PYTHONPATH=tests python -m released.make STREAMER ARCHIVE.tar.xz

STREAMER is the executable of that release. A released archive is never made again.
"""

import json
import shutil
import sqlite3
import sys
import tarfile
import tempfile
from contextlib import closing
from pathlib import Path

import harness
import numpy as np
from harness import RawFeed, eventually, serving, streamer
from released.fixture import (
    CUT_AT_SCAN,
    CUT_RUN,
    CUT_UID,
    INSTRUMENT,
    PICTURE_MARK,
    RATE_HZ,
    TARGETS,
    TRUE_AMOUNTS,
    WEBHOOK_URL,
    embedded_picture,
    webhook,
)
from streamer.services.sender import Sender
from truth import isolated

from streamer.formats.write import write_text
from streamer.simulate import Conditions, Design, SimulatedRun

PERIOD_S = 4.0
# Short runs in whole counts, since noise does not compress.
SHAPE = {"period_s": PERIOD_S, "rate_hz": RATE_HZ, "sigma2_periods": 0.01, "snr_range": (30.0, 3000.0)}
FID = Design(**SHAPE, seed=3, duration_s=272.0, compounds=36, streaks=1, noise=4.0)
MS = Design(**SHAPE, seed=4, duration_s=80.0, compounds=8, streaks=0, detector="ms", channels=10)
LEAST_TARGET_SNR = 200
NOMINAL_AMOUNT = 10.0
DRIFT_S = 3 * PERIOD_S
NEUTRAL_FOLDER = "/lab"
TRUTH = SimulatedRun(FID).truth
COMPOUNDS = isolated(TRUTH, PERIOD_S, LEAST_TARGET_SNR)[: len(TARGETS)]


def scans_of(name, **conditions):
    level = TRUE_AMOUNTS.get(name, NOMINAL_AMOUNT) / NOMINAL_AMOUNT
    amounts = dict.fromkeys(COMPOUNDS["compound"].tolist(), level)
    run = SimulatedRun(FID, Conditions(seed=int.from_bytes(name.encode()), amounts=amounts, **conditions))
    return run.scans().round().astype("<i4")


def write_settings(lab):
    targets = "".join(
        f'\n[[targets]]\nname = "{name}"\nsource = "{source}"\nunit = "mg/L"\n'
        f"rt1_s = {compound['rt1_s']:.2f}\nrt2_s = {compound['rt2_s']:.3f}\n"
        for name, source, compound in zip(TARGETS, ("peak", "compound"), COMPOUNDS, strict=True)
    )
    group = '\n[[groups]]\nname = "late"\npolygon = [[160, 0], [260, 0], [260, 4], [160, 4]]\n'
    # A short baseline period, so that the charts have frozen limits.
    (lab / "method.toml").write_text(
        f"[modulation]\nperiod_s = {PERIOD_S}\n\n[qc]\nbaseline_runs = 5\n{targets}{group}"
    )
    known = [f"{run},{amount},{amount}\n" for run, amount in TRUE_AMOUNTS.items() if run != CUT_RUN]
    (lab / "sheet.csv").write_text(f"run,{','.join(TARGETS)}\n{''.join(known)}")
    (lab / "service.toml").write_text(
        'samples = "sheet.csv"\nstall_s = 3600\n\n[methods]\ndefault = "method.toml"\ntof = {}\n\n'
        f'[[watch]]\nfolder = "watched"\ninstrument = "{INSTRUMENT}"\nquiet_s = 1\n\n'
        f'[notify]\nurls = ["{WEBHOOK_URL}"]\n'
    )


def process_files(lab):
    inputs = lab / "inputs"
    inputs.mkdir()
    out = "--out", lab / "results"

    def process(**runs):
        for name, scans in runs.items():
            write_text(inputs / f"{name}.csv", [scans], RATE_HZ, 0.0)
        settings = "--method", lab / "method.toml", "--samples", lab / "sheet.csv", "--instrument", INSTRUMENT
        streamer("process", *(inputs / f"{name}.csv" for name in runs), *out, *settings)

    # The first reference lies elsewhere, so a run that is held against the wrong one fails.
    process(old_column=scans_of("old_column", shift1_s=-DRIFT_S, length=0.4))
    streamer("reference", "--next", *out, "--instrument", INSTRUMENT, "--note", "New column")
    process(**{name: scans_of(name) for name in ("qc_1", "std_1", "std_2", "std_3", "sample")})

    rows = [
        f"{PERIOD_S * round(row['rt1_s'] / PERIOD_S)},{row['rt2_s']:.3f},{row['volume']:.1f}\n"
        for row in TRUTH
    ]
    (inputs / "table.csv").write_text("1st Dimension Time (s),2nd Dimension Time (s),Area\n" + "".join(rows))
    streamer("process", inputs / "table.csv", *out, "--instrument", "imported")
    shutil.rmtree(inputs)


def serve_runs(lab):
    (lab / "watched").mkdir()
    cut = scans_of(CUT_RUN)
    np.savez(lab / "scans.npz", cut=cut, healthy=scans_of("qc_2"), drifted=scans_of("new", shift1_s=DRIFT_S))
    with webhook(status=503) as refused, serving(lab / "results", "--config", lab / "service.toml") as served:
        write_text(lab / "watched/watched.csv", [scans_of("watched")], RATE_HZ, 0.0)
        served.compounds("watched", INSTRUMENT)

        spectra = SimulatedRun(MS)
        axes = {"rate_hz": RATE_HZ, "period_s": PERIOD_S, "channels": spectra.channels}
        with Sender(served.feed, "tof", "spectra", method="tof", **axes) as sender:
            sender.send(spectra.scans())
        with Sender(served.feed, INSTRUMENT, "drifted", rate_hz=RATE_HZ) as sender:
            sender.send(scans_of("drifted", shift1_s=DRIFT_S, noise=3))
        for run in ("tof/spectra", f"{INSTRUMENT}/drifted"):
            for name in ("compounds.csv", "raw.cdf", "chromatogram.png"):
                eventually((served.out / "runs" / run / name).exists)
        eventually(lambda: refused)
        served.post(f"/api/alerts/{served.get('/api/alerts')[-1]['id']}/acknowledge", {})

        feed = RawFeed(served.feed, INSTRUMENT, CUT_RUN)
        feed.start(rate_hz=RATE_HZ, uid=CUT_UID)
        assert feed.scans(cut, 0, CUT_AT_SCAN, "<i4")["next"] == CUT_AT_SCAN
        eventually(lambda: served.result("drifted", INSTRUMENT)["targets"][1]["source"] == "compound")
        (lab / "answers.json").write_text(json.dumps(answers(served)))
    (lab / "waiting.json").write_text(json.dumps(refused[0]))
    served.log.unlink()


def answers(served):
    routes = ["/api/runs", "/api/alerts"]
    for instrument in (INSTRUMENT, "tof", "imported"):
        routes += [f"/api/references?instrument={instrument}", f"/api/charts?instrument={instrument}"]
    for run in served.get("/api/runs"):
        route = f"/api/runs/{run['instrument']}/{run['run']}"
        files = served.get(route)["files"]
        routes += [
            route,
            *(f"{route}/tables/{name}" for name in ("peaks", "compounds") if f"{name}.csv" in files),
        ]
    return {route: served.get(route) for route in routes}


def neutralise(lab):
    """Results name their input files. The folder in those names is all that is edited."""
    with closing(sqlite3.connect(lab / "results/store.sqlite", isolation_level=None)) as store:
        for table, column, kind in (
            ("runs", "header", "TEXT"),
            ("runs", "report", "TEXT"),
            ("ledger", "path", "BLOB"),
        ):
            store.execute(
                f"UPDATE {table} SET {column} = CAST(replace({column}, ?, ?) AS {kind})",
                (str(lab), NEUTRAL_FOLDER),
            )
        store.execute("VACUUM")  # Free pages keep old text.
    for path in (*lab.rglob("*.json"), *lab.rglob("*.html")):
        path.write_bytes(path.read_bytes().replace(bytes(lab), NEUTRAL_FOLDER.encode()))


def check_neutral(lab, executable):
    traces = (lab.name, f"{lab.parent}/", f"{Path.home()}/", str(executable.parent))
    for path in filter(Path.is_file, lab.rglob("*")):
        content = path.read_bytes()
        for trace in traces:
            # Numpy keeps text as UTF-32.
            assert trace.encode() not in content and trace.encode("utf-32-le") not in content, (path, trace)


def take_out_pictures(lab):
    """`unpack` puts them back, byte for byte."""
    for path in lab.rglob("report.html"):
        page = path.read_bytes()
        assert embedded_picture(path) in page and PICTURE_MARK not in page, path
        path.write_bytes(page.replace(embedded_picture(path), PICTURE_MARK))


def without_owner(member):
    return member.replace(uid=0, gid=0, uname="", gname="", deep=False)


def main(executable, archive_path):
    harness.COMMAND[:] = [executable]
    with tempfile.TemporaryDirectory() as folder:
        lab = Path(folder).resolve()
        write_settings(lab)
        process_files(lab)
        serve_runs(lab)
        neutralise(lab)
        check_neutral(lab, executable)
        take_out_pictures(lab)
        with tarfile.open(archive_path, "w:xz", preset=9) as archive:
            for path in sorted(lab.iterdir()):
                archive.add(path, path.name, filter=without_owner)


if __name__ == "__main__":
    main(*(Path(argument).absolute() for argument in sys.argv[1:]))
