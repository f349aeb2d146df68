"""Runs `check` over its files, and prints what it finds."""

import logging
from collections.abc import Callable, Sequence
from functools import lru_cache
from pathlib import Path

from rich.console import Console
from rich.progress import track

from stablewatch.connectors.errors import ConnectorError
from stablewatch.connectors.items import Selection
from stablewatch.connectors.sinks.base import encode
from stablewatch.core.analysis import Analysis
from stablewatch.core.errors import DataError, SettingError
from stablewatch.monitor.config.endpoints import SourceConfig
from stablewatch.monitor.display.sentences import memory_warning, printable
from stablewatch.monitor.offline import report
from stablewatch.monitor.offline.check import Check, CheckResult, first_working, run_check
from stablewatch.monitor.offline.loading import Loaded, load
from stablewatch.monitor.offline.preparing import one_pass

log = logging.getLogger(__name__)

_MOST_TRIED = 100_000  # samples, on which other settings are tried


def check_files(
    sources: Sequence[SourceConfig],
    checks: Sequence[Check],
    json: bool,
    plot: Path | None,
    command: Callable[[dict[str, str]], str],
) -> int:
    """Return the exit status. Among several tests, one that fails to run stops no other.

    `command` writes the command line with some settings changed.
    """
    draw = _drawing() if plot else None
    jobs = [(source, check) for source in sources for check in checks]
    errors = Console(stderr=True)
    silent = len(jobs) == 1 or not errors.is_terminal

    # Only the file at hand is kept.
    @lru_cache(maxsize=1)
    def read(source: SourceConfig, selection: Selection) -> Loaded:
        return one_pass(load(source, selection), source.url)

    findings: list[CheckResult] = []
    warned: set[str] = set()

    def warn(message: str) -> None:
        if message not in warned:
            warned.add(message)
            log.warning("%s", message)

    for source, check in track(jobs, "checking", console=errors, transient=True, disable=silent):
        try:
            finding, analysis = run_check(source, read(source, source.selection([check])), check)
        except (ConnectorError, DataError, SettingError) as error:
            if len(jobs) == 1:
                raise
            warn(str(error) if source.url in str(error) else f"{source.url}: {error}")
            continue
        findings.append(finding)
        if finding.result.long_memory:
            bandwidth = finding.scale.write_span(finding.result.bandwidth)
            warn(f"{source.url}: {memory_warning(bandwidth)}")

    _print(findings, len(sources), len(checks), json)
    if len(jobs) == 1 and not (json or finding.result.certified):
        data = read(source, source.selection([check]))
        if len(data.times) <= _MOST_TRIED and (settings := first_working(source, data, check)):
            print(f"At your own tolerance, this is certified:\n  {printable(command(settings))}")
    if draw and plot:
        draw(finding, analysis, plot)
    if len(findings) < len(jobs):
        raise DataError(f"{len(jobs) - len(findings)} of {len(jobs)} tests could not be run")
    return 0 if all(finding.result.certified for finding in findings) else 1


def _print(findings: Sequence[CheckResult], files: int, checks: int, json: bool) -> None:
    console = Console(markup=False, highlight=False)
    if not console.is_terminal:
        console.width = 10_000  # a table in a file or pipe keeps one line a row
    if json or not findings:
        for finding in findings:
            print(encode(finding.to_dict()))
    elif checks > 1:
        console.print(report.p_value_table(findings))
        console.print("p-values, each for its own test; * marks a certificate.")
    elif files > 1:
        console.print(report.summary_table(findings))
        certified = sum(finding.result.certified for finding in findings)
        console.print(f"{certified} of {files} certified.")
    else:
        console.print(report.details(findings[0]), soft_wrap=True)


def _drawing() -> Callable[[CheckResult, Analysis, Path], None]:
    try:
        from stablewatch.monitor.offline.plot import draw
    except ImportError:
        raise SettingError("--plot needs matplotlib; run pip install matplotlib") from None
    return draw
