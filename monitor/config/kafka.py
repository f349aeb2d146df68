"""The keys for a cluster's Kafka."""

import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, field_validator

from stablewatch.connectors.errors import ConnectorError
from stablewatch.monitor.config.criterion import Section, Text

if TYPE_CHECKING:
    from stablewatch.connectors.kafka.client import Kafka

# That nothing is lost or doubled rests on these.
_OURS = re.compile(
    r"(topic\.)?((request\.required\.)?acks|(message|delivery)\.timeout\.ms|auto\..*)"
    r"|bootstrap\.servers|metadata\.broker\.list|group\.(id|protocol)|transactional\.id"
    r"|isolation\.level|enable\.(idempotence|auto\..*|partition\.eof)"
)
_SECRET = re.compile(r"password|secret|passphrase|key\.pem")
_BROKER = re.compile(r"(\[[0-9A-Fa-f:.]+\]|[\w.-]+)(:\d{1,5})?", re.ASCII)


def check_kafka_name(name: str) -> str:
    # Quix Streams joins two of them into the name of a third topic, and Kafka allows 249.
    if not re.fullmatch(r"[\w.-]{1,100}", name, re.ASCII) or not name.strip("."):
        raise ValueError(f"must be up to 100 letters, digits, dots, - and _, not {name!r}")
    return name


def _dotted(table: Any) -> Any:
    """TOML reads `sasl.username` without quotes as a table within a table."""

    def pairs(prefix: str, inner: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
        for key, value in inner.items():
            if isinstance(value, dict):
                yield from pairs(f"{prefix}{key}.", value)
            else:
                yield prefix + key, str(value).lower() if isinstance(value, bool) else str(value)

    if not isinstance(table, dict):
        raise ValueError("must be a table of names and values")
    found = dict(pairs("", table))
    if name := next(filter(_OURS.fullmatch, found), None):
        raise ValueError(f"cannot have {name}, which stablewatch sets itself")
    return found


KafkaName = Annotated[str, AfterValidator(check_kafka_name)]
Properties = Annotated[dict[str, str], BeforeValidator(_dotted)]


class KafkaConfig(Section):
    """The config's section [kafka]."""

    brokers: Text
    events: KafkaName = "stablewatch.events"
    consumer_group: KafkaName = "stablewatch"
    partitions: int = Field(default=12, ge=1, le=100_000, strict=True)
    settings: Properties = Field(default_factory=dict)
    settings_env: Properties = Field(default_factory=dict, repr=False)

    @field_validator("brokers", mode="before")
    @classmethod
    def _addresses(cls, given: object) -> str:
        brokers = given if isinstance(given, list) else str(given).split(",")
        if not all(_BROKER.fullmatch(str(each).strip()) for each in brokers):
            raise ValueError('must be like "kafka-1:9092,kafka-2:9092", without a scheme or user')
        return ",".join(str(each).strip() for each in brokers)

    @field_validator("settings")
    @classmethod
    def _no_secrets(cls, settings: dict[str, str]) -> dict[str, str]:
        if name := next(filter(_SECRET.search, settings), None):
            raise ValueError(f"cannot have the secret {name}; name its variable in settings_env")
        return settings

    def client(self, folder: Path) -> "Kafka":
        try:
            from stablewatch.connectors.kafka.client import Kafka
        except ImportError:
            raise ConnectorError(
                'Kafka needs an extra: pip install "stablewatch[cluster]"'
            ) from None
        given = {
            name: str(folder / Path(value).expanduser()) if _is_path(name, value) else value
            for name, value in self.settings.items()
        }
        secrets = {name: _from_environment(name, each) for name, each in self.settings_env.items()}
        return Kafka(self.brokers, given | secrets, secrets.values())


def _is_path(name: str, value: str) -> bool:
    return name.endswith((".location", ".keytab")) and value != "probe"


def _from_environment(name: str, variable: str) -> str:
    """The variable is not quoted, since the secret itself is often put there by mistake."""
    if not (secret := os.environ.get(variable)):
        raise ConnectorError(f"the variable that settings_env names for {name} is empty or not set")
    return secret
