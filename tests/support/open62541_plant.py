"""The test boiler's control system on open62541: python open62541_plant.py PORT SECURE_PORT FOLDER URI

It serves until its standard input closes. It is a process of its own, since `o6` ends any process ten minutes
after its import. FOLDER holds user.der and user.pem, its identity, and client.der, which it trusts.
"""

import sys
from pathlib import Path

import numpy as np
import o6

o6.ns.namespace("dcs", uri="urn:site:dcs")


@o6.enumtype(ns="dcs")
class Mode:
    MAN = 0
    AUTO = 4
    CAS = 8


@o6.datatype(ns="dcs")
class Tuning:
    gain: o6.Float
    times: list[o6.Double]


@o6.datatype(ns="dcs")
class Loop:
    name: str
    note: str | None
    trim: o6.Int16 | None
    mode: Mode
    tuning: Tuning
    pv: o6.Float


@o6.datatype(ns="dcs")
class Demand(o6.ns.ns0.datatypes.Union):
    steam: o6.Double
    power: o6.Int32


def loop(pv, mode):
    return Loop(name="FIC", trim=-3, mode=mode, tuning=Tuning(gain=0.5, times=[30.0, 7.5]), pv=pv)


def boiler(port, **security):
    server = o6.Server(port=int(port), **security)
    server.ns.append(sys.modules[__name__])
    folder = server.addObject("Boiler", server.objectsNode)
    tags = {
        "FT101.PV": o6.Float(40),
        "FIC102.PV": o6.Float(44),
        "ZIC104.PV": o6.Int16(20),
        "FT103.PV": 3.5312,
        "Flows": np.array([1.5, 2.5, 3.5]),
        "Grid": np.array([[1, 2], [3, 4]], dtype=np.int32),
        "Word": "Auto",
        "Mode": Mode.AUTO,
        "Loop": loop(44, Mode.CAS),
        "Loops": [loop(1, Mode.MAN), loop(2, Mode.AUTO)],
        "Demand": Demand(power=7),
        "ADV.Valid": False,
        "ADV.Heartbeat": o6.Int16(0),
        "ADV.Air": o6.Float(0),
    }
    for name, value in tags.items():
        server.addVariable(name, folder, value, nodeId=f"ns=dcs;s={name}")
    server.addVariable("Steam t/h", folder, 40.0, nodeId="ns=dcs;i=7001")
    return server


if __name__ == "__main__":
    port, secure_port, files = *sys.argv[1:3], Path(sys.argv[3])
    identity = {
        "certificate": files / "user.der",
        "privateKey": files / "user.pem",
        "applicationUri": sys.argv[4],
    }
    with boiler(port), boiler(secure_port, secureOnly=True, trustList=[files / "client.der"], **identity):
        print("listening", flush=True)
        sys.stdin.read()
