from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from streamer.services.methods.config import load_method
from truth import isolated

from streamer.align.aligner import align
from streamer.align.alignment import Alignment
from streamer.live.recorder import record
from streamer.method import Method
from streamer.quantify.groups import group_rows
from streamer.quantify.settings import Group, Target
from streamer.quantify.targets import expected_places, find_targets
from streamer.simulate import Conditions, Design, SimulatedRun

METHOD = load_method(Path(__file__).parents[2] / "configs/methods/jet-fuel.toml")
FUEL = Design(sample="jet-fuel", streaks=0, seed=7)


def recorded(folder, design, **conditions):
    run = SimulatedRun(design, Conditions(**conditions))
    return run, record(folder, run.chunks(), run.timing, run.channels, Method())


def box(name, rt1_s, rt2_s, **more):
    return Group(
        name=name, polygon=[(rt1_s[a], rt2_s[b]) for a, b in ((0, 0), (1, 0), (1, 1), (0, 1))], **more
    )


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    return recorded(tmp_path_factory.mktemp("fuel"), FUEL)[1]


def test_groups_follow_a_pressure_change_and_hold_unresolved_signal(reference, tmp_path):
    simulated, run = recorded(tmp_path, FUEL, seed=1, stretch1=1.04, stretch2=1.09)
    rows = group_rows(METHOD.groups, run, align(run, reference, METHOD.alignment), reference)
    truth = simulated.group_volumes()
    assert {row["name"]: row["volume"] for row in rows} == pytest.approx(truth, rel=0.02)
    assert simulated.truth["volume"].sum() < 0.9 * sum(truth.values())


def test_a_polygon_is_the_same_on_either_side_of_the_seam(reference):
    groups = [box("a", (603, 903), (5.005, 6.995)), box("b", (609, 909), (-0.995, 0.995), response_factor=3)]
    a, b = group_rows(groups, reference, Alignment(), None)
    pixels = reference.image(101, 151)[:, 501:].sum() + reference.image(102, 152)[:, :100].sum()
    assert [a["volume"], b["volume"]] == pytest.approx([0.01 * pixels] * 2, rel=1e-4)
    assert [a["percent"], b["percent"]] == pytest.approx([25, 75])


def test_an_excluded_region_counts_nowhere_and_no_pixel_counts_twice(reference):
    groups = [box("all", (-99, 9999), (-1, 8)), box("solvent", (-99, 117), (-0.005, 5.995), exclude=True)]
    (row,) = group_rows(groups, reference, Alignment(), None)
    assert row["volume"] == pytest.approx(0.01 * reference.image(20).sum(), rel=1e-4)


def test_what_a_short_run_did_not_reach_is_not_zero(reference, tmp_path):
    rows = group_rows(METHOD.groups, recorded(tmp_path, FUEL, length=0.35)[1], Alignment(), reference)
    assert [row["flags"] for row in rows] == ["incomplete"] * 3 + ["not_recorded"]
    assert np.isnan(rows[3]["volume"])


def test_a_peak_table_gives_its_peaks(reference):
    table, peaks = replace(reference, baseline=np.zeros(0)), reference.peaks
    (row,) = group_rows([box("a", (0, 1200), (0.5, 3))], table, Alignment(), None)
    assert row["volume"] == pytest.approx(peaks["volume"][abs(peaks["rt2_s"] - 1.75) < 1.25].sum(), rel=0.01)


def test_a_spectrum_must_match_and_a_peak_goes_to_one_target(tmp_path):
    design = Design(detector="ms", channels=60, period_s=3, rate_hz=80, duration_s=240, compounds=15, seed=2)
    simulated, run = recorded(tmp_path, design)
    own, other = isolated(simulated.truth, 3, 100)[:2]

    def target(name, like, later_s):
        spectrum = np.column_stack([simulated.channels, simulated.spectra[like["compound"]]]).tolist()
        return Target(name=name, rt1_s=own["rt1_s"] + later_s, rt2_s=own["rt2_s"], spectrum=spectrum)

    targets = [target("wrong", other, 0), target("further", own, 4), target("right", own, 2)]
    found = find_targets(targets, expected_places(targets, Alignment(), {}), run.peaks, run.spectra, run)
    assert found["right"].volume == pytest.approx(own["volume"], rel=0.05) and found["right"].match > 900
    assert found["wrong"].flags == found["further"].flags == ("not_found",)
