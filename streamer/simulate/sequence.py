"""A sequence of injections: the scatter of a healthy instrument, and chosen faults."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from ..errors import SettingsError
from .design import Conditions, Design

RT1_SCATTER_PERIODS = 0.08
RT2_SCATTER = 0.003
RESPONSE_SCATTER = 0.02


class Fault(NamedTuple):
    meaning: str
    lasts: bool
    """Whether it stays for the rest of the sequence."""
    change: Callable[[int, float], dict[str, Any]]
    """From the runs since it began and the period."""


FAULTS = {
    "drift": Fault(
        "less flow: both dimensions late", True, lambda _, p: {"shift1_s": 1.5 * p, "stretch2": 1.035}
    ),
    "trend": Fault(
        "retention creeps, a tenth of a period a run", True, lambda n, p: {"shift1_s": 0.1 * (n + 1) * p}
    ),
    "trimmed": Fault("a trimmed column: first dimension early", True, lambda _, p: {"shift1_s": -4 * p}),
    "timing": Fault("modulator timing: second dimension offset", True, lambda _, p: {"shift2_s": 0.03 * p}),
    "response": Fault("half the response", True, lambda *_: {"response": 0.5}),
    "baseline": Fault("five times the bleed", True, lambda *_: {"bleed": 5.0}),
    "noise": Fault("four times the noise", True, lambda *_: {"noise": 4.0}),
    "peak_shape": Fault("wider peaks that tail", True, lambda *_: {"width": 1.4, "tailing": 3.0}),
    "modulation": Fault("the modulator's period is 5 % long", False, lambda *_: {"period": 1.05}),
    "modulator_off": Fault("nothing is modulated", False, lambda *_: {"width": 70.0}),
    "missed_injection": Fault("nothing injected", False, lambda *_: {"response": 0.0, "solvent": 0.0}),
    "blank": Fault("a clean blank; no fault", False, lambda *_: {"response": 0.0}),
    "carryover": Fault("a blank with 3 % of the sample", False, lambda *_: {"response": 0.03}),
    "saturation": Fault("the tallest peaks are clipped", False, lambda *_: {"ceiling": 800.0}),
    "signal_gap": Fault("the signal drops to zero for a while", False, lambda *_: {"dropout": (0.5, 0.53)}),
    "truncated": Fault("the run stops at 60 %", False, lambda *_: {"length": 0.6}),
    "outlier": Fault("single compounds off by tens of percent", False, lambda *_: {"peak_scatter": 0.3}),
}


class Injection(NamedTuple):
    name: str
    conditions: Conditions
    faults: tuple[str, ...]


def parse_fault(text: str, runs: int) -> tuple[str, int]:
    """`NAME@RUN`, counting runs from 1. Without a run, it strikes the last."""
    name, _, number = text.partition("@")
    if name not in FAULTS:
        raise SettingsError(f"--fault {text}: the faults are {', '.join(FAULTS)}")
    if number and not (number.isdecimal() and 1 <= int(number) <= runs):
        raise SettingsError(f"--fault {text}: the run must be a number from 1 to {runs}")
    return name, int(number or runs)


def plan_sequence(
    design: Design, runs: int, faults: Iterable[tuple[str, int]] = (), kind: str = "qc"
) -> list[Injection]:
    """Injections of one mixture, named `<number>_<kind>`. Each fault comes with its first run, from 1."""
    rng = np.random.default_rng([design.seed, 4])
    faults, injections = list(faults), []
    for number in range(1, runs + 1):
        state = Conditions(
            seed=number,
            shift1_s=rng.normal(0, RT1_SCATTER_PERIODS * design.period_s),
            stretch2=rng.normal(1, RT2_SCATTER),
            response=rng.normal(1, RESPONSE_SCATTER),
            peak_scatter=RESPONSE_SCATTER,
        ).model_dump()
        active = [
            (name, first)
            for name, first in faults
            if first == number or (first < number and FAULTS[name].lasts)
        ]
        for name, first in active:
            for key, value in FAULTS[name].change(number - first, design.period_s).items():
                if key.startswith("shift"):
                    state[key] += value
                else:
                    state[key] = state[key] * value if key in ("stretch2", "response") else value
        names = tuple(name for name, _ in active)
        label = "blank" if {"blank", "carryover"} & set(names) else kind
        injections.append(
            Injection(f"{number:0{max(2, len(str(runs)))}}_{label}", Conditions(**state), names)
        )
    return injections
