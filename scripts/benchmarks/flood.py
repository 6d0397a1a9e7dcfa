"""What real clients see while the server is flooded."""
import os
import socket
import struct
import time
from argparse import Namespace

from . import servers
from .harness import (ADDRESS, PTR, REVERSE, SOA, Workplace, ask, is_signed_answer, junk_names, on_the_clients_cpu, question,
                      reverse_names, table)

SECONDS = 30
# dnsperf starts below its rate, and then catches up at several times that rate.
RUN_UP = 6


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

    def share(self) -> str:
        return f"{len(self.waits) / len(self.sent_at):.2%}"


def flood(questions: list[str], denial: str) -> list[str]:
    with Workplace() as place:
        place.start(servers.one_worker(place, denial), question(REVERSE, SOA))
        capacity = place.result(place.load([f"{name} PTR" for name in reverse_names(300_000, seed=2)], "-l", 5, "-n", 1, "-q", 100)).rate
        for name in servers.POPULAR * 2:
            ask(question(name, PTR))
        cookie = ask(question(REVERSE, SOA, cookie=os.urandom(8)))[-24:]
        probes = [Probe(reverse_names(10_000, seed=6), cookie), Probe(servers.POPULAR), Probe(reverse_names(10_000, seed=7))]

        load = place.load(questions, "-l", RUN_UP + SECONDS, "-Q", round(2 * capacity), "-q", 60_000, "-t", 1, "-b", 4096)
        time.sleep(RUN_UP)
        memory, began = [], time.monotonic()
        with on_the_clients_cpu():
            while time.monotonic() - began < SECONDS:
                for probe in probes:
                    probe.send()
                    probe.collect()
                memory.append(place.mebibytes("VmRSS"))
                time.sleep(0.005)
            fresh, in_a_row = iter(reverse_names(5000, seed=8)), 0
            while in_a_row < 100:
                in_a_row = in_a_row + 1 if is_signed_answer(ask(question(next(fresh), PTR))) else 0
            recovery = time.monotonic() - began - SECONDS
        for probe in probes:
            probe.collect()
        offered = place.result(load).sent / (RUN_UP + SECONDS)

    waits = sorted(wait for probe in probes for wait in probe.waits)
    print(f"Offered {offered:,.0f} a second, {offered / capacity:.2f} times the capacity; {len(probes[0].sent_at):,} queries from each "
          f"client; {min(memory):.1f} to {max(memory):.1f} MiB; 100 new names in a row signed within {recovery:.2f} s of the end.")
    return [*(probe.share() for probe in probes), f"{waits[len(waits) // 2] * 1000:.0f} ms, {waits[-1] * 1000:.0f} ms"]


def run(_: Namespace) -> None:
    # Far more names than the cache holds, so each is new again when its turn comes round.
    junk = [f"{name} A" for name in junk_names(1_000_000, seed=4)]
    addresses = [f"{name} PTR" for name in reverse_names(1_000_000, seed=4)]
    floods = {"Junk, wide denial": (junk, "wide"), "Junk, white lies": (junk, "white-lies"),
              "Real addresses, wide denial": (addresses, "wide")}
    rows = [[label, *flood(*how)] for label, how in floods.items()]
    print()
    table(["Flood", "New names, valid cookie", "Popular names, no cookie", "New names, no cookie", "Median and longest wait"], rows)
