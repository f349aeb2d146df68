"""A file that is one JSON document, such as trainer_state.json."""

import json
import re
from collections.abc import Iterator

from stablewatch.connectors.errors import RecordError
from stablewatch.connectors.formats import json_fields
from stablewatch.connectors.formats.base import Contents, FileFormat, Passage, Record
from stablewatch.connectors.limits import MOST_OBJECTS, MOST_VALUES

# JSON that is spread over lines, or an array. A bracketed date starts a table instead.
_START = re.compile(rb"\s*(\{ *[\r\n]|\[\s*[\[{\r\n])")


class Document(FileFormat):
    """A writer replaces the whole document, so one that does not parse is taken as unfinished."""

    _tried = 0

    @staticmethod
    def matches(head: bytes) -> bool:
        if not _START.match(text := head.translate(None, b"\0\xef\xbb\xbf\xfe\xff")):
            return False
        try:  # settings in JSON may stand above a table
            _, end = json.JSONDecoder().raw_decode(rest := text.decode("latin-1").lstrip())
        except (ValueError, RecursionError):
            return True
        return not rest[end:].strip()

    def read(self, final: bool) -> Iterator[Passage]:
        if not self._data.strip() or (len(self._data) == self._tried and not final):
            return
        self._tried = len(self._data)
        data = self._data
        if data.count(b"{") + data.count(b"[") > MOST_OBJECTS or data.count(b",") > MOST_VALUES:
            raise RecordError(
                f"a JSON document may have {MOST_OBJECTS} objects and {MOST_VALUES} values; "
                "save it as JSON Lines or CSV"
            )
        try:
            document = json.loads(self._data)
        except (ValueError, RecursionError) as error:
            if final:
                raise RecordError(f"this is not valid JSON ({error})") from None
            return
        self._data.clear()
        history = document.get("log_history", document) if isinstance(document, dict) else document
        listed = isinstance(history, list) and all(isinstance(each, dict) for each in history)
        if listed:
            samples = {name: each for entry in history[::-1] for name, each in entry.items()}
            yield "", [Contents(Record(samples), is_table=False)]
        for number, entry in enumerate(history if listed else [history], 1):
            yield f", entry {number}", json_fields.contents(entry)
