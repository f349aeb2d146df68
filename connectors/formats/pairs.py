"""Log lines with `key:value` or `key=value` pairs, among any other text."""

import re
from collections import Counter

_DIGITS = r"\d++(?:[.,]\d++)*+\.?|\.\d++"
_NUMBER = rf"[-+]?(?:(?:{_DIGITS})(?:e[-+]?\d++)?|nan|inf(?:inity)?)(?![a-z\d:.-])"
_STAMP = r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:[.,]\d++)?(?:Z|[-+]\d\d:?\d\d)?"
_KEY = r"(?:(?:train|training|val|valid|validation|eval|test) )?[^\W\d][\w./@-]*+"
_PAIR = re.compile(
    rf"""(?<![\w./@-])({_KEY})['"]?\s?[:=]\s*+['"]?({_STAMP}|{_NUMBER})"""
    r"|\b(step|iter|iteration|epoch) (\d++)(?![.\w]|,\d)",
    re.I,
)
_LEADING_STAMP = re.compile(rf"\[?({_STAMP})\]? ")


def pairs_in(line: str) -> dict[str, object]:
    """A key that comes twice in a line is left out. A leading timestamp is the field `date`.

    >>> pairs_in("step 12: val loss=0.5, lr: 1e-3")
    {'step': '12', 'val_loss': '0.5', 'lr': '1e-3'}
    """
    found = [
        ((key or counter).replace(" ", "_"), value or count)
        for key, value, counter, count in _PAIR.findall(line)
    ]
    uses = Counter(key for key, _ in found)
    stamp = {"date": match[1]} if (match := _LEADING_STAMP.match(line)) else {}
    return {**stamp, **{key: value for key, value in found if uses[key] == 1}}
