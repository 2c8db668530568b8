"""The demo: a simulated instrument whose flow drops, beside the real service."""

import os
import sys
import threading
import webbrowser
from pathlib import Path

from rich.console import Console
from rich.text import Text

from streamer.errors import SettingsError
from streamer.settings import validated
from streamer.simulate import Design, SimulatedRun
from streamer.simulate.sequence import plan_sequence

from ..events import Event
from ..methods.config import Config
from ..sender import Sender
from ..service import Service, running, stop_signal
from ..store.records import Stage
from ..store.unchecked import standing, unchecked_by_reason, verdict_text
from ..web.server import listen
from .output import VERDICT_COLOURS, drift_text
from .playback import paced

DESIGN = Design(period_s=5.0, duration_s=900.0, compounds=220, streaks=2, seed=7)
RUNS, FIRST_DRIFTING = 6, 4
SECONDS_A_RUN = 3.5


def _address(wanted: str | None) -> str:
    if wanted:
        return wanted
    try:
        listen(Config().http).close()
    except SettingsError:
        return "127.0.0.1:0"
    return Config().http


def _narrate(console: Console, event: Event) -> None:
    if event["type"] == "result":
        verdict = Text(verdict_text(event), f"bold {VERDICT_COLOURS[standing(event)]}")
        console.print(
            f"{event['run']} ",
            verdict,
            f" {event['metrics'].get('peaks', 0)} peaks, drift: {drift_text(event)}",
        )
        for rules, reason in unchecked_by_reason(event):
            console.print(
                Text(f"{event['run']}  not checked: {rules}: {reason}", VERDICT_COLOURS["unchecked"])
            )
    elif event["type"] == "alert_withdrawn":
        console.print(f"{event['run']}  {event['rule']} is withdrawn: the whole run does not bear it out")
    elif event["type"] == "alert":
        when = "" if event["at_s"] is None else f", {event['at_s'] / 60:.1f} min into the run"
        head = Text(
            f"{event['run']}  ALERT {event['rule']}{when}:", f"bold {VERDICT_COLOURS[event['severity']]}"
        )
        console.print(head, Text(event["message"]), soft_wrap=True)


def _play(service: Service, stop: threading.Event) -> None:
    assert service.feed_endpoint
    engine = service.engine
    for name, conditions, faults in plan_sequence(DESIGN, RUNS, [("drift", FIRST_DRIFTING)]):
        # The first runs queue up while the kernels compile, but drift is only seen against a reference.
        while (
            faults
            and engine.context.store.runs.count_ended_at(Stage.LIVE, Stage.FOLDED)
            and not stop.wait(0.1)
        ):
            pass
        with Sender(service.feed_endpoint, "demo", name, rate_hz=DESIGN.rate_hz) as sender:
            scans = SimulatedRun(DESIGN, conditions).chunks()
            for block in paced(scans, DESIGN.rate_hz, DESIGN.duration_s / SECONDS_A_RUN):
                sender.send(block)
                if stop.is_set():
                    sender.stop(aborted=True)
                    return
    while engine.context.store.runs.count_ended_at(Stage.LIVE, Stage.FOLDED, Stage.JUDGED) and not stop.wait(
        0.1
    ):
        pass


def run_demo(out: Path, http: str | None, stay: bool) -> None:
    console, stop = Console(highlight=False, markup=False, soft_wrap=True), stop_signal()
    config = validated(Config, {"feed": {"endpoint": "tcp://127.0.0.1:*"}, "http": _address(http)}, "--http")
    with running(out, config) as service:
        service.engine.context.events.listeners.append(lambda event: _narrate(console, event))
        console.print(f"The dashboard is at {service.url}, and results go to {out}")
        # Without a screen, a text browser would take over the terminal.
        if stay and (sys.platform != "linux" or {"DISPLAY", "WAYLAND_DISPLAY"} & set(os.environ)):
            webbrowser.open(service.url)
        console.print(
            f"{RUNS} simulated injections follow. From number {FIRST_DRIFTING} on, the carrier flow is low."
        )
        console.print("The first start after an install compiles for about half a minute.\n")
        _play(service, stop)
        console.print(f"Peak tables and reports are in {out / 'runs' / 'demo'}")
        if stay and not stop.is_set():
            console.print(f"Still serving on {service.url}; Ctrl-C ends the demo.")
            while not stop.wait(0.5):
                pass
