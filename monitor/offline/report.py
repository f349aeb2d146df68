"""The findings of `check`, for people."""

import math
from collections.abc import Sequence

from rich.table import Table
from rich.text import Text

from stablewatch.core.present.wording import p_value
from stablewatch.core.relevant_change import RelevantChangeResult
from stablewatch.monitor.display.sentences import printable
from stablewatch.monitor.offline.check import CheckResult


def verdict(finding: CheckResult) -> str:
    if finding.check.change:
        return "change certified" if finding.result.certified else "no change certified"
    return "stable, certified" if finding.result.certified else "not certified"


def headline(finding: CheckResult) -> str:
    wording, extent = finding.wording, finding.check.extent
    if extent.startswith("for"):
        extent = f"for {wording.span(finding.duration)}"
    return printable(f"{finding.file}: {wording.name} {wording.goal()} {extent}")


def _names(findings: Sequence[CheckResult]) -> list[str]:
    several = len({each.check.value for each in findings}) > 1
    return [printable(each.file + f", {each.wording.name}" * several) for each in findings]


def details(finding: CheckResult) -> Text:
    result, check, scale = finding.result, finding.check, finding.scale
    wording, rows = finding.wording, {}
    tolerance = wording.bare(wording.criterion.tolerance, 12)
    if certified := _window(finding):
        rows["window"] = certified
    rows["p-value"] = p_value(result.p_value).removeprefix("= ")
    rows["p-value"] += f" ({finding.calibration}, alpha {check.alpha:g})"

    def window(start: float | None, label: str) -> str:
        if start is None:
            return "none"
        return f"{_time(finding, start)} ({label})"

    if isinstance(result, RelevantChangeResult):
        least = wording.bare(result.lower_bound, 4)
        rows["deviation"] = (
            f"{wording.amount(result.deviation, 4)}, at least {least}; limit {tolerance}"
        )
        rows["first outside"] = _time(finding, result.onset)
        rows["peak"] = _time(finding, result.peak)
    else:
        found, most = (wording.extent(each) for each in (result.deviation, result.upper_bound))
        rows["best window"] = printable(f"trend {found}")
        rows["with margin"] = printable(most)
        if not check.drift:
            rows["onset"] = window(result.onset, "an estimate")
            rows["best onset"] = window(result.best_onset, "an estimate")
            rows["safe onset"] = window(result.safe_onset, "an estimate, with a margin")
    chosen = check.bandwidth is None and finding.calibration != "sequential"
    if not check.drift:
        rows["bandwidth"] = scale.say_span(result.bandwidth) + " (by cross-validation)" * chosen
    if finding.discarded:
        what = "samples, as artefacts" if finding.discarded > 1 else "sample, as an artefact"
        rows["discarded"] = f"{finding.discarded} {what}"
    style = "bold green" if result.certified != check.change else "bold yellow"
    lines = "".join(f"\n  {name:<14}{text}" for name, text in rows.items())
    return Text.assemble(
        headline(finding),
        f"\n  {'verdict':<14}",
        (verdict(finding), style),
        lines,
        _advice(finding),
    )


def _window(finding: CheckResult) -> str:
    window = getattr(finding.result, "window", None)
    return " to ".join(_time(finding, end) for end in window) if window else ""


def _advice(finding: CheckResult) -> str:
    result, check = finding.result, finding.check
    if result.certified or isinstance(result, RelevantChangeResult):
        return ""
    if finding.remark:
        return f"\n{finding.remark}"
    if math.isfinite(result.upper_bound):
        return "\nIt would be certified with " + printable(
            check.widened(result.upper_bound).option()
        )
    if check.max_noise:
        return "\nNo window is certain to scatter by less than --max-noise."
    return "\nThe readings stand still, so a drift could hide in one step; give --resolution."


def summary_table(findings: Sequence[CheckResult]) -> Table:
    """One test on many files."""
    change = findings[0].check.change
    names = ("lower bound", "first outside") if change else ("upper bound", "window")
    table = _table("file", "verdict", "p-value", "deviation", *names, "bandwidth")
    for name, finding in zip(_names(findings), findings, strict=True):
        result = finding.result
        bound = (
            result.lower_bound if isinstance(result, RelevantChangeResult) else result.upper_bound
        )
        cells = (
            name,
            verdict(finding),
            _short(result.p_value),
            finding.wording.bare(result.deviation, 4),
            finding.wording.bare(bound, 4),
            _time(finding, result.onset) if change else _window(finding) or "none",
            finding.scale.say_span(result.bandwidth),
        )
        table.add_row(*map(Text, cells))
    return table


def p_value_table(findings: Sequence[CheckResult]) -> Table:
    """A row for each file and criterion, and a column for each duration."""
    extents = list(dict.fromkeys(finding.check.extent for finding in findings))
    rows: dict[tuple[str, str], dict[str, Text]] = {}
    for name, finding in zip(_names(findings), findings, strict=True):
        result = finding.result
        cell = Text(_short(result.p_value) + "*" * result.certified, "bold" * result.certified)
        rows.setdefault((name, finding.check.goal()), {})[finding.check.extent] = cell
    table = _table("file", "criterion", *extents)
    for labels, cells in rows.items():
        named = (Text(printable(label)) for label in labels)
        table.add_row(*named, *(cells.get(extent, Text("error")) for extent in extents))
    return table


def _table(*headers: str) -> Table:
    table = Table(box=None, header_style="bold", pad_edge=False)
    for header in headers:
        table.add_column(header, overflow="fold")
    return table


def _short(p: float) -> str:
    return "<0.001" if p < 0.0005 else f"{p:.3f}"


def _time(finding: CheckResult, time: float | None) -> str:
    return "none" if time is None else str(finding.write_time(time))
