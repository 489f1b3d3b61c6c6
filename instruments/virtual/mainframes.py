"""Virtual switching mainframes, and the digitiser module that one of them can hold."""

from functools import partial

import numpy as np

from ...sim.support.checks import Floats
from .protocol import Instrument, Parser, Rejected, channels, number, out_of_range, whole, word


class Mainframe(Instrument):
    def declare(self) -> None:
        self.stuck: set[int] = set()
        self.command("ROUTe:CLOSe", partial(self._move, True))
        self.command("ROUTe:OPEN", partial(self._move, False))
        self.command("ROUTe:CLOSe?", partial(self._states, True))
        self.command("ROUTe:OPEN?", partial(self._states, False))

    def _relays(self, text: str) -> list[int]:
        relays = channels(text)
        if not all(1 <= relay // 100 <= 3 and 1 <= relay % 100 <= 48 for relay in relays):
            raise Rejected(112, "Channel list: channel number out of range")
        return relays

    def _move(self, closed: bool, text: str) -> None:
        for relay in self._relays(text):
            if relay not in self.stuck:
                self.world.switch(self.role, relay, closed)

    def _states(self, closed: bool, text: str) -> str:
        states = (((self.role, k) in self.world.closed) == closed for k in self._relays(text))
        return ",".join(str(int(state)) for state in states)

    def jam(self) -> None:
        """Weld the relays that are closed."""
        self.stuck |= {relay for owner, relay in self.world.closed if owner == self.role}

    def reset(self) -> None:
        for owner, relay in list(self.world.closed):
            if owner == self.role and relay not in self.stuck:
                self.world.switch(owner, relay, False)
        super().reset()


class Virtual34970A(Mainframe):
    identity = "HEWLETT-PACKARD,34970A,VIRTUAL,0"

    def declare(self) -> None:
        super().declare()
        self.command("ROUTe:DONE?", lambda _: "1")


class VirtualDAQ970A(Mainframe):
    identity = "Keysight Technologies,DAQ970A,VIRTUAL,0"

    def declare(self) -> None:
        super().declare()
        self._inputs: dict[int, dict[str, float | str]] = {}
        self._armed: list[int] = []
        self._traces: dict[int, Floats] = {}
        self.setting("format", "FORMat3", "ASC", word("ASCii", "REAL"))
        self.command("ACQuire3:VOLTage", self._acquire)
        for key, header, parse in (
            ("rate", "SAMPle3:RATE", number(1, 800e3)),
            ("count", "SAMPle3:COUNt", whole(1, 48_000_000)),
            ("trigger", "TRIGger3:SOURce", word("BUS", "IMMediate")),
        ):
            self.command(header, partial(self._store, key, parse))
            self.command(f"{header}?", partial(self._show, key))
        self.command("INITiate3", self._initiate)
        self.command("ABORt3", lambda _: self._armed.clear())
        self.command("*TRG", self._trigger)
        self.command("FETCh3?", self._fetch)

    def _chosen(self, text: str) -> list[dict[str, float | str]]:
        if not set(chosen := channels(text)) <= self._inputs.keys():
            raise Rejected(-221, "Settings conflict")
        return [self._inputs[channel] for channel in chosen]

    def _acquire(self, text: str) -> None:
        if len(parts := text.split(",", 4)) < 5:
            raise Rejected(-109, "Missing parameter")
        volts = number(0.3, 18)(parts[0])
        for choices, given in zip(("DIFF SEND", "AC DC", "TIME"), parts[1:4], strict=True):
            word(*choices.split())(given)
        for channel in channels(parts[4]):
            if not 1 <= channel % 100 <= 4:
                raise out_of_range()
            self._inputs[channel] = {"range": volts, "rate": 1e3, "count": 1024, "trigger": "IMM"}

    def _store(self, key: str, parse: Parser, text: str) -> None:
        value, _, listed = text.partition(",")
        for each in self._chosen(listed):
            each[key] = parse(value)

    def _show(self, key: str, text: str) -> str:
        return ",".join(str(each[key]) for each in self._chosen(text))

    def _initiate(self, text: str) -> None:
        self._chosen(text)
        self._armed, self._traces = channels(text), {}

    def _trigger(self, _: str) -> None:
        if not self._armed:
            raise Rejected(-211, "Trigger ignored")
        world, hookup = self.world, self.world.hookup
        start = world.rng.random()
        for channel in self._armed:
            settings = self._inputs[channel]
            rate, count, limit = float(settings["rate"]), int(settings["count"]), settings["range"]
            if channel in hookup.inputs:
                volts = world.waveform(hookup.inputs.index(channel), count, rate, start, 0.0)
            else:
                volts = world.rng.normal(0, 1e-5, count)
                if channel == hookup.reference and world.on and world.sync:
                    angle = 2 * np.pi * world.frequency * (start + np.arange(count) / rate)
                    volts += 0.25 * np.sin(angle)
            self._traces[channel] = np.clip(volts, -float(limit), float(limit))
        self._armed = []

    def _fetch(self, text: str) -> str | bytes:
        if (trace := self._traces.get(channels(text)[0])) is None:
            raise Rejected(-230, "Data stale")
        if self.values["format"] == "ASC":
            return ",".join(f"{value:+.7E}" for value in trace)
        data = trace.astype(">f4").tobytes()
        return f"#{len(str(len(data)))}{len(data)}".encode() + data
