"""What real clients see while the server is flooded."""
import os
import socket
import struct
import time
from argparse import Namespace

from . import servers
from .harness import ADDRESS, PTR, REVERSE, SOA, Workplace, ask, cpus, is_signed_answer, question, reverse_names, table

SECONDS = 30


class Probe:
    """A client that sends without waiting, so that slow answers do not lighten its load."""

    def __init__(self, names: list[str], cookie: bytes = b""):
        self.names, self.cookie = names, cookie
        self.sent_at: list[float] = []
        self.waits: list[float] = []
        self.socket = socket.socket(type=socket.SOCK_DGRAM)
        self.socket.connect(ADDRESS)
        self.socket.setblocking(False)

    def send(self) -> None:
        number = len(self.sent_at)
        self.sent_at.append(time.monotonic())
        self.socket.send(question(self.names[number % len(self.names)], PTR, number, self.cookie))

    def collect(self) -> None:
        try:
            while reply := self.socket.recv(4096):
                if is_signed_answer(reply):
                    self.waits.append(time.monotonic() - self.sent_at[struct.unpack_from("!H", reply)[0]])
        except BlockingIOError:
            pass

    def row(self, label: str) -> list[str]:
        waits = sorted(self.waits) or [float("nan")]
        return [label, f"{len(self.waits) / len(self.sent_at):.2%} of {len(self.sent_at):,}",
                f"{waits[len(waits) // 2] * 1000:.0f} ms", f"{waits[-1] * 1000:.0f} ms"]


def run(_: Namespace) -> None:
    with Workplace() as place:
        place.start(servers.nibbled(place, server="workers = 1"), question(REVERSE, SOA))
        # Far more names than the cache holds, so each is new again when its turn comes round.
        names = [f"{name} PTR" for name in reverse_names(1_000_000, seed=4)]
        capacity = place.result(place.load(names, "-l", 5, "-n", 1, "-q", 100)).rate
        popular = reverse_names(1000, seed=5)
        for name in popular * 2:
            ask(question(name, PTR))
        cookie = ask(question(REVERSE, SOA, cookie=os.urandom(8)))[-24:]
        probes = {"New names, valid cookie": Probe(reverse_names(10_000, seed=6), cookie),
                  "Popular names, no cookie": Probe(popular),
                  "New names, no cookie": Probe(reverse_names(10_000, seed=7))}

        flood = place.load(None, "-l", SECONDS, "-Q", round(2 * capacity), "-q", 60_000, "-t", 1, "-b", 4096)
        everywhere, memory, began = cpus(), [], time.monotonic()
        os.sched_setaffinity(0, everywhere[1:2])
        while time.monotonic() - began < SECONDS:
            for probe in probes.values():
                probe.send()
                probe.collect()
            memory.append(place.mebibytes("VmRSS"))
            time.sleep(0.005)
        fresh, in_a_row = iter(reverse_names(5000, seed=8)), 0
        while in_a_row < 100:
            in_a_row = in_a_row + 1 if is_signed_answer(ask(question(next(fresh), PTR))) else 0
        recovery = time.monotonic() - began - SECONDS
        for probe in probes.values():
            probe.collect()
        os.sched_setaffinity(0, everywhere)
        offered = place.result(flood).sent / SECONDS

    print(f"Capacity {capacity:,.0f} new names a second; offered {offered:,.0f} ({offered / capacity:.2f}×) for {SECONDS} s.")
    print(f"Memory {min(memory):.1f} to {max(memory):.1f} MiB.")
    print(f"100 new names in a row were signed for a client with no cookie within {recovery:.2f} s of the end.\n")
    table(["Client", "Signed answers", "Median wait", "Longest wait"], [probe.row(label) for label, probe in probes.items()])
