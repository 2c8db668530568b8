"""What the script that makes the archive and the tests that open it have in common.

The archive holds:
    results/                the results folder
    service.toml, method.toml, sheet.csv    the settings that it was written with
    watched/                a watched folder, with a run that the release has taken
    answers.json            what the release answered over HTTP, by route
    waiting.json            the first of two notifications that the release could not deliver
    scans.npz               the cut run in full, and two runs that the release never saw
"""

import base64
import json
import tarfile
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest

ARCHIVE = Path(__file__).with_name("0.1.0.tar.xz")
INSTRUMENT = "gc1"
RATE_HZ = 50.0
CUT_RUN = "cut"
CUT_UID = "cut-in-mid-feed"
CUT_AT_SCAN = 7_777
TARGETS = ("alpha", "beta")
TRUE_AMOUNTS = {"qc_1": 10.0, "std_1": 5.0, "std_2": 15.0, "std_3": 30.0, CUT_RUN: 20.0, "qc_2": 10.0}
WEBHOOK_URL = "json://lims.invalid/hook"
PICTURE_MARK = b"<!-- chromatogram.png in base64 -->"
"""Stands in the archive for a report's own copy of its picture, which is nearly half of all the bytes."""


def embedded_picture(report_path):
    return base64.b64encode(report_path.with_name("chromatogram.png").read_bytes())


def unpack(folder):
    with tarfile.open(ARCHIVE) as archive:
        archive.extractall(folder, filter="data")
    for path in folder.rglob("report.html"):
        path.write_bytes(path.read_bytes().replace(PICTURE_MARK, embedded_picture(path)))
    return folder


@contextmanager
def webhook(status):
    """The messages that services started in this block send to WEBHOOK_URL.

    A message waits for the very URL that it was queued for, and a fixed port may be taken.
    So this server stands in as the proxy, on any port.
    """
    received = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            received.append(json.loads(self.rfile.read(int(self.headers["content-length"]))))
            self.send_response(status)
            self.end_headers()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server, pytest.MonkeyPatch.context() as patch:
        patch.setenv("http_proxy", f"http://127.0.0.1:{server.server_port}")
        patch.setenv("no_proxy", "127.0.0.1")
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield received
        finally:
            server.shutdown()
