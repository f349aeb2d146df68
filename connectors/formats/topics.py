"""The payloads of an MQTT subscription, each read in the light of its topic's earlier ones."""

from collections import Counter
from functools import cached_property

from stablewatch.connectors.collector import Collector
from stablewatch.connectors.errors import RecordError
from stablewatch.connectors.formats import sparkplug
from stablewatch.connectors.formats.fields import FieldParser
from stablewatch.connectors.formats.lines import LONGEST_LINE
from stablewatch.connectors.formats.payloads import parse_measurements, parse_payload
from stablewatch.connectors.formats.times import ARRIVAL, ArrivalTime
from stablewatch.connectors.items import Item, Parsed, Problem, Record, Selection

# A device that reports by exception is given this many messages to show the wanted field.
_PATIENCE = 20


class Topics:
    def __init__(self, selection: Selection) -> None:
        self._selection = selection
        self._arrival = ArrivalTime()
        self._collector = Collector(selection)
        self._parsers: dict[str, FieldParser] = {}
        self._messages: Counter[str] = Counter()

    @cached_property
    def _sparkplug(self) -> sparkplug.Sparkplug:
        return sparkplug.Sparkplug()

    def read(self, topic: str, payload: bytes, retained: bool) -> list[Item]:
        try:
            stream, parsed = self._parse(topic, payload)
        except RecordError as error:
            return [Problem(topic, str(error))]
        # A retained value may be from a sensor that died long ago, and a retained reset is old.
        if retained:
            parsed = [each for each in parsed if isinstance(each, Record) and each.clock != ARRIVAL]
        return self._collector.collect(stream, parsed)

    def _parse(self, topic: str, payload: bytes) -> tuple[str, list[Parsed]]:
        if len(payload) > LONGEST_LINE:
            raise RecordError(f"the payload is longer than {LONGEST_LINE} bytes")
        stream, measurements = topic, None
        if topic.startswith(sparkplug.NAMESPACE):
            stream, measurements = self._sparkplug.read(topic, payload)
        if stream not in self._parsers:
            self._parsers[stream] = FieldParser(self._selection, self._arrival, sparse=False)
        parser, selection = self._parsers[stream], self._selection
        parsed: list[Parsed]
        if measurements is None:
            parsed = list(parse_payload(payload.decode("utf-8-sig", "replace"), parser, selection))
        else:
            parsed = list(parse_measurements(measurements, parser, selection, split=True))
        self._messages[stream] += not parsed
        if not parsed and self._messages[stream] == _PATIENCE:
            parsed += parser.unseen()
        return stream, parsed
