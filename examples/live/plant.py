"""An oven behind an OPC UA server on this machine, with the part that its PLC would play.

    python plant.py              # runs it
    python plant.py automatic    # from another terminal: the operator's switch; or `manual`
    python plant.py 190          # the operator's set-point

In manual mode an operator moves the power now and then, as for a step test.
"""

import argparse
import asyncio
import collections
import contextlib
import logging
import math
import random

from asyncua import Client, Server, ua

DT = 0.2  # the PLC's cycle, in seconds
WATCHDOG = 25  # cycles without a new heartbeat, after which the PLC goes back to manual
TAGS = {
    "Temperature": (180.0, ua.VariantType.Float),
    "Power": (40.0, ua.VariantType.Float),
    "Setpoint": (185.0, ua.VariantType.Float),
    "Automatic": (False, ua.VariantType.Boolean),
    "Heartbeat": (0, ua.VariantType.Int16),
}


class Oven:
    """4 K for each percent of power, with a lag of 4 s and a dead time of 0.4 s."""

    def __init__(self, url: str, seed: int = 0) -> None:
        self.url, self.random = url, random.Random(seed)
        self.temperature, self.in_transit = 180.0, collections.deque([40.0] * 2)
        self.cycles = self.silence = self.heartbeat = 0

    async def start(self) -> None:
        self.server = Server()
        await self.server.init()
        self.server.set_endpoint(self.url)
        self.server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        index = await self.server.register_namespace("urn:polyocp:oven")
        oven = await self.server.nodes.objects.add_object(ua.NodeId("Oven", index), "Oven")
        self.tags = {}
        for name, (value, kind) in TAGS.items():
            node_id = ua.NodeId(f"Oven.{name}", index)
            self.tags[name] = await oven.add_variable(node_id, name, value, kind)
            await self.tags[name].set_writable(name != "Temperature")
        await self.server.start()

    async def get(self, name: str) -> float:
        return await self.tags[name].read_value()

    async def set(self, name: str, value: float) -> None:
        await self.tags[name].write_value(value, TAGS[name][1])

    async def cycle(self) -> None:
        self.in_transit.append(min(max(await self.get("Power"), 0), 100))
        at_rest = 20 + 4 * self.in_transit.popleft()
        self.temperature += (1 - math.exp(-DT / 4)) * (at_rest - self.temperature)
        self.temperature += self.random.gauss(0, 0.05)
        await self.set("Temperature", self.temperature + self.random.gauss(0, 0.2))
        self.cycles += 1
        if await self.get("Automatic"):
            await self.watch_the_controller()
        else:
            self.silence = 0
            if self.cycles % 15 == 0:
                await self.set("Power", round(self.random.uniform(30, 50)))

    async def watch_the_controller(self) -> None:
        heartbeat = await self.get("Heartbeat")
        self.silence = self.silence + 1 if heartbeat == self.heartbeat else 0
        has_let_go, self.heartbeat = heartbeat == 0 and self.heartbeat != 0, heartbeat
        if has_let_go or self.silence > WATCHDOG:
            print("The controller has let go, or is dead: back to manual.", flush=True)
            await self.set("Automatic", False)


async def serve(url: str) -> None:
    oven, loop = Oven(url), asyncio.get_running_loop()
    await oven.start()
    print(f"The oven is at {url}", flush=True)
    start = loop.time()
    while True:
        await asyncio.sleep(start + (oven.cycles + 1) * DT - loop.time())
        await oven.cycle()


async def operate(url: str, order: str) -> None:
    is_mode = order in ("automatic", "manual")
    name, value = ("Automatic", order == "automatic") if is_mode else ("Setpoint", float(order))
    async with Client(url) as client:
        await client.get_node(f"ns=2;s=Oven.{name}").write_value(value, TAGS[name][1])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="An oven behind an OPC UA server.")
    parser.add_argument("order", nargs="?", help="automatic, manual, or a set-point")
    parser.add_argument("--port", type=int, default=4840)
    logging.getLogger("asyncua").setLevel(logging.ERROR)  # on this machine, no security is needed
    given = parser.parse_args()
    url = f"opc.tcp://127.0.0.1:{given.port}"
    with contextlib.suppress(KeyboardInterrupt):
        asyncio.run(operate(url, given.order) if given.order else serve(url))
