"""The link to a ROS 2 system: a node whose thread keeps the last message of each topic."""

from __future__ import annotations

import functools
import importlib
import os
import re
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import rclpy
from rclpy import qos
from rclpy.duration import Duration
from rclpy.exceptions import NameValidationException
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions

from polyocp.deployment.live import link
from polyocp.deployment.live.clock import Clock
from polyocp.deployment.live.link import RefusedError, Role, Sample, Tag, WriteError
from polyocp.deployment.live.tables import Table

LOOPBACK_PROFILE = Path(__file__).with_name("loopback.xml")
_INTEGERS = [f"{sign}Int{bits}" for sign in ("", "U") for bits in (8, 16, 32, 64)]
_NUMBER_TYPES = {
    f"std_msgs/msg/{name}": np.dtype(name.lower())
    for name in ("Bool", "Float32", "Float64", *_INTEGERS)
}
# The type of a topic that nobody has opened yet. The other roles' topics must be there.
_DEFAULT_TYPES = {Role.MODE: "Bool", Role.VALUE: "Float64", Role.HEARTBEAT: "Int32"}
_ADDRESS = re.compile(r"([^:]+)(?::(\w+(?:\.\w+|\[\d+\])*))?")
_SECONDS_TO_SETTLE, _POLL = 1.0, 0.02
_LIFESPAN = Duration(seconds=1)  # a command that has not arrived by then never will


