"""Writes the findings of `check` for people."""

import math
from collections.abc import Sequence

from rich.table import Table
from rich.text import Text

from stablewatch.connectors.accounts import Outcome, account
from stablewatch.core.present.wording import p_value
from stablewatch.core.relevant_change import RelevantChangeResult
from stablewatch.core.stable_interval import StableIntervalResult
from stablewatch.monitor.config.units import Span
from stablewatch.monitor.display.sentences import printable
from stablewatch.monitor.offline import burden
from stablewatch.monitor.offline.finding import CheckResult

Rows = dict[str, str]  # the lines of a report, by their labels


def verdict(finding: CheckResult) -> str:
    """Say in two or three words whether the test gave a certificate."""
    if finding.check.change:
        return "change certified" if finding.result.certified else "no change certified"
    return "stable, certified" if finding.result.certified else "not certified"


def question(finding: CheckResult) -> str:
    """Say what was tested, as in `map stays between 65 and 80 mmHg for 10min`."""
    wording = finding.wording
    extent = finding.check.extent
    if isinstance(finding.check.duration, Span):
        extent = f"for {wording.span(finding.duration)}"
    return f"{wording.name} {wording.goal()} {extent}"


def details(finding: CheckResult, onsets: bool) -> Text:
    """Return the report of one test. With `onsets`, it has the paper's further estimates too."""
    result = finding.result
    check = finding.check
    if isinstance(result, RelevantChangeResult):
        rows = _change_rows(finding, result)
    else:
        rows = _window_rows(finding, result)
        rows |= _onset_rows(finding, result) if onsets else {}
    rows |= _intake_rows(finding)
    rows |= burden.sentences(finding.descriptive, check.below, printable(finding.wording.unit))
    style = "bold green" if result.certified != check.change else "bold yellow"
    text = Text(printable(f"{finding.file}: {question(finding)}"))
    text.append(f"\n  {'verdict':<14}")
    text.append(verdict(finding), style)
    for label, row in rows.items():
        text.append(f"\n  {label:<14}{row}")
    if cause := _cause(finding):
        text.append(f"\n{cause}")
    return text


def _change_rows(finding: CheckResult, result: RelevantChangeResult) -> Rows:
    wording = finding.wording
    deviation = wording.amount(result.deviation, 4)
    least = wording.bare(result.lower_bound, 4)
    limit = wording.bare(wording.criterion.tolerance, 12)
    return {
        "deviation": f"{deviation}, at least {least}; limit {limit}",
        "first outside": _time(finding, result.onset),
        "peak": _time(finding, result.peak),
        **_evidence_rows(finding, result.p_value),
    }


def _window_rows(finding: CheckResult, result: StableIntervalResult) -> Rows:
    """Describe the certified window, or else the closest."""
    window, figures = result._shown  # noqa: SLF001
    rows = {}
    if window:
        rows["window" if result.certified else "best window"] = _times(finding, window)
    wording = finding.wording
    smoothing = wording.smoothing(result.bandwidth)
    rows["trend"] = printable(wording.trend_of(figures, with_margin=False) + smoothing)
    rows["with margin"] = printable(wording.trend_of(figures, with_margin=True))
    return rows | _evidence_rows(finding, figures.p_value)


def _evidence_rows(finding: CheckResult, chance: float) -> Rows:
    rows = {}
    if finding.passes > 1:
        rows["pass"] = f"{finding.pass_number} of {finding.passes}, as the clock goes back"
    if finding.baseline:
        rows["baseline"] = printable(finding.wording.baseline(finding.baseline))
    rows["p-value"] = f"{p_value(chance)} ({finding.calibration}, alpha {finding.check.alpha:g})"
    return rows


def _onset_rows(finding: CheckResult, result: StableIntervalResult) -> Rows:
    return {
        "onset": f"{_time(finding, result.onset)} (an estimate)",
        "best onset": f"{_time(finding, result.best_onset)} (an estimate)",
        "safe onset": f"{_time(finding, result.safe_onset)} (an estimate, with a margin)",
    }


