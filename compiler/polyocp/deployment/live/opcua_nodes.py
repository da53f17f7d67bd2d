"""Finds each tag's node on an OPC UA server, and checks that it is of the right kind."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from asyncua import Client, ua

from polyocp.deployment.live.link import RefusedError, Role, Tag, refuse_shared_addresses

_INTEGERS = [f"{sign}Int{bits}" for sign in ("", "U") for bits in (16, 32, 64)]
_OTHERS = {"Boolean": "bool", "SByte": "int8", "Byte": "uint8", "Float": "f4", "Double": "f8"}
NUMBER_TYPES = {
    ua.VariantType[name]: np.dtype(_OTHERS.get(name, name.lower()))
    for name in (*_INTEGERS, *_OTHERS)
}
_ATTRIBUTES = ("NodeClass", "Value", "ValueRank", "AccessLevel", "UserAccessLevel")
_MAY_READ, _MAY_WRITE = 1, 2


@dataclass(frozen=True)
class Node:
    id: ua.NodeId
    namespace: str
    type: ua.VariantType


async def find_nodes(client: Client, tags: Sequence[Tag], will_write: bool) -> dict[Tag, Node]:
    namespaces = await client.get_namespace_array()
    ids = {tag: _node_id(tag, namespaces) for tag in tags}
    refuse_shared_addresses({tag: node_id.to_string() for tag, node_id in ids.items()})
    return {
        tag: Node(
            node_id,
            namespaces[node_id.NamespaceIndex],
            await _checked_type(client, tag, node_id, will_write),
        )
        for tag, node_id in ids.items()
    }


def _node_id(tag: Tag, namespaces: list[str]) -> ua.NodeId:
    try:
        given = ua.NodeId.from_string(tag.address)
    except ua.UaError:
        raise RefusedError(f"{tag} is not a node id, such as ns=2;s=Oven.Power") from None
    if getattr(given, "ServerIndex", None):
        raise RefusedError(f"{tag} is on another server")
    uri, index = getattr(given, "NamespaceUri", None), given.NamespaceIndex
    if not (uri in namespaces if uri else 0 <= index < len(namespaces)):
        listed = ", ".join(f"{index} is {uri}" for index, uri in enumerate(namespaces))
        raise RefusedError(f"{tag} is in no namespace of the server, where {listed}")
    if isinstance(given.Identifier, int) and not 0 <= given.Identifier < 2**32:
        raise RefusedError(f"{tag} has a number that is out of range")
    index = ua.Int16(namespaces.index(uri)) if uri else index
    return ua.NodeId(given.Identifier, index, given.NodeIdType)


async def _checked_type(
    client: Client, tag: Tag, node_id: ua.NodeId, will_write: bool
) -> ua.VariantType:
    node = client.get_node(node_id)
    answers: list[Any] = await node.read_attributes([ua.AttributeIds[name] for name in _ATTRIBUTES])
    node_class, value, rank, access, own_access = (answer.Value for answer in answers)
    if answers[0].StatusCode is not None and not answers[0].StatusCode.is_good():
        raise RefusedError(f"{tag} is not on the server: {answers[0].StatusCode.name}")
    if node_class.Value != ua.NodeClass.Variable:
        raise RefusedError(f"{tag} is not a variable")
    kind = value.VariantType
    if kind == ua.VariantType.Null:
        kind = await node.read_data_type_as_variant_type()
    is_array = isinstance(value.Value, list) or (rank.Value or 0) > 0
    if kind not in NUMBER_TYPES or (is_array and tag.role is not Role.VALUE):
        held = f"an array of {kind.name}" if is_array else f"a {kind.name}"
        raise RefusedError(f"{tag} holds {held}, and must hold one number")
    if tag.role is Role.MODE and NUMBER_TYPES[kind].kind == "f":
        raise RefusedError(f"{tag} holds a {kind.name}, and must hold a Boolean or an integer")
    if kind == ua.VariantType.Boolean and tag.role not in (Role.MODE, Role.HEARTBEAT, Role.VALUE):
        raise RefusedError(f"{tag} holds a Boolean, and must hold a number")
    allowed = (access.Value or 0) & (own_access.Value or 0)
    if tag.role is not Role.HEARTBEAT and not allowed & _MAY_READ:
        raise RefusedError(f"{tag} may not be read by this user")
    if tag.role.is_written and will_write and not allowed & _MAY_WRITE:
        raise RefusedError(f"{tag} may not be written by this user")
    return kind
