"""A run whose drift was not checked, wherever it shows. The dashboard's part is in test_dashboard.py."""

import pytest
from sequences import Lab
from streamer.services.cli.output import print_summary
from streamer.services.reports.pages import run_page, sequence_page
from streamer.services.store.unchecked import unchecked_of

from streamer.simulate import Conditions


@pytest.fixture(params=["with the key", "as the release stored it"])
def lab(request, tmp_path):
    lab = Lab(tmp_path)
    lab.inject("first")
    report = lab.inject("stranger", Conditions(seed=1, exchanged=1))
    if request.param != "with the key":
        del report["unchecked"]
    runs = lab.context.store.runs
    lab.run = runs.update(runs.named("default", "stranger").id, report=report)
    lab.reason = {each["rule"]: each["reason"] for each in unchecked_of(report)}["retention_drift"]
    return lab


def test_the_summary_the_reports_and_the_counts_say_so(lab, capsys):
    store = lab.context.store
    print_summary([lab.run.report])
    printed = capsys.readouterr().out
    assert "pass, drift not checked" in printed and lab.reason in printed
    page = run_page(lab.run.report, lab.context.folders.results(lab.run))
    assert 'class="pass"' not in page
    for each in (page, sequence_page(store, "default")):
        assert 'class="unchecked">pass, drift not checked' in each
        assert lab.reason in each.replace("&#39;", "'")
    assert store.runs.count_unchecked("default") == 1
    assert [bool(unchecked_of(each)) for each in store.runs.verdicts("default", 5)] == [False, True]


def test_a_report_shows_the_route_of_the_match_and_names_of_either_source(tmp_path):
    report = Lab(tmp_path).inject("first")
    report["alignment"]["through"] = "qc_07"
    (tmp_path / "peaks.csv").write_text("rt1_s,rt2_s,volume,name,library_name\n60,1,5,<b>decane,\n")
    page = run_page(report, tmp_path)
    assert "matched through qc_07" in page and "&lt;b&gt;decane" in page and "Library match" not in page
    (tmp_path / "peaks.csv").write_text("rt1_s,rt2_s,volume,name,library_name\n60,1,5,decane,undecane\n")
    assert "<td>decane</td><td>undecane</td>" in run_page(report, tmp_path)