def _intake_rows(finding: CheckResult) -> Rows:
    """Say how the readings were smoothed, and how many were taken out."""
    rows = {}
    if not finding.check.drift:
        rows["bandwidth"] = finding.scale.say_span(finding.result.bandwidth)
        if finding.check.bandwidth is None and finding.calibration != "sequential":
            rows["bandwidth"] += " (by cross-validation)"
    if finding.discarded:
        noun = "samples, as artefacts" if finding.discarded > 1 else "sample, as an artefact"
        rows["discarded"] = f"{finding.discarded} {noun}"
    if any(count for outcome, count in finding.accounts.items() if outcome > Outcome.READ):
        rows["input"] = account(finding.accounts)
    return rows


def _cause(finding: CheckResult) -> str:
    """Say why there is no certificate, where the figures do not."""
    result = finding.result
    if result.certified or isinstance(result, RelevantChangeResult):
        return ""
    if finding.remark or math.isfinite(result.upper_bound):
        return finding.remark
    if finding.check.max_noise:
        return "Each window scatters by more than --max-noise."
    if finding.discarded:
        return "Each window has too many artefacts, or readings that stand still."
    return "The readings stand still, so a change could hide in one step; give --resolution."


def summary_table(findings: Sequence[CheckResult]) -> Table:
    """Return a table of one test on many files."""
    check = findings[0].check
    headers = ["file", "verdict", "p-value", "deviation"]
    headers += ["lower bound", "first outside"] if check.change else ["upper bound", "window"]
    times_below = [burden.names_below(level)[0] for level in check.below]
    headers += ["bandwidth", *times_below]
    if findings[0].baseline:
        headers.append("baseline")
    table = _table(*headers)
    for name, finding in zip(_names(findings), findings, strict=True):
        cells = [name, *_summary_cells(finding)]
        cells += [f"{finding.descriptive.get(figure, math.nan):.1f}" for figure in times_below]
        if finding.baseline:
            cells.append(printable(finding.wording.baseline(finding.baseline)))
        table.add_row(*map(Text, cells))
    return table


def _summary_cells(finding: CheckResult) -> list[str]:
    result = finding.result
    if isinstance(result, RelevantChangeResult):
        bound = result.lower_bound
        when = _time(finding, result.onset)
    else:
        bound = result.upper_bound
        when = _times(finding, result.window) if result.window else "none"
    return [
        verdict(finding),
        _short(result.p_value),
        finding.wording.bare(result.deviation, 4),
        finding.wording.bare(bound, 4),
        when,
        finding.scale.say_span(result.bandwidth),
    ]


def p_value_table(findings: Sequence[CheckResult]) -> Table:
    """Return a table with a row for each file and criterion, and a column for each duration."""
    extents = list(dict.fromkeys(finding.check.extent for finding in findings))
    rows: dict[tuple[str, str], dict[str, Text]] = {}
    for name, finding in zip(_names(findings), findings, strict=True):
        chance = _short(finding.result.p_value)
        cell = Text(f"{chance}*", "bold") if finding.result.certified else Text(chance)
        rows.setdefault((name, finding.wording.goal()), {})[finding.check.extent] = cell
    table = _table("file", "criterion", *extents)
    for labels, cells in rows.items():
        label_cells = (Text(printable(label)) for label in labels)
        table.add_row(*label_cells, *(cells.get(extent, Text("error")) for extent in extents))
    return table


def _names(findings: Sequence[CheckResult]) -> list[str]:
    """Name each finding by its file, and by its column too if they differ in that."""
    if len({finding.check.value for finding in findings}) == 1:
        return [printable(finding.file) for finding in findings]
    return [printable(f"{finding.file}, {finding.wording.name}") for finding in findings]


def _table(*headers: str) -> Table:
    table = Table(box=None, header_style="bold", pad_edge=False)
    for header in headers:
        table.add_column(header, overflow="fold")
    return table


def _short(p: float) -> str:
    return "<0.001" if p < 0.0005 else f"{p:.3f}"


def _times(finding: CheckResult, window: tuple[float, float]) -> str:
    return " to ".join(_time(finding, end) for end in window)


def _time(finding: CheckResult, time: float | None) -> str:
    return "none" if time is None else str(finding.write_time(time))
