"""The link to an OPC UA server. A thread of its own keeps the connection."""

from __future__ import annotations

import asyncio
import contextlib
import logging
import socket
import struct
import threading
import time
from collections.abc import Coroutine, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from asyncua import Client, ua

from polyocp.deployment.live import link
from polyocp.deployment.live.clock import Clock
from polyocp.deployment.live.link import RefusedError, Role, Sample, Tag, WriteError
from polyocp.deployment.live.opcua_nodes import NUMBER_TYPES, Node, find_nodes
from polyocp.deployment.live.opcua_security import KEYS, Credentials
from polyocp.deployment.live.tables import Table

T = TypeVar("T")
_SERVER_TIME = ua.NodeId(ua.Int32(ua.ObjectIds.Server_ServerStatus_CurrentTime))
_FIRST_RETRY, _SLOWEST_RETRY = 0.2, 1.0
# A PLC has room for few sessions, and that of a killed runner lasts for this many milliseconds.
_SESSION_TIMEOUT = 30_000


@dataclass(frozen=True)
class _Session:
    client: Client
    nodes: dict[Tag, Node]


def _value_in(data: ua.DataValue) -> Any:
    return data.Value and data.Value.Value


class OpcUaLink:
    usual_age = 1.0  # many servers look at their PLC no more often

    def __init__(self, table: Table, clock: Clock) -> None:
        self._credentials = Credentials(table)
        table.allow(*KEYS, "timeout")
        self._timeout = min(table.number("timeout", above=0) or 2.0, _SESSION_TIMEOUT / 2000)
        self._clock, self._url = clock, self._credentials.url
        self._session: _Session | None = None
        self._last_read: _Session | None = None
        self._problem, self._is_closing = "", False
        self._namespaces: dict[Tag, str] = {}
        self._changes: dict[Tag, tuple[object, float]] = {}
        self._loop, self._lost = asyncio.new_event_loop(), asyncio.Event()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        # Its errors come back as exceptions, and its debugging lines hold whole requests.
        logging.getLogger("asyncua").setLevel(logging.CRITICAL + 1)

    def open(self, tags: Sequence[Tag], will_write: bool) -> None:
        self._tags, self._will_write = tags, will_write
        self._thread.start()
        last_try = time.monotonic() + link.PATIENCE
        while self._session is None:
            try:
                self._call(self._connect())
            except (OSError, TimeoutError) as error:
                if self._clock.stopped or time.monotonic() > last_try:
                    raise RefusedError(f"opcua.url: {self._explain(error)}") from None
                time.sleep(_FIRST_RETRY)
            except ua.UaError as error:
                raise RefusedError(f"{self._url} refuses the connection: {error}") from None
        self._reconnecting = asyncio.run_coroutine_threadsafe(self._reconnect(), self._loop)

    def assume(self, tag: Tag, value: float) -> bool:
        return False

    def read(self) -> dict[Tag, Sample]:
        tags = [tag for tag in self._tags if tag.role is not Role.HEARTBEAT]
        session = self._last_read = self._session
        if session is not None:
            ids = [_SERVER_TIME, *(session.nodes[tag].id for tag in tags)]
            request = session.client.uaclient.read_attributes(ids, ua.AttributeIds.Value)
            if (answer := self._call(self._ask(session, request))) and len(answer) == len(ids):
                pairs = zip(tags, answer[1:], strict=True)
                return {tag: self._sample(tag, data, _value_in(answer[0])) for tag, data in pairs}
        return dict.fromkeys(tags, Sample(problem=self._problem or "the answer is incomplete"))

    def number_type(self, tag: Tag) -> np.dtype:
        return NUMBER_TYPES[self._nodes[tag].type]

    def write(self, values: Mapping[Tag, float]) -> None:
        # The mode and the readings of another session say nothing about this one.
        session = self._last_read
        if session is None or session is not self._session:
            raise WriteError(self._problem or "the connection is new")
        nodes = [session.nodes[tag] for tag in values]
        data = [
            ua.DataValue(ua.Variant(NUMBER_TYPES[node.type].type(value).item(), node.type))
            for node, value in zip(nodes, values.values(), strict=True)
        ]
        request = session.client.uaclient.write_attributes([node.id for node in nodes], data)
        if (codes := self._call(self._ask(session, request))) is None:
            raise WriteError(self._problem)
        for tag, code in zip(values, codes, strict=False):
            if not code.is_good():
                raise WriteError(f"{tag} answers {code.name}")

    def close(self) -> None:
        if self._thread.is_alive():
            self._call(self._disconnect())
            self._loop.call_soon_threadsafe(self._loop.stop)
            self._thread.join()
        self._loop.close()

    def _call(self, coroutine: Coroutine[Any, Any, T]) -> T:
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result()

    def _explain(self, error: Exception) -> str:
        if isinstance(error, RefusedError):
            return str(error)
        cause = "it does not answer" if isinstance(error, TimeoutError) else error
        return f"no connection to {self._url}: {cause}"

    def _sample(self, tag: Tag, data: ua.DataValue, server_time: Any) -> Sample:
        """The age is by the server's clock, and by ours in case that one has stopped too."""
        if data.StatusCode is not None and not data.StatusCode.is_good():
            return Sample(problem=f"its quality is {data.StatusCode.name}")
        value, stamp = _value_in(data), data.SourceTimestamp or data.ServerTimestamp
        if stamp is None:
            return Sample(value)
        now = self._clock.now()
        if tag not in self._changes or self._changes[tag][0] != (stamp, value):
            self._changes[tag] = (stamp, value), now
        by_server = (server_time - stamp).total_seconds() if server_time else 0.0
        return Sample(value, max(by_server, now - self._changes[tag][1]))

    async def _connect(self) -> None:
        await self._credentials.check_server(self._timeout)
        client = Client(self._url, self._timeout, watchdog_intervall=self._timeout)
        client.name = client.description = "polyocp-run"
        client.session_timeout = _SESSION_TIMEOUT
        self._credentials.give_to(client)
        await client.connect()
        try:
            nodes = await find_nodes(client, self._tags, self._will_write)
            for tag, node in nodes.items():
                # After a new download to the PLC, the same index may be that of other nodes.
                if self._namespaces.setdefault(tag, node.namespace) != node.namespace:
                    raise RefusedError(f"{tag} is now in another namespace, {node.namespace}")
        except BaseException:
            await client.disconnect()
            raise
        session = _Session(client, nodes)

        async def lost(error: Exception) -> None:
            self._drop(session, error)

        client.connection_lost_callback = lost
        self._session, self._nodes, self._problem = session, nodes, ""

    async def _ask(self, session: _Session, request: Coroutine[Any, Any, T]) -> T | None:
        try:
            return await request
        except Exception as error:  # asyncua raises many kinds, and each ends the session
            self._drop(session, error)
            return None

    def _drop(self, session: _Session, error: Exception) -> None:
        """Resets the socket. Closed gently, it would deliver an old write when the net returns."""
        if session is self._session:
            self._problem, self._session, self._dropped = self._explain(error), None, session.client
            protocol = session.client.uaclient.protocol
            if protocol and (transport := protocol.transport):
                with contextlib.suppress(OSError):
                    at_once = socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0)
                    transport.get_extra_info("socket").setsockopt(*at_once)
                transport.abort()
            self._lost.set()

    async def _reconnect(self) -> None:
        """It looks at `_is_closing` too, as asyncua may swallow the task's cancellation."""
        while not self._is_closing:
            await self._lost.wait()
            self._lost.clear()
            with contextlib.suppress(Exception):
                await self._dropped.disconnect()  # which ends its tasks
            pause = _FIRST_RETRY
            while self._session is None and not self._is_closing:
                await asyncio.sleep(pause)  # also at first: a server that shuts down still accepts
                try:
                    await self._connect()
                except Exception as error:
                    self._problem = self._explain(error)
                    pause = min(2 * pause, _SLOWEST_RETRY)

    async def _disconnect(self) -> None:
        session, self._session, self._is_closing = self._session, None, True
        if session is not None:
            await session.client.disconnect()
        others = asyncio.all_tasks() - {asyncio.current_task()}
        for task in others:
            task.cancel()
        if others:
            await asyncio.wait(others, timeout=self._timeout)
