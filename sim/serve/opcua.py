"""An OPC UA server on the PLC's tags, as strict as a PLC's own about types and timestamps. It has no security."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from datetime import UTC, datetime
from functools import partial
from typing import Any

from asyncua import ua
from asyncua.common.callback import CallbackType
from asyncua.server.address_space import AddressSpace, AttributeService
from asyncua.server.server import Server
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.status_codes import StatusCodes

from drivers.link import TagError, WriteUncertain
from sim.plc import Plc
from sim.tags import NAMESPACE, Tag

PUBLISH_SECONDS = 0.1
FLAGS = ("permissive", "mode_pulse", "request_manual", "request_auto", "request_cascade", "tripped")
TYPES = {
    "bit": ua.VariantType.Boolean, "u16": ua.VariantType.UInt16, "i16": ua.VariantType.Int16,
    "u32": ua.VariantType.UInt32, "i32": ua.VariantType.Int32, "u64": ua.VariantType.UInt64,
    "i64": ua.VariantType.Int64, "f32": ua.VariantType.Float,
}  # fmt: skip


def variant_type(tag: Tag) -> ua.VariantType:
    return ua.VariantType.Boolean if tag.role in FLAGS else TYPES.get(tag.plain_type or "", ua.VariantType.Double)


def data_value(plc: Plc, tag: Tag, *_: object) -> ua.DataValue:
    loop, kind = plc[tag.loop], variant_type(tag)
    if tag.role == "pv" and "pv_bad_quality" in loop.faults:
        return ua.DataValue(StatusCode=ua.StatusCode(ua.UInt32(StatusCodes.BadSensorFailure)))
    convert = {"Boolean": bool, "Float": float, "Double": float}.get(kind.name, int)
    now: Any = datetime.now(UTC)
    return ua.DataValue(ua.Variant(convert(tag.shown(loop.values[tag.role])), kind), SourceTimestamp=now)


class PlcAttributes(AttributeService):
    def __init__(self, space: AddressSpace, plc: Plc, tags: dict[ua.NodeId, Tag]) -> None:
        super().__init__(space)
        self._plc, self._tags = plc, tags

    async def write(self, params: ua.WriteParameters, user: Any = None) -> list[ua.StatusCode]:
        results = []
        for item in params.NodesToWrite:
            if item.NodeId in self._tags:
                results.append(ua.StatusCode(ua.UInt32(self._write_tag(self._tags[item.NodeId], item))))
            else:
                results += await super().write(ua.WriteParameters([item]), user)
        return results

    def _write_tag(self, tag: Tag, item: ua.WriteValue) -> int:
        variant = item.Value.Value
        if not tag.writable or item.AttributeId != AttributeIds.Value:
            return StatusCodes.BadNotWritable
        if item.Value.SourceTimestamp or item.Value.ServerTimestamp:
            return StatusCodes.BadWriteNotSupported
        if variant is None or variant.VariantType != variant_type(tag) or variant.is_array:
            return StatusCodes.BadTypeMismatch
        try:
            value = tag.stored(variant.Value)
        except TagError:
            return StatusCodes.BadOutOfRange
        try:
            self._plc.write(tag, value)
        except (TagError, WriteUncertain):
            return StatusCodes.BadNotWritable
        return StatusCodes.Good


async def add_nodes(server: Server, plc: Plc) -> dict[ua.NodeId, Tag]:
    index = await server.register_namespace(NAMESPACE)
    nodes = {}
    for name, tags in plc.tags.items():
        folder = await server.nodes.objects.add_object(index, name)
        for role, tag in tags.items():
            node_id = ua.NodeId.from_string(tag.node)
            kind = variant_type(tag)
            first = ua.Variant(ua.get_default_value(kind), kind)
            node = await folder.add_variable(node_id, ua.QualifiedName(role.upper(), index), first)
            await node.set_writable(tag.writable)
            server.iserver.aspace.set_attribute_value_callback(
                node_id, AttributeIds.Value, partial(data_value, plc, tag)
            )
            nodes[node_id] = tag
    return nodes


async def publish(space: AddressSpace, plc: Plc, nodes: dict[ua.NodeId, Tag]) -> None:
    """Feed subscriptions, which a browsing tool makes to show live values."""
    watchers = [(tag, space[node].attributes[AttributeIds.Value].datachange_callbacks) for node, tag in nodes.items()]
    while True:
        await asyncio.sleep(PUBLISH_SECONDS)
        for tag, callbacks in watchers:
            for handle, notify in list(callbacks.items()):
                await notify(handle, data_value(plc, tag))


@asynccontextmanager
async def serve_opcua(plc: Plc, host: str, port: int) -> AsyncIterator[str]:
    server = Server()
    await server.init()
    server.set_endpoint(f"opc.tcp://{host}:{port}")
    server.set_server_name("autotuner simulated PLC")
    server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
    server.set_identity_tokens([ua.AnonymousIdentityToken])
    nodes = await add_nodes(server, plc)
    server.iserver.attribute_service = PlcAttributes(server.iserver.aspace, plc, nodes)

    async def cross_the_network(event: Any, _: object) -> None:
        if not event.is_external:
            return
        if plc.scenario.latency:
            await asyncio.sleep(plc.scenario.latency / 2)
        if not plc.online:
            for transport in list(server.iserver.asyncio_transports):
                transport.abort()
            ua.StatusCode(ua.UInt32(StatusCodes.BadCommunicationError)).check()

    for moment in (CallbackType.PreRead, CallbackType.PostRead, CallbackType.PreWrite, CallbackType.PostWrite):
        server.subscribe_server_callback(moment, cross_the_network)
    async with server:
        assert server.bserver
        publishing = asyncio.create_task(publish(server.iserver.aspace, plc, nodes))
        try:
            yield f"opc.tcp://{host}:{server.bserver.port}"
        finally:
            publishing.cancel()
            await asyncio.wait([publishing])
    await asyncio.sleep(0)  # sockets close on the event loop's next turn
