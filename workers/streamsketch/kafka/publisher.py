"""Sends results in transactions, so that a Merger that has lost its partition cannot write last."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import groupby
from operator import attrgetter

import msgspec
from confluent_kafka import KafkaError, KafkaException, Producer

from streamsketch.engine.ports import Result
from streamsketch.errors import Problem
from streamsketch.kafka.cluster import PATIENCE_S, Away
from streamsketch.kafka.sender import OUTPUT, failed_write, producer_settings
from streamsketch.kafka.topics import Topics

log = logging.getLogger(__name__)

_TIMEOUT_S = 30
_RECORD_OVERHEAD_BYTES = 1024
_BATCH_BYTES = 64_000  # past its window of 64 KiB, zlib spends a third of its time on sliding that
_HINT = "Fewer than three brokers need transaction.state.log.replication.factor and .min.isr set to 1."
_WILL_NOT_PASS = {
    KafkaError.TOPIC_AUTHORIZATION_FAILED,
    KafkaError.MSG_SIZE_TOO_LARGE,
    KafkaError.INVALID_RECORD,
    KafkaError.INVALID_TRANSACTION_TIMEOUT,
    KafkaError._UNSUPPORTED_FEATURE,
}


class Fenced(Exception):
    """Another worker has taken over, or it is unknown what was committed. Either way, begin afresh."""


class Publisher:
    """Making one fences every earlier Publisher of its partition of the partials. Each call blocks."""

    def __init__(self, topics: Topics, partition: int) -> None:
        self._topics = topics
        self._id = f"{topics.group}.merge-{partition}"
        transactional = {"transactional.id": self._id, "transaction.timeout.ms": 2000 * _TIMEOUT_S}
        batch_bytes = min(topics.batch_bytes, _BATCH_BYTES)
        settings = producer_settings(topics.cluster.properties, OUTPUT, batch_bytes) | transactional
        self._producer = Producer(settings | {"retry.backoff.ms": 20, "delivery.report.only.error": True})
        with self._failures():
            try:
                self._producer.init_transactions(PATIENCE_S)
            except KafkaException as failure:
                if failure.args[0].retriable():
                    log.warning(
                        "No result is published until Kafka allows %s a transaction. %s", self._id, _HINT
                    )
                raise

    def publish(self, results: Sequence[Result]) -> None:
        """All of them, in order, or none."""
        with self._failures():
            for kind in {result.kind for result in results}:
                if self._topics.results(kind) not in self._topics.found:
                    self._topics.ensure_results(kind)
            self._producer.begin_transaction()
            for kind, some in groupby(results, attrgetter("kind")):
                self._produce(self._topics.results(kind), some)
            self._producer.commit_transaction(_TIMEOUT_S)

    def _produce(self, topic: str, results: Iterable[Result]) -> None:
        room = self._topics.limit_bytes(topic) - _RECORD_OVERHEAD_BYTES
        for result in results:
            key, value = result.key, result.value
            if len(key) + len(value) > room:
                value = fitted(value, room - len(key))
            while True:
                try:
                    self._producer.produce(topic, value, key)
                    break
                except BufferError:
                    self._producer.poll(0.02)

    @contextmanager
    def _failures(self) -> Iterator[None]:
        try:
            yield
        except Away as away:
            raise Fenced(str(away)) from None
        except KafkaException as failure:
            error = failure.args[0]
            if error.code() == KafkaError.TRANSACTIONAL_ID_AUTHORIZATION_FAILED:
                raise Problem(f"Kafka does not allow this worker the transactional id {self._id}.") from None
            if error.code() in _WILL_NOT_PASS:
                raise failed_write(self._topics.results("<kind>"), error) from None
            raise Fenced(error.str()) from None


def fitted(value: bytes, room: int) -> bytes:
    """A result cut to `room` bytes: its largest field is halved if it is a list, else null, until it fits."""
    if len(value) <= room:
        return value
    result = msgspec.json.decode(value) | {"truncated": True}
    log.warning(
        "A result of %s has %d bytes, more than its topic takes: it is cut.", result["analysis"], len(value)
    )
    for _ in range(64 * len(result)):
        if len(value := msgspec.json.encode(result)) <= room:
            break
        name = max(result, key=lambda name: len(msgspec.json.encode(result[name])))
        field = result[name]
        result[name] = field[: len(field) // 2] if isinstance(field, list) and field else None
    return value
