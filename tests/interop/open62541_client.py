"""A control system's client on open62541. It prints a line of JSON for each visit given on standard input.

It is a process of its own because o6 ends the process that imports it after ten minutes.
"""

import asyncio
import json
import sys

import o6

PATHS = ["Status", "Cycle", "Front.Setpoints.air", "Setpoints.air.Next", "Setpoints.air.Next.EURange"]


async def look(client):
    namespace = list(await client.read("i=2255")).index("urn:advisor:boiler")

    def node(path):
        return o6.NodeId(f"ns={namespace};s={path}")

    status, cycle, front, step, limits = await client.read([node(path) for path in PATHS])
    cycles = asyncio.Queue()
    await client.monitor(node("Cycle"), cycles.put_nowait)
    seen = [int(await cycles.get()) for _ in range(3)]
    return {
        "status": status,
        "cycle": int(cycle),
        "front": [float(value) for value in front],
        "next": float(step),
        "range": [float(limits.low), float(limits.high)],
        "second": [float(value) for value in await client.read(node("Front.Setpoints.air"), range="1")],
        "setpoints": sorted(
            str(each.nodeId).rpartition(".")[2] for each in await client.browse(node("Setpoints"))
        ),
        "write": await outcome(client.write(node("Setpoints.air.Next"), 1.0)),
        "lock": (await client.call(node("Actions"), node("Actions.Lock"), ["air", True]))[0].name,
        "cycles": seen,
    }


async def outcome(attempt):
    try:
        return (await attempt).name
    except o6.StatusCodeError as error:
        return o6.StatusCode(error.code).name


async def visit(settings):
    client = o6.Client(**settings)
    client.config.timeout = 60_000
    try:
        await client.connect()
    except o6.StatusCodeError as error:
        return {"refused": o6.StatusCode(error.code).name}
    try:
        return await look(client)
    finally:
        await client.disconnect()


if __name__ == "__main__":
    for line in sys.stdin:
        print(json.dumps(asyncio.run(visit(json.loads(line)))), flush=True)
