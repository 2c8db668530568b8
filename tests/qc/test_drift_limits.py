import numpy as np
import pytest

from streamer.align.alignment import Alignment, Drift
from streamer.qc.case import Earlier
from streamer.qc.drift import drift_alert
from streamer.qc.drift_limits import limits_s
from streamer.qc.settings import RetentionDrift

PERIOD_S, DEFAULT = 3.0, RetentionDrift()
SCATTERED = [2.0, -3.0, 3.5, -1.0, 4.0]


def judged(shifts_s, rule=DEFAULT):
    """The alert of each run of a series, and the limit that the next one gets."""
    history, alerts = [], []
    for shift_s in shifts_s:
        alignment = Alignment(drift=Drift(0.8 * shift_s, 0.0, 40), shifts_s=np.tile([shift_s, 0.0], (9, 1)))
        alerts.append(drift_alert(alignment, PERIOD_S, rule, history=history))
        metrics = {"shift1_s": shift_s, "shift2_s": 0.0, "limit1_s": limits_s(PERIOD_S, rule, history)[0]}
        history.append(Earlier("", alerts[-1] is None, metrics))
    return alerts, limits_s(PERIOD_S, rule, history)[0]


def test_the_default_is_a_period_or_six_seconds():
    assert [limits_s(period_s, DEFAULT)[0] for period_s in (2.35, 8.0)] == [6.0, 8.0]


def test_a_set_limit_holds_also_once_stored():
    stored = RetentionDrift.model_validate_json(RetentionDrift(rt1_periods=1).model_dump_json())
    assert judged([2.0, -2.5, 2.5, -2.0, 2.9], stored)[1] == PERIOD_S
    assert judged([], RetentionDrift.model_validate_json(DEFAULT.model_dump_json()))[1] == 6.0


def test_the_limit_widens_to_the_scatter_up_to_its_bound():
    assert judged(SCATTERED[:3])[1] == 6.0
    assert judged(SCATTERED)[1] == pytest.approx(3 * np.diff([0, *SCATTERED]).std(ddof=1))
    assert judged([5, -5, 5, -5, 15, -15, 17, -17])[1] == 18.0


@pytest.mark.parametrize(
    "shifts_s",
    [np.arange(1, 40) * 0.7, np.arange(1, 9) * 2.5, [0.2, -0.1, 0.3] + [7.0] * 20, [0.3, 9.0] * 10],
    ids=["creep", "fast creep", "step", "on and off"],
)
def test_a_real_drift_is_never_learnt(shifts_s):
    alerts, limit_s = judged(shifts_s)
    assert [alert is not None for alert in alerts] == [shift_s > 6 for shift_s in shifts_s]
    assert limit_s == 6.0


def test_wide_first_steps_hold_back_a_failure_but_no_warning():
    assert judged([0.5, 13.0])[0][-1].severity == "fail"
    assert judged([4.0, 13.0])[0][-1].severity == "warn"
    assert judged([4.0, 30.0])[0][-1].severity == "fail"


def test_the_message_has_the_median_too_and_a_cause_only_well_beyond_the_scatter():
    near, far = (judged([*SCATTERED, shift_s])[0][-1].message for shift_s in (17.0, 40.0))
    assert "median of 13.6 s late in the first dimension (90th percentile 17.0 s late" in near
    assert "by 40 landmarks" in near
    assert "suggests" not in near
    assert "slow oven" in far
