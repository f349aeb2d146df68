"""Influx line protocol: `measurement,tag=a field=1.5,count=2i 1767225600000000000`."""

import re

from stablewatch.connectors.formats.base import Measurements, Record

_WORD = r"(?:[^\\ ,=\n]|\\.)++"
_FIELD = re.compile(rf'({_WORD})=("(?:[^"\\]|\\.)*+"|[^ ,"]++)')
_PAIR = rf'{_WORD}=(?:"(?:[^"\\]|\\.)*+"|[^ ,"]++)'
_LINE = re.compile(rf"({_WORD})((?:,{_WORD}={_WORD})*+) ({_PAIR}(?:,{_PAIR})*+)(?: (-?\d++))?")


def decode(text: str) -> list[Measurements] | None:
    """A message a line, or None if any line is something else. Each series is a stream."""
    found = []
    for line in text.split("\n"):
        if not line.strip() or line.startswith("#"):
            continue
        if not (match := _LINE.fullmatch(line.strip())):
            return None
        measurement, tags, pairs, timestamp = match.groups()
        fields = {_unescaped(name): _value(raw) for name, raw in _FIELD.findall(pairs)}
        # The order of the tags means nothing.
        ordered = sorted(re.findall(rf"{_WORD}={_WORD}", tags))
        series = _unescaped(",".join([measurement, *ordered]))
        found.append(Record(fields, series, clocks={"timestamp": timestamp} if timestamp else {}))
    return [Measurements(found, separate=False)] if found else None


def is_stamped(line: str) -> bool:
    """Whether it can be nothing else. Without a timestamp, it may be a line of any log."""
    match = _LINE.fullmatch(line.strip())
    return bool(match and len(match[4] or "") >= 10)


def _unescaped(text: str) -> str:
    return re.sub(r'\\([ ,="\\])', r"\1", text)


def _value(raw: str) -> object:
    if raw.startswith('"'):
        return _unescaped(raw[1:-1])
    return raw[:-1] if re.fullmatch(r"-?\d+[iu]", raw) else raw
