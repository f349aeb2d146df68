"""LabVIEW's text files, whose preamble says how to read their table."""

from stablewatch.connectors.errors import RecordError
from stablewatch.connectors.formats.table import Check, Header, names_in
from stablewatch.connectors.parsing.cells import split

MARK = "LabVIEW Measurement"


def find_header(lines: list[str], check: Check, final: bool) -> Header | None:
    if len(lines) < 2 or not lines[-2].startswith("X_Value"):
        if final:
            raise RecordError("this LabVIEW file has no row of data below a line with X_Value")
        return None
    delimiter = lines[-2][len("X_Value") :][:1] or "\t"
    declared = {cells[0]: cells[1] for line in lines if len(cells := line.split(delimiter)) > 1}
    names, row = names_in(lines[-2], delimiter), split(lines[-1], delimiter)
    # Neither an empty time column nor the comment can be the obvious value.
    sample = [
        "text" if name == "Comment" or (name == "X_Value" and not cell) else cell
        for name, cell in zip(names, row + [""] * len(names), strict=False)
    ]
    interval = declared.get("Delta_X") if declared.get("X_Columns") == "No" else None
    decimal = declared.get("Decimal_Separator")
    return Header(delimiter, names, sample, len(lines) - 1, False, decimal, interval, True)
