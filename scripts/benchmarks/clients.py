"""Loads that dnsperf cannot make: a connection for each query, queries from many networks, and an even pace."""
import gc
import itertools
import random
import resource
import socket
import struct
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack

from .harness import PTR, Workplace, is_signed_answer, question

NETWORKS, PORTS = 1024, 4
IP_BIND_ADDRESS_NO_PORT, SO_TIMESTAMPNS = 24, 35
PATIENCE = struct.pack("ll", 5, 0)


def queries(names: list[str]) -> Iterator[bytes]:
    return itertools.cycle([question(name, PTR) for name in names])


def connect(place: Workplace, kind: int, number: int) -> socket.socket:
    """Each of the networks is a /24 on loopback."""
    client = socket.socket(type=kind)
    client.setsockopt(socket.IPPROTO_IP, IP_BIND_ADDRESS_NO_PORT, 1)
    client.setsockopt(socket.SOL_SOCKET, socket.SO_RCVTIMEO, PATIENCE)
    client.bind((f"127.{1 + number % NETWORKS // 256}.{number % 256}.1", 0))
    client.connect(place.address)
    return client


def drive(place: Workplace, seconds: float, in_flight: int, send: Callable[[int], socket.socket],
          receive: Callable[[socket.socket], bytes]) -> tuple[float, float]:
    """Queries a second, and the server's CPU microseconds for each."""
    waiting, before, began = deque(map(send, range(in_flight))), place.cpu_seconds(), time.monotonic()
    count, is_over = in_flight, False
    while waiting:
        if not is_signed_answer(receive(waiting.popleft())):
            raise SystemExit("not every question got a signed answer")
        is_over = is_over or count % 64 == 0 and time.monotonic() - began > seconds
        if not is_over:
            waiting.append(send(count))
            count += 1
    return count / (time.monotonic() - began), (place.cpu_seconds() - before) / count * 1e6


def one_query_a_connection(place: Workplace, seconds: float, asked: Iterator[bytes]) -> tuple[float, float]:
    def send(number: int) -> socket.socket:
        client, query = connect(place, socket.SOCK_STREAM, number), next(asked)
        client.send(len(query).to_bytes(2, "big") + query)
        return client

    def receive(client: socket.socket) -> bytes:
        with client:
            return client.recv(4096)[2:]

    # Knot's queue of connections holds ten, and a client that finds it full waits for a second.
    return drive(place, seconds, 8, send, receive)


def from_many_networks(place: Workplace, seconds: float, asked: Iterator[bytes]) -> tuple[float, float]:
    """Each network asks from several ports, so that it reaches every worker."""
    resource.setrlimit(resource.RLIMIT_NOFILE, [resource.getrlimit(resource.RLIMIT_NOFILE)[1]] * 2)
    with ExitStack() as stack:
        clients = [stack.enter_context(connect(place, socket.SOCK_DGRAM, number)) for number in range(NETWORKS * PORTS)]

        def send(number: int) -> socket.socket:
            client = clients[number % len(clients)]
            client.send(next(asked))
            return client

        return drive(place, seconds, 128, send, lambda client: client.recv(4096))


def waits(place: Workplace, seconds: float, rate: float, asked: Iterator[bytes]) -> tuple[list[float], float]:
    """The seconds until each answer, in order, and the rate that was reached. A lost query waits for ever.

    Queries go out at random moments, whatever has come back. The kernel notes when an answer arrives.
    """
    generator, count = random.Random(1), int(seconds * rate)
    moments = itertools.accumulate(generator.expovariate(rate) * 1e9 for _ in range(count))
    plan = [(int(moment), (number % 65536).to_bytes(2, "big") + next(asked)[2:]) for number, moment in enumerate(moments)]
    sent, replies = [], []
    with connect(place, socket.SOCK_DGRAM, 0) as client:
        client.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, 1)
        client.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 8 << 20)
        client.setblocking(False)

        def collect() -> None:
            try:
                replies.append((client.recvmsg(12, 64), len(sent)))
            except BlockingIOError:
                pass

        gc.disable()
        began = zero = time.time_ns()
        for moment, query in plan:
            # After a stall of its own, the client does not catch up in one burst.
            zero = max(zero, time.time_ns() - moment - 500_000)
            if len(sent) - len(replies) > 64:
                collect()
            while zero + moment > time.time_ns():
                if len(replies) < len(sent):
                    collect()
            sent.append(time.time_ns())
            client.send(query)
        while len(replies) < count and time.time_ns() - sent[-1] < 1e9:
            collect()
    gc.enable()
    found = []
    for (header, [(_, _, stamp)], _, _), so_far in replies:
        number = so_far - 1 - (so_far - 1 - int.from_bytes(header[:2], "big")) % 65536
        whole, nanos = struct.unpack("ll", stamp)
        found += [(whole * 10**9 + nanos - sent[number]) / 1e9] * is_signed_answer(header)
    return sorted(found) + [float("inf")] * (count - len(found)), count / (sent[-1] - began) * 1e9
