import logging
from datetime import UTC, datetime

import pytest

from energy_pipeline.findings.terminal import MAX_LINES, log_findings
from energy_pipeline.project import Project
from energy_pipeline.warehouse.findings import Finding, replace_findings


@pytest.fixture
def project(tmp_path):
    (tmp_path / "site.yaml").write_text(
        "name: T\ntimezone: Europe/Vienna\nstep: 1h\nseries: {a: {kind: demand}}\n"
        "readings: [{files: a.csv, values: [{column: kw, series: a}]}]"
    )
    return Project.open(tmp_path)


def logged(project, caplog, old, new):
    with project.warehouse.transaction() as db:
        replace_findings(db, "test", old)
        began = datetime.now(UTC)
        replace_findings(db, "test", old + new)
    with caplog.at_level(logging.INFO):
        log_findings(project, began)
    return caplog.messages


def test_a_finding_is_printed_whole_in_local_time_and_cannot_steer_the_terminal(project, caplog):
    since = datetime(2024, 7, 1, 10, tzinfo=UTC)
    finding = Finding("zero", "barn\x1b[2J", "It reads 0.", "That is 6.20 EUR.", "Look at it.", since=since)
    assert logged(project, caplog, [], [finding]) == [
        "barn [2J (since 2024-07-01 12:00): It reads 0. That is 6.20 EUR. Look at it.",
        f"For the whole list:  energy-pipeline status {project.site.folder}",
    ]


def test_many_old_findings_hide_neither_a_new_one_nor_another_kind(project, caplog):
    old = [Finding("gap", f"meter {n}", "A gap.", severity="error") for n in range(40)]
    old += [Finding("unit", "roof", "A wrong unit."), Finding("swap", "mill", "A swap.", severity="notice")]
    *lines, last = logged(project, caplog, old, [Finding("zero", "barn", "It reads 0.")])
    assert [line.split()[0] for line in lines[-2:]] == ["barn", "roof"]
    assert len(lines) == MAX_LINES and last.startswith(f"And {43 - MAX_LINES} more.")


def test_an_empty_list_prints_nothing(project, caplog):
    assert logged(project, caplog, [], []) == []
