"""Log lines with `key:value` or `key=value` pairs, among any other text."""

import re

from stablewatch.connectors.formats import names
from stablewatch.connectors.items import Selection

_NUMBER = r"[-+]?(?:(?:\d++\.?\d*+|\.\d++)(?:e[-+]?\d++)?|nan|inf(?:inity)?)(?![a-z\d:.-])"
_STAMP = r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:\.\d++)?(?:Z|[-+]\d\d:?\d\d)?"
_PAIR = re.compile(
    rf"""(?<![\w./@-])([^\W\d][\w./@-]*+)['"]?\s?[:=]\s*+['"]?({_STAMP}|{_NUMBER})"""
    r"|\b(step|iter|iteration|epoch) (\d++)(?![.\w])",
    re.I,
)


def pairs_in(line: str) -> dict[str, object]:
    """
    >>> pairs_in("step 12: loss=0.5, lr: 1e-3")
    {'step': '12', 'loss': '0.5', 'lr': '1e-3'}
    """
    return {key or counter: value or count for key, value, counter, count in _PAIR.findall(line)}


def starts_log(line: str, selection: Selection) -> bool:
    """Whether this line shows the file to be such a log, and is no mere title above a table."""
    keys = list(pairs_in(line))
    if selection.time:
        return len(keys) > 1 and names.find_name(selection.time, keys) is not None
    named = any(names.find_name(wanted, keys) for wanted in selection.values if wanted)
    return (len(keys) > 1 and bool(names.obvious_time(keys, ("s",)))) or (
        named and bool(selection.rate)
    )