class Ros2Link:
    usual_age = 0.0

    def __init__(self, table: Table, clock: Clock) -> None:
        table.allow("node", "domain")
        self._name, self._domain = table.text("node") or "polyocp", table.count("domain", least=0)
        if not re.fullmatch(r"[A-Za-z_]\w*", self._name, re.ASCII):
            raise RefusedError("ros2.node must be a word of letters, digits and underscores")
        if (self._domain or 0) > 232:
            raise RefusedError("ros2.domain must be at most 232")
        self._clock, self._context = clock, rclpy.Context()
        self._latest: dict[Tag, tuple[Sample, float]] = {}
        self._publishers: dict[Tag, Any] = {}
        self._closing, self._thread = False, threading.Thread(target=self._spin, daemon=True)

    def open(self, tags: Sequence[Tag], will_write: bool) -> None:
        if "ROS_AUTOMATIC_DISCOVERY_RANGE" not in os.environ:
            os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
            os.environ.setdefault("FASTDDS_DEFAULT_PROFILES_FILE", str(LOOPBACK_PROFILE))
        options = {"domain_id": self._domain, "signal_handler_options": SignalHandlerOptions.NO}
        rclpy.init(args=[], context=self._context, **options)
        self._node = rclpy.create_node(
            self._name, context=self._context, enable_rosout=False, start_parameter_services=False
        )
        self._topics = {tag: self._topic(tag) for tag in tags}
        link.refuse_shared_addresses(self._topics)
        needed = [tag for tag in tags if tag.role not in _DEFAULT_TYPES]
        for tag in self._wait_for(needed, self._types, link.PATIENCE):
            raise RefusedError(f"{tag}: no node has this topic, in this domain and discovery range")
        self._wait_for(tags, self._types, _SECONDS_TO_SETTLE)
        self._type_names = {tag: self._checked_type(tag) for tag in tags}
        self._heard = [tag for tag in tags if tag.role is not Role.HEARTBEAT]
        published = [tag for tag in self._heard if self._node.count_publishers(self._topics[tag])]
        for tag in self._heard:
            self._subscribe(tag)
        for tag in (tag for tag in tags if tag.role.is_written and will_write):
            # Not kept for nodes that join later: they would get an old command.
            profile = qos.QoSProfile(depth=1, lifespan=_LIFESPAN)
            kind = _message_type(tag, self._type_names[tag])
            self._publishers[tag] = self._node.create_publisher(kind, self._topics[tag], profile)
        self._thread.start()
        self._wait_for(published, self._latest.__contains__, _SECONDS_TO_SETTLE)

    def assume(self, tag: Tag, value: float) -> bool:
        """A topic does not remember what was published before this node joined."""
        entry = Sample(value), self._clock.now()
        return tag.role is Role.INPUT and self._latest.setdefault(tag, entry) is entry

    def read(self) -> dict[Tag, Sample]:
        latest, now = dict(self._latest), self._clock.now()
        samples = {tag: sample._replace(age=now - then) for tag, (sample, then) in latest.items()}
        return dict.fromkeys(self._heard, Sample(problem="no message has come")) | samples

    def number_type(self, tag: Tag) -> np.dtype:
        return _NUMBER_TYPES[self._type_names[tag]]

    def write(self, values: Mapping[Tag, float]) -> None:
        for tag in values:
            # This node listens to its inputs too.
            if tag.role is Role.INPUT and self._publishers[tag].get_subscription_count() < 2:
                raise WriteError(f"no node listens to {tag}")
        for tag, value in values.items():
            publisher = self._publishers[tag]
            publisher.publish(publisher.msg_type(data=self.number_type(tag).type(value).item()))
            if tag.role is Role.INPUT:
                self._latest[tag] = Sample(value), self._clock.now()

    def close(self) -> None:
        self._closing = True
        if self._thread.is_alive():
            self._thread.join()
        if self._context.ok():
            self._context.shutdown()

    def _spin(self) -> None:
        executor = SingleThreadedExecutor(context=self._context)
        executor.add_node(self._node)
        while not self._closing:
            executor.spin_once(timeout_sec=0.1)
        executor.shutdown()

    def _wait_for(
        self, tags: Sequence[Tag], is_there: Callable[[Tag], object], seconds: float
    ) -> list[Tag]:
        """Returns those that have not come."""
        end = time.monotonic() + seconds
        while (absent := [tag for tag in tags if not is_there(tag)]) and time.monotonic() < end:
            if self._clock.stopped:
                break
            time.sleep(_POLL)
        return absent

    def _topic(self, tag: Tag) -> str:
        parts = _ADDRESS.fullmatch(tag.address)
        try:
            if parts and not (parts[2] and tag.role.is_written):
                return str(self._node.resolve_topic_name(parts[1]))
        except (NameValidationException, RuntimeError, ValueError):
            pass
        field = "" if tag.role.is_written else ", or one with a field, such as /joints:position[0]"
        raise RefusedError(f"{tag} is not a topic, such as /oven/power{field}")

    def _types(self, tag: Tag) -> list[str]:
        return dict(self._node.get_topic_names_and_types()).get(self._topics[tag], [])

    def _checked_type(self, tag: Tag) -> str:
        name, *others = self._types(tag) or [f"std_msgs/msg/{_DEFAULT_TYPES.get(tag.role)}"]
        if others:
            raise RefusedError(f"{tag} has several types: {', '.join([name, *others])}")
        if tag.role.is_written and name not in _NUMBER_TYPES:
            raise RefusedError(f"{tag} is a {name}, and must be one number, as Float64 is")
        try:
            empty = _field(_message_type(tag, name)(), tag)
        except IndexError:
            return name  # a sequence has no entries until a message comes
        except (AttributeError, TypeError):
            raise RefusedError(f"{tag} is a {name}, which has no field {_path(tag)}") from None
        kinds = {Role.MODE: "biu", Role.HEARTBEAT: "biuf", Role.VALUE: "biuf"}.get(tag.role, "iuf")
        found = np.asarray(empty)
        if found.dtype.kind not in kinds or (found.ndim and tag.role is not Role.VALUE):
            wanted = "a truth value or an integer" if tag.role is Role.MODE else "one number"
            raise RefusedError(f"{tag} is a {name}, whose {_path(tag)} is not {wanted}")
        return name

    def _subscribe(self, tag: Tag) -> None:
        """Best effort hears every publisher, so none that joins later is shut out.

        What is sent rarely also gets a reliable subscription, which takes a latched message too.
        """
        topic, reliable = self._topics[tag], qos.ReliabilityPolicy.RELIABLE
        profiles = [qos.QoSProfile(depth=1, reliability=qos.ReliabilityPolicy.BEST_EFFORT)]
        offers = [found.qos_profile for found in self._node.get_publishers_info_by_topic(topic)]
        is_rare = tag.role not in (Role.READING, Role.INPUT)
        if is_rare and all(offer.reliability == reliable for offer in offers):
            profiles.append(qos.QoSProfile(depth=1, reliability=reliable))
            if any(offer.durability == qos.DurabilityPolicy.TRANSIENT_LOCAL for offer in offers):
                profiles[-1].durability = qos.DurabilityPolicy.TRANSIENT_LOCAL
        kind, hear = _message_type(tag, self._type_names[tag]), functools.partial(self._hear, tag)
        for profile in profiles:
            self._node.create_subscription(kind, topic, hear, profile)

    def _hear(self, tag: Tag, message: Any) -> None:
        try:
            sample = Sample(_field(message, tag))
        except (IndexError, AttributeError, TypeError):
            sample = Sample(problem=f"the message has no {_path(tag)}")
        self._latest[tag] = sample, self._clock.now()


def _message_type(tag: Tag, name: str) -> Any:
    package, _, kind = name.rpartition("/")
    try:
        return getattr(importlib.import_module(package.replace("/", ".")), kind)
    except (ImportError, AttributeError):
        raise RefusedError(f"{tag} is a {name}, which is not installed here") from None


def _path(tag: Tag) -> str:
    return tag.address.partition(":")[2] or "data"


def _field(message: Any, tag: Tag) -> Any:
    for step in re.findall(r"\w+", _path(tag)):
        message = message[int(step)] if step.isdecimal() else getattr(message, step)
    return message
