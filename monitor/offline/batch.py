"""Runs `check` over its files, and prints what it finds."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

from rich.console import Console
from rich.progress import track

from stablewatch.connectors.errors import ConnectorError
from stablewatch.connectors.items import Selection
from stablewatch.connectors.outputs import guard
from stablewatch.connectors.sinks.base import encode
from stablewatch.core.errors import DataError, SettingError
from stablewatch.core.recording.analysis import Analysis
from stablewatch.monitor.config.check import Check
from stablewatch.monitor.config.endpoints import SourceConfig
from stablewatch.monitor.display import outcomes
from stablewatch.monitor.display.console import PlainConsole
from stablewatch.monitor.display.sentences import printable
from stablewatch.monitor.offline import report, table
from stablewatch.monitor.offline.check import run_check
from stablewatch.monitor.offline.finding import CheckResult
from stablewatch.monitor.offline.together import together
from stablewatch.monitor.offline.workers import in_parallel
from stablewatch.monitor.replay.reading import read_recordings
from stablewatch.monitor.replay.recording import Recording

log = logging.getLogger(__name__)


class Outputs(NamedTuple):
    """What is wanted besides the report for people, or in its place."""

    json: bool
    plot: Path | None
    csv: Path | None
    onsets: bool


@dataclass
class _Results:
    """What the tests of one file, or of all files, have given."""

    findings: list[CheckResult] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)  # why each other test could not be run
    rows: list[table.Row] = field(default_factory=list)
    evidence: tuple[Recording, Analysis] | None = None  # where there is only one test

    def extend(self, other: "_Results") -> None:
        """Add the results of another file."""
        self.findings += other.findings
        self.failures += other.failures
        self.rows += other.rows
        self.evidence = other.evidence


def check_files(sources: Sequence[SourceConfig], checks: Sequence[Check], outputs: Outputs) -> int:
    """Run all tests and return the exit status. A test that fails to run stops no other."""
    if outputs.csv:
        guard(outputs.csv, table.KIND, (source.path() for source in sources))
    results = _results_of(sources, checks, wants_table=bool(outputs.csv))
    findings = results.findings
    failures = results.failures
    tests = len(findings) + len(failures)
    try:
        if not findings and len(failures) == 1:
            raise DataError(failures[0])
        warnings = [warning for finding in findings for warning in _warnings(finding)]
        for warning in dict.fromkeys([*failures, *warnings]):
            log.warning("%s", warning)
        _print(findings, tests, outputs)
    finally:  # neither the verdict nor the table is lost with the other
        if outputs.csv:
            table.write(results.rows, checks[0].below, outputs.csv)
    if results.evidence and not outputs.json:
        for note in _obstacles(findings[0], results.evidence[0]):
            print(printable(note))
    if outputs.plot:
        _plot(results, outputs.plot)
    if failures:
        raise DataError(f"{len(failures)} of {tests} tests could not be run")
    return 0 if all(finding.result.certified for finding in findings) else 1


def _results_of(
    sources: Sequence[SourceConfig], checks: Sequence[Check], wants_table: bool
) -> _Results:
    """Test the files on all cores, and show the progress on a terminal."""
    console = Console(stderr=True)
    is_alone = len(sources) == 1
    is_silent = is_alone or not console.is_terminal
    work = partial(_check_file, checks=checks, is_alone=is_alone, wants_table=wants_table)
    results = _Results()
    with in_parallel(work, sources) as finished:
        for file_results in track(
            finished, "checking", len(sources), console=console, transient=True, disable=is_silent
        ):
            results.extend(file_results)
    return results


def _check_file(
    source: SourceConfig, checks: Sequence[Check], is_alone: bool, wants_table: bool
) -> _Results:
    """Run every check on every stream of one file."""
    results = _Results()
    refused: dict[str, str] = {}

    @cache
    def read(selection: Selection) -> dict[str, list[Recording]]:
        streams: dict[str, list[Recording]] = {}
        for recording in read_recordings(source, selection, refused):
            streams.setdefault(recording.name, []).append(recording)
        return streams

    @contextmanager
    def noting_failure(name: str) -> Iterator[None]:
        try:
            yield
        except (ConnectorError, DataError, SettingError) as error:
            is_clear = source.url in str(error) or (is_alone and name == source.url)
            results.failures.append(str(error) if is_clear else f"{name}: {error}")
            results.rows.append(table.failed_row(name, error))

    # The checks that differ only in their value follow each other, and must hold together.
    values = len({check.value for check in checks})
    for start in range(0, len(checks), values):
        group = checks[start : start + values]
        streams = {}
        with noting_failure(source.url):
            streams = read(source.selection(group))
        for name in [*streams, *refused] if streams else ():
            with noting_failure(name):
                if name in refused:
                    raise DataError(refused[name])
                columns = _columns_for(group, streams[name])
                findings, analyses = zip(*map(run_check, columns, group), strict=True)
                joint = together(findings, columns)
                results.findings += joint
                if wants_table:
                    results.rows += table.rows_of(joint, columns)
                if is_alone and len(checks) == len(streams) == 1:
                    results.evidence = columns[0], analyses[0]
    return results


def _columns_for(group: Sequence[Check], recordings: list[Recording]) -> list[Recording]:
    """Return the recording that each check is about."""
    by_channel = {recording.channel: recording for recording in recordings}
    if not all(check.channel in by_channel for check in group):
        raise DataError("it does not have all the values")
    return [by_channel[check.channel] for check in group]


def _plot(results: _Results, path: Path) -> None:
    from stablewatch.monitor.offline.plot import draw

    if not results.evidence:
        raise SettingError("--plot draws one test, and this file has several streams")
    recording, analysis = results.evidence
    draw(results.findings[0], analysis, path, recording.clock.column)


def _obstacles(finding: CheckResult, recording: Recording) -> list[str]:
    """Say what kept a recording from a certificate, where its figures do not."""
    if finding.result.certified or finding.remark or finding.check.change:
        return []
    if finding.standstill:
        return [outcomes.AT_REST_HINT]
    if finding.passes > 1:
        return []
    is_metric = bool(finding.check.metric(recording.title))
    duration = finding.duration or recording.span
    samples = recording.times, recording.values
    swings = outcomes.swing_notes(recording.values[len(recording.values) // 2 :], finding.wording)
    return swings or outcomes.movement_notes(*samples, duration, finding.wording, is_metric)


def _warnings(finding: CheckResult) -> Iterator[str]:
    if finding.late:
        yield f"{finding.file}: left out {finding.late} samples that are late or come again"
    if finding.standstill:
        yield f"{finding.file}: {finding.standstill}, and are left out"
    for doubt in finding.doubts:
        yield f"{finding.file}: {doubt}"
    if doubt := finding.check.doubt():
        yield doubt


def _print(findings: Sequence[CheckResult], tests: int, outputs: Outputs) -> None:
    """Print JSON lines, a table of p-values, a table of files, or the details of one test."""
    console = PlainConsole()
    if not console.is_terminal:
        console.width = 10_000  # a table in a file or pipe keeps one line a row
    questions = {(finding.check.option(), finding.check.extent) for finding in findings}
    if outputs.json or not findings:
        for finding in findings:
            print(encode(finding.to_dict()))
    elif len(questions) > 1:
        console.print(report.p_value_table(findings))
        console.print("p-values, each for its own test; * marks a certificate.")
    elif tests > len({finding.check.value for finding in findings}):
        console.print(report.summary_table(findings))
        certified = sum(finding.result.certified for finding in findings)
        console.print(f"{certified} of {tests} certified.")
    else:
        for finding in findings:
            console.print(report.details(finding, outputs.onsets), soft_wrap=True)
