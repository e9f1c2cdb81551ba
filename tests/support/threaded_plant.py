"""The boiler's PlantServer on a thread of its own, for tests that block while it serves."""

from asyncua.sync import ThreadLoop

from tests.support.plant_server import BOILER_TAGS, PlantServer
from tests.support.plants import boiler_outputs

_TAGS = {"load": "FT101.PV", "air": "FIC102.PV", "damper": "ZIC104.PV", "fuel": "FT103.PV"}
_NOMINAL = {"load": 40.0, "air": 44.0, "damper": 20.0}


class ThreadedPlant:
    def __init__(self, **more_tags):
        self.server = PlantServer({**BOILER_TAGS, **more_tags})
        self.endpoint = self.server.endpoint
        self._thread = ThreadLoop()

    def __enter__(self):
        self._thread.start()
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()
        self._thread.stop()

    def start(self):
        if self.server.server is None:
            self._thread.post(self.server.start())

    def stop(self):
        self._thread.post(self.server.stop())

    def drive(self, fuel_offset=0.0, **inputs):
        """Move the plant in one step. The fuel that it burns is the model's, plus the offset."""
        inputs = {**_NOMINAL, **inputs}

        async def write():
            for name, value in {**inputs, "fuel": boiler_outputs(**inputs)["fuel"] + fuel_offset}.items():
                await self.server.set(_TAGS[name], float(value))

        self._thread.post(write())

    def fail(self, name):
        self._thread.post(self.server.set(_TAGS[name], status="BadSensorFailure"))
