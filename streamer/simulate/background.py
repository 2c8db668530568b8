"""All that a detector sees besides compounds and noise, in noise levels."""

import numpy as np

from .clutter import Clutter
from .design import Conditions, Design
from .mixture import DEAD_TIME_PERIODS, draw_spectra

SOLVENT_AT = 0.03
"""Where the solvent elutes, as a share of the run."""


class Background:
    """Bleed, a solvent front, modulator ripple, streaks and bands, each with a spectrum."""

    def __init__(self, design: Design, conditions: Conditions) -> None:
        self._design, self._conditions = design, conditions
        rng = np.random.default_rng([design.seed, 2])
        self._streaks = np.column_stack(
            [
                rng.uniform(0.0, 0.6, design.streaks),  # onset, as a share of the run
                rng.uniform(0.1, 1.2, design.streaks),  # retention at the onset, in periods
                rng.uniform(50, 130, design.streaks),  # modulations in which retention falls by 1/e
                np.exp(rng.uniform(np.log(10), np.log(200), design.streaks)),  # height
            ]
        )
        self._clutter = Clutter(design, conditions)
        self.spectra = np.vstack([draw_spectra(rng, 3 + design.streaks, design), self._clutter.spectra])

    def profiles(self, time_s: np.ndarray) -> np.ndarray:
        """(scans, components), to be multiplied by `spectra`."""
        design, conditions = self._design, self._conditions
        progress = (time_s - design.start_s) / design.duration_s
        turns = time_s / (design.period_s * conditions.period)
        bleed = design.bleed * conditions.bleed * progress**3
        ripple = design.ripple * np.exp(3 * (np.cos(2 * np.pi * (turns - 0.03)) - 1))
        streaks = [self._streak(turns, *streak) for streak in self._streaks]
        return np.column_stack(
            [bleed, self._solvent(progress), ripple, *streaks, self._clutter.profiles(turns)]
        )

    def _solvent(self, progress: np.ndarray) -> np.ndarray:
        """Too much for the modulator to trap: it breaks through, then tails."""
        design = self._design
        after = (progress - SOLVENT_AT) * design.duration_s / design.period_s
        front = 0.5 * (1 + np.tanh(after / 0.6))
        tail = 0.99 * np.exp(-np.maximum(after, 0) / 1.2) + 0.01 * np.exp(-np.maximum(after, 0) / 8)
        return design.solvent * self._conditions.solvent * front * tail

    def _streak(
        self, turns: np.ndarray, onset: float, retention: float, decay: float, height: float
    ) -> np.ndarray:
        """Something that enters the modulator all the time, and is retained less as the oven ramps."""
        design, conditions = self._design, self._conditions
        first_turn = (design.start_s + onset * design.duration_s) / design.period_s
        profile = np.zeros_like(turns)
        for turns_ago in (0, 1):
            modulation = np.floor(turns) - turns_ago
            age = np.maximum(modulation - first_turn, 0)
            apex = (DEAD_TIME_PERIODS + retention * np.exp(-age / decay)) * conditions.stretch2
            apex += conditions.shift2_s / design.period_s
            sigma = design.sigma2_periods * (0.7 + 0.6 * apex)
            profile += (1 - np.exp(-age / 4)) * np.exp(-0.5 * ((turns - modulation - apex) / sigma) ** 2)
        return height * profile
