"""aiokafka's client, changed so that asking about a topic never makes it, and a fetch is copied less."""

import random
from collections.abc import Collection
from typing import Any

from aiokafka import errors
from aiokafka.client import AIOKafkaClient
from aiokafka.conn import CloseReason
from aiokafka.protocol.metadata import MetadataRequest

_SIZE_BYTES = 4


class Frames:
    """Takes the place of a connection's StreamReader, which would copy each answer three times."""

    def __init__(self, connection: Any) -> None:
        self._connection = connection
        self._parts: list[memoryview] = []
        self._missing, self._is_size = _SIZE_BYTES, True

    def __call__(self, data: bytes) -> None:
        rest = memoryview(data)
        while rest:
            self._parts.append(part := rest[: self._missing])
            rest, self._missing = rest[len(part) :], self._missing - len(part)
            if self._missing:
                return
            whole, self._parts = b"".join(self._parts), []
            self._missing = int.from_bytes(whole) if self._is_size else _SIZE_BYTES
            self._is_size = not self._is_size
            if self._is_size:
                try:
                    self._connection._handle_frame(whole)
                except Exception as error:
                    self._connection.close(reason=CloseReason.CONNECTION_BROKEN, exc=error)
                    return


class Client(AIOKafkaClient):  # type: ignore[misc]
    async def _get_conn(self, *arguments: Any, **named: Any) -> Any:
        connection = await super()._get_conn(*arguments, **named)
        if connection and not connection._requests and "data_received" not in vars(connection._protocol):
            connection._protocol.data_received = Frames(connection)
        return connection

    async def _metadata_update(self, cluster_metadata: Any, topics: Collection[str] | None) -> bool:
        request = MetadataRequest(list(topics or ()), allow_auto_topic_creation=False)
        brokers = [broker.nodeId for broker in self.cluster.brokers()]
        for broker in random.sample(brokers, len(brokers)):
            try:
                metadata = await self.send(broker, request)
            except errors.KafkaError:
                continue
            if metadata.brokers:
                cluster_metadata.update_metadata(metadata)
                return True
        if not brokers:  # the cluster was still starting, and only the first connection is known
            return bool(await super()._metadata_update(cluster_metadata, None))
        return False
