"""Formats turn bytes into named fields. A new one is one module, and one line below."""

from collections.abc import Iterable

from stablewatch.connectors.errors import RecordError, excerpt
from stablewatch.connectors.formats import (
    influx,
    json_document,
    json_fields,
    labview,
    mdf,
    parquet,
    sparkplug,
    table,
    tdms,
    tensorboard,
    vital,
    waveform_database,
    words,
    workbook,
)
from stablewatch.connectors.formats.base import Decoded, FileFormat

# Told by their first bytes. Any other file is text. The names are part of the stored state.
FILES: dict[str, type[FileFormat]] = {
    "tensorboard": tensorboard.EventFile,
    "vital": vital.VitalFile,
    "workbook": workbook.Workbook,
    "document": json_document.Document,
}
# Read by their paths, with the libraries of extras.
BINARIES = (parquet.FORMAT, tdms.FORMAT, mdf.FORMAT, waveform_database.FORMAT)
# For an MQTT payload, or a line of a log. Each returns None for a text that is not its own.
PAYLOADS = (json_fields.decode, words.decode, influx.decode)
# Tables, by how their first line starts.
TABLES = {labview.MARK: labview.find_header, "": table.find_header}
# Binary payloads, by how their topic starts.
TOPICS = {sparkplug.NAMESPACE: sparkplug.Sparkplug}


def decode(text: str) -> Iterable[Decoded]:
    """An MQTT payload, or a line of a log."""
    text = text.strip("\0").strip()
    for each in PAYLOADS:
        if (decoded := each(text)) is not None:
            return decoded
    raise RecordError(f"{excerpt(text)} is not a number, JSON or Influx line protocol")
