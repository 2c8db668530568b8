"""The rules. Each returns its alert, CLEAR, or None where it has nothing to go on for this run."""

import math
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from ..quantify.amounts import Recovery
from ..quantify.places import peaks_at
from . import outlier as pca
from .alerts import Alert, Unchecked
from .case import Case
from .charts import CHARTS, chart
from .drift import drift_alert, trend_alert
from .metrics import SOLVENT_SHARE
from .settings import Limited, RecoveryLimits

CLEAR: Literal["clear"] = "clear"
Outcome = Alert | Unchecked | Literal["clear"] | None

SUSTAINED_SHARE = 0.5
"""A control chart's signal raises an alert once its EWMA has moved by this share of the rule's limit."""
CARRYOVER_PEAKS = 20


class Check(NamedTuple):
    """A ratio to the reference, and the percentage by which it may rise."""

    metric: str
    percent: float
    hint: str
    may_fall: bool = True


def _ratio_rule(
    case: Case, name: str, rule: Limited, checks: list[Check], against: str = "the reference"
) -> Outcome:
    """The worst ratio beyond its limit, or else one that the control charts show to have moved for good."""

    def excess(check: Check, change: float) -> float:
        return 100 * (change if check.may_fall else abs(change)) / check.percent

    def sentence(check: Check, change: float) -> str:
        title = CHARTS.get(check.metric, "The baseline")
        return f"{title} is {abs(change):.0%} {'above' if change > 0 else 'below'}".replace("%", " %")

    if not (known := [check for check in checks if math.isfinite(case.metric(check.metric))]):
        return None
    worst = max(known, key=lambda check: excess(check, case.metric(check.metric) - 1))
    change = case.metric(worst.metric) - 1
    if severity := rule.severity(excess(worst, change)):
        return Alert(
            name, severity, f"{sentence(worst, change)} {against} (limit {worst.percent:g} %). {worst.hint}"
        )
    for check in known:
        if limits := case.norms.charts.get(check.metric):
            values = [run.metrics.get(check.metric, math.nan) for run in case.history] + [
                case.metric(check.metric)
            ]
            point = chart([value for value in values if math.isfinite(value)], limits)[-1]
            moved, now = point.ewma - limits.mean, values[-1] - limits.mean
            if point.signals and min(excess(check, moved), excess(check, now)) > SUSTAINED_SHARE:
                message = (
                    f"{sentence(check, moved)} the baseline period's, run after run "
                    f"({', '.join(point.signals)}; "
                    f"limit {SUSTAINED_SHARE * check.percent:g} % for a lasting change). {check.hint}"
                )
                return Alert(name, "warn", message)
    return CLEAR


def retention_drift(case: Case) -> Outcome:
    if case.reference is None or (case.sample_type == "blank" and case.alignment.drift is None):
        return None
    if case.alignment.drift is None:
        return Unchecked("retention_drift", case.alignment.reason or "the run does not match the reference")
    return drift_alert(case.alignment, case.run.timing.period_s, case.settings.retention_drift) or CLEAR


def retention_trend(case: Case) -> Outcome:
    if retention_drift(case) != CLEAR:
        return None
    each = [*(run.metrics for run in case.history), case.metrics]
    shifts_s = [(metrics.get("shift1_s", math.nan), metrics.get("shift2_s", math.nan)) for metrics in each]
    settings = case.settings
    return (
        trend_alert(shifts_s, case.run.timing.period_s, settings.retention_drift, settings.retention_trend)
        or CLEAR
    )


def _is_unmodulated(case: Case) -> bool:
    if not (usual := case.reference_metrics):
        return False
    extra = case.metrics["unmodulated_volume"] - usual["unmodulated_volume"]
    return (
        extra > 0.05 * usual["volume_after_solvent"]
        and case.metrics["solid_peaks"] < 0.2 * usual["solid_peaks"]
    )


def modulation(case: Case) -> Outcome:
    if _is_unmodulated(case) and case.alignment.drift is None:
        message = (
            f"Compounds elute, but unmodulated: {case.metrics['solid_peaks']} peaks against the reference's "
            f"{case.reference_metrics['solid_peaks']}. This suggests a stopped modulator, or no coolant."
        )
        return Alert("modulation", "fail", message)
    return CLEAR if case.metrics["solid_peaks"] else None


def missed_injection(case: Case) -> Outcome:
    if case.sample_type == "blank" or case.cut_short or _is_unmodulated(case):
        return None
    count, hint = (
        case.metrics["solid_peaks"],
        "This suggests an empty vial, a blocked syringe or a detector that is off.",
    )
    is_known = case.sample_type != "sample"
    if case.reference is None:
        if count or case.metrics["peaks"] >= 5 or case.is_provisional:
            return CLEAR if count else None
        return Alert("missed_injection", "fail" if is_known else "warn", f"The run has no peaks. {hint}")
    timing, peaks = case.run.timing, case.reference.peaks
    span_s = (
        timing.time_s(SOLVENT_SHARE * case.run.scans),
        timing.time_s(case.run.scans) - 8 * timing.period_s,
    )
    due = peaks[(peaks["rt1_s"] > span_s[0]) & (peaks["rt1_s"] < span_s[1])]
    if len(due) < 5:
        return None
    percent, limit = (
        100 * case.metrics["volume_after_solvent"] / due["volume"].sum(),
        case.settings.missed_injection.percent,
    )
    # A dilute sample or standard is small too, but it still has peaks.
    if percent >= limit or count > max(2, (0.25 if case.sample_type == "qc" else 0.03) * len(due)):
        return CLEAR
    message = (
        f"The run has {count} peaks and {percent:.1f} % of the reference's volume (limit {limit:g} %). {hint}"
    )
    return Alert("missed_injection", "fail", message)


