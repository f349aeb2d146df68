"""Keeps the readings of two patients apart, without giving away who they are."""

from stablewatch.connectors.formats.base import Patient
from stablewatch.connectors.items import Notice

NEW_PATIENT = Notice(
    "a stream has changed its patient, and starts afresh. If several patients share one, "
    "have the sender name each bed (PV1-3) or device"
)


class Patients:
    """It is never saved. A file is read from its start again, and gives the same numbers."""

    def __init__(self, is_file: bool, most: int) -> None:
        self._is_file, self._most = is_file, most
        self._order: dict[str, int] = {}
        self._latest: dict[str, str] = {}

    def part_for(self, patient: Patient, part: str) -> str:
        """In a file without beds, patients are counted as they appear."""
        if patient.has_bed or not (patient.number and self._is_file):
            return part
        if len(self._order) < self._most:
            self._order.setdefault(patient.number, len(self._order) + 1)
        return f"patient {self._order.get(patient.number, 'past the limit')}"

    def has_changed(self, patient: Patient, part: str) -> bool:
        if not patient.number:
            return False
        before = self._latest.pop(part, patient.number)
        if len(self._latest) >= self._most:
            del self._latest[next(iter(self._latest))]
        self._latest[part] = patient.number
        return before != patient.number