def response(case: Case) -> Outcome:
    if isinstance(missed_injection(case), Alert):
        return None
    hint = "This suggests a leaking septum or syringe, a dirty liner, or a detector that needs attention."
    if case.metric("response_ratio") > 1:
        hint = "This suggests evaporation from the vial, or a changed split ratio or detector gain."
    rule = case.settings.response
    return _ratio_rule(
        case, "response", rule, [Check("response_ratio", rule.percent, hint, False)], "the first QC run's"
    )


def carryover(case: Case) -> Outcome:
    if case.sample_type != "blank" or case.previous is None:
        return None
    before, rule = case.previous.peaks, case.settings.carryover
    before = before[before["rt1_s"] > case.run.timing.time_s(SOLVENT_SHARE * case.run.scans)]
    largest = before[np.argsort(-before["volume"])[:CARRYOVER_PEAKS]]
    found = peaks_at(largest["rt1_s"], largest["rt2_s"], case.run.peaks, case.run.timing.period_s)
    volumes = np.append(case.run.peaks["volume"], 0.0)[found]
    # What is as large in the blank is an internal standard, or belongs to the system.
    carried = volumes < 0.5 * largest["volume"]
    if (count := np.count_nonzero(volumes[carried])) < min(3, max(carried.sum(), 1)):
        return CLEAR
    percent = 100 * volumes[carried].sum() / largest["volume"][carried].sum()
    if not (severity := rule.severity(percent / rule.percent)):
        return CLEAR
    message = (
        f"The blank holds {count} of the last injection's largest peaks, at {percent:.1f} % of their volume "
        f"(limit {rule.percent:g} %). This suggests too few syringe washes, a dirty liner or too "
        "short a bake-out."
    )
    return Alert("carryover", severity, message)


def baseline(case: Case) -> Outcome:
    rule = case.settings.baseline
    checks = [
        Check("bleed_ratio", rule.percent, "This suggests oxygen from a leak, or a damaged column."),
        Check("baseline_ratio", rule.percent, "This suggests contaminated gas, or a dirty detector."),
    ]
    return _ratio_rule(case, "baseline", rule, checks)


def noise(case: Case) -> Outcome:
    rule, hint = case.settings.noise, "This suggests a dirty detector, impure gas or electrical interference."
    return _ratio_rule(case, "noise", rule, [Check("noise_ratio", rule.percent, hint)])


def peak_shape(case: Case) -> Outcome:
    rule = case.settings.peak_shape
    checks = [
        Check(
            "width2_ratio", rule.width_percent, "This suggests poor trapping in the modulator, or overload."
        ),
        Check(
            "width1_ratio", rule.width_percent, "This suggests a slow injection, or an ageing first column."
        ),
        Check(
            "tailing_ratio", rule.tailing_percent, "This suggests active sites, or dead volume at a union."
        ),
    ]
    return _ratio_rule(case, "peak_shape", rule, checks)


def saturation(case: Case) -> Outcome:
    count, limit = case.metrics["saturated_peaks"], case.settings.saturation.peaks
    if count <= limit:
        return None if case.sample_type == "blank" else CLEAR
    message = (
        f"{count} peak(s) after the solvent are clipped (limit {limit}), so their volumes are too low. "
        "This suggests too concentrated a sample, or too low a split ratio."
    )
    return Alert("saturation", "warn", message)


def signal_gap(case: Case) -> Outcome:
    # A method may switch the detector off on purpose; then the reference has that gap too.
    planned_s = case.reference_metrics.get("dead_s", 0.0)
    dead_s = max(case.metrics["dead_s"] - planned_s - 2 * case.run.timing.period_s * (planned_s > 0), 0.0)
    lost_s, limit_s = case.missing_s + dead_s, case.settings.signal_gap.seconds
    if lost_s <= limit_s and (lost_s or not case.problems):
        return CLEAR
    findings = [f"{lost_s:.2f} s of signal are missing (limit {limit_s:g} s)"] * (lost_s > 0)
    hint = "the flame or filament went out" if dead_s else "scans were lost between the detector and here"
    severity: Literal["warn", "fail"] = "fail" if lost_s > 0.1 * case.run.duration_s else "warn"
    return Alert(
        "signal_gap", severity, f"{'; '.join([*findings, *case.problems])}. This suggests that {hint}."
    )


def _shortfall(case: Case) -> str | None:
    """Only a run that matches the reference is known to be meant to last as long."""
    limit = case.settings.truncated.percent
    if not (case.run.modulations and case.reference and case.reference.modulations):
        return None
    if case.alignment.drift is None and not case.is_provisional:
        return None
    if case.run.duration_s >= (1 - limit / 100) * case.reference.duration_s or case.sample_type == "blank":
        return None
    return (
        f"after {case.run.duration_s / 60:.1f} min, where the reference lasts "
        f"{case.reference.duration_s / 60:.1f} min "
        f"(limit {limit:g} % less)"
    )


def truncated(case: Case) -> Outcome:
    hint = "This suggests an aborted run, or a file that was not copied whole."
    if case.cut_short:
        message = f"The run is incomplete: {case.cut_short}. {hint}"
        return Alert("truncated", "warn" if case.is_provisional else "fail", message)
    if case.is_provisional:
        return None
    return (
        Alert("truncated", "fail", f"The run ends {short}. {hint}") if (short := _shortfall(case)) else CLEAR
    )


def stalled(case: Case) -> Outcome:
    if not case.is_provisional or not (short := _shortfall(case)):
        return CLEAR
    return Alert(
        "stalled", "warn", f"Scans have stopped coming: {short}. Check the instrument and its connection."
    )


def outlier(case: Case) -> Outcome:
    if case.sample_type != "qc" or case.first_qc is None or isinstance(missed_injection(case), Alert):
        return None
    if case.first_qc_alignment.drift is None:
        if case.cut_short or case.is_provisional or _is_unmodulated(case) or case.metrics["solid_peaks"] < 20:
            return None
        message = (
            "This QC run's peaks do not match the first QC run's. This suggests the wrong vial or method."
        )
        return Alert("outlier", "warn", message)
    if len(case.norms.profiles) < case.settings.baseline_runs or case.started_at in case.norms.profiles:
        return None
    row = pca.profile(case.run, case.first_qc, case.first_qc_alignment)
    if not (found := pca.distance(np.array(list(case.norms.profiles.values()), float), row)):
        return None
    case.metrics |= {"t2": found.t2, "t2_limit": found.t2_limit, "q": found.q, "q_limit": found.q_limit}
    percent, limit = 100 * math.expm1(found.typical_change), case.settings.outlier.percent
    if percent <= limit or (found.t2 <= found.t2_limit and found.q <= found.q_limit):
        return CLEAR
    worst = case.first_qc.peaks[pca.profile_peaks(case.first_qc)[found.worst]]
    message = (
        f"The pattern of volumes differs from the baseline period's by {percent:.0f} % a peak "
        f"(limit {limit:g} %; "
        f"T² {found.t2:.3g} against {found.t2_limit:.3g}, Q {found.q:.3g} against "
        f"{found.q_limit:.3g}), most at "
        f"{worst['rt1_s'] / 60:.1f} min, {worst['rt2_s']:.2f} s. "
        "This suggests a degraded or contaminated QC sample, or discrimination in the inlet."
    )
    return Alert("outlier", "warn", message)


def is_whole(case: Case) -> bool:
    return not (case.cut_short or (case.is_provisional and _shortfall(case)))


def recovery(case: Case) -> Outcome:
    return recovery_outcome(case.recoveries, case.settings.recovery)


def recovery_outcome(recoveries: list[Recovery], rule: RecoveryLimits) -> Outcome:
    """It is asked again whenever a run's amounts change."""
    if not recoveries:
        return None
    excesses = {each: abs((each.percent or 0.0) - 100) / rule.percent for each in recoveries}
    if severity := rule.severity(max(excesses.values())):
        sentences = []
        for is_known, against in ((True, "the known amounts"), (False, "the first QC run")):
            if off := [
                f"{each.name} {'not found' if each.percent is None else f'{each.percent:.0f} %'}"
                for each, excess in excesses.items()
                if excess > 1 and each.is_against_known == is_known
            ]:
                sentences.append(
                    f"Recovery against {against}: {', '.join(off)} (limit 100 ± {rule.percent:g} %)."
                )
        hint = "This suggests adsorption or breakdown in the inlet, or an ageing QC solution."
        return Alert("recovery", severity, " ".join([*sentences, hint]))
    if scattered := [
        f"{each.name} {each.rsd_percent:.1f} %"
        for each in recoveries
        if each.rsd_percent and min(each.rsd_percent, each.lasting_rsd_percent or 0.0) > rule.rsd_percent
    ]:
        message = (
            f"RSD over the last QC runs: {', '.join(scattered)} (limit {rule.rsd_percent:g} %). "
            "This suggests a worn syringe or septum, or a target that is poorly resolved."
        )
        return Alert("recovery", "warn", message)
    return CLEAR


Rule = Callable[[Case], Outcome]
ALWAYS: tuple[Rule, ...] = (truncated, stalled, signal_gap)
"""These hold for conditioning runs too."""
RULES: tuple[Rule, ...] = (
    *ALWAYS,
    *(missed_injection, modulation, retention_drift, retention_trend, response, recovery),
    *(carryover, baseline, noise, peak_shape, saturation, outlier),
)
