"""A node that follows BIND: the cost of one update, a steady stream of them, and a transfer with no end."""
import itertools
import signal
import socket
import struct
import subprocess
import threading
import time
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager

from . import servers
from .harness import ADDRESS, PTR, REVERSE, SOA, Workplace, ask, cpus, question, reverse_names, table, wire_name
from .signed import record, replacement

PRIMARY = (ADDRESS[0], ADDRESS[1] + 1)
SINGLES, RATE, SECONDS, QUERY_RATE, LIMIT_MIB = 100, 50, 30, 10_000, 32
IXFR = 251


def update(name: str, host: str) -> None:
    """Replaces an address's PTR at the primary, as a DHCP server does."""
    reply = ask(replacement([(name, f"{host}.example")]), 10, PRIMARY)
    if reply is None or reply[3] & 15:
        raise SystemExit("the primary refused an update")


@contextmanager
def bind(names: list[str]) -> Iterator[None]:
    with Workplace(PRIMARY) as home:
        home.write("primary.zone", servers.static_zone(names))
        home.write("named.conf", f"""
            options {{ directory "{home.path}"; pid-file none; session-keyfile none; recursion no; dnssec-validation no;
                listen-on port {PRIMARY[1]} {{ {PRIMARY[0]}; }}; listen-on-v6 {{ none; }}; notify explicit; notify-delay 0; }};
            controls {{ }};
            zone "{REVERSE}" {{ type primary; file "primary.zone"; allow-update {{ localhost; }}; allow-transfer {{ localhost; }};
                also-notify {{ {ADDRESS[0]} port {ADDRESS[1]}; }}; }};""")
        with (home.path / "log").open("w") as log:
            command = ["taskset", "-c", str(cpus()[1]), "named", "-g", "-n", "1", "-c", "named.conf"]
            home.server = subprocess.Popen(command, cwd=home.path, stdout=log, stderr=log)
        home.wait_for_log("all zones loaded")
        yield


def start_node(place: Workplace, settings: str = "") -> None:
    command = servers.nibbled(place, "copy.zone", reverse_keys=f'primaries = ["{PRIMARY[0]}:{PRIMARY[1]}"]\n{settings}')
    place.start(command, question(servers.FORWARD, SOA))
    place.wait_for_log("by AXFR")


def stream(place: Workplace, names: list[str]) -> None:
    load = place.load((f"{name} PTR" for name in names[:100_000]), "-l", SECONDS, "-Q", QUERY_RATE, "-q", 10_000)
    began, waiting, lags, count = time.monotonic(), [], [], 0
    while (count < RATE * SECONDS or waiting) and time.monotonic() < began + 2 * SECONDS:
        if count < RATE * SECONDS and time.monotonic() >= began + count / RATE:
            update(names[-count], f"lease-{count}")
            waiting.append((count, time.monotonic()))
            count, seconds = count + 1, time.monotonic() - began
        while waiting and b"lease-" in (ask(question(names[-waiting[0][0]], PTR)) or b""):
            lags.append(time.monotonic() - waiting.pop(0)[1])
        time.sleep(0.004)
    result = place.result(load)
    lags.sort()
    print(f"\n{len(lags):,} of {count:,} updates at {count / seconds:.0f} a second were served, after {lags[len(lags) // 2]:.2f} s at the median "
          f"and {lags[-1]:.2f} s at most. Lost {result.sent - result.answered:.0f} of {result.sent:,.0f} queries.")


def endless_primary(listener: socket.socket, serial: list[int]) -> None:
    """At serial 1 it has a zone of two records. After that, a transfer goes on until the client hangs up."""
    def soa(number: int) -> bytes:
        return record(REVERSE, SOA, b"\0\0" + struct.pack("!5I", number, 3600, 3600, 86400, 60))

    while True:
        try:
            connection, _ = listener.accept()
        except OSError:
            return
        with connection:
            query = connection.recv(4096)[2:]
            asked, now = query[12:16 + len(wire_name(REVERSE))], soa(serial[0])
            kind = struct.unpack("!H", asked[-4:-2])[0]
            short = ([b"\xc0\x0c" + struct.pack("!HHIHHH", 1, 1, 60, 4, batch, n) for n in range(3000)] for batch in range(2000))
            messages = ([[now]] if kind == SOA else [[now, record(REVERSE, 2, b"\0"), now]] if serial[0] == 1
                        else itertools.chain([[now, soa(1), now] if kind == IXFR else [now]], short))
            try:
                for records in messages:
                    message = query[:2] + struct.pack("!5H", 0x8400, 1, len(records), 0, 0) + asked + b"".join(records)
                    connection.sendall(struct.pack("!H", len(message)) + message)
            except OSError:
                pass


def endless() -> None:
    serial = [1]
    with socket.create_server(PRIMARY) as listener, Workplace() as place:
        threading.Thread(target=endless_primary, args=(listener, serial), daemon=True).start()
        start_node(place, f"max_transfer_mib = {LIMIT_MIB}")
        serial[0] = 2
        place.server.send_signal(signal.SIGHUP)
        place.wait_for_log("larger than max_transfer_mib")
        print(f"An endless IXFR and AXFR with max_transfer_mib = {LIMIT_MIB}: {place.mebibytes():.0f} MiB at the peak.")
        listener.shutdown(socket.SHUT_RDWR)


def run(_: Namespace) -> None:
    rows = []
    for count in (30_000, 300_000):
        names = reverse_names(count, seed=count)
        with bind(names), Workplace() as place:
            start_node(place)
            whole = place.cpu_seconds()
            for number in range(SINGLES):
                update(names[number + 1], f"single-{number}")
                place.wait_for_log(f"by IXFR serial={number + 2} ")
            each = (place.cpu_seconds() - whole) / SINGLES
            rows.append([f"{count:,}", f"{whole * 1000:,.0f} ms", f"{each * 1000:.2f} ms", f"{each / whole:.2%}"])
            if count == 300_000:
                table(["Records", "Whole transfer", "One update", "Share"], rows)
                stream(place, names)
    endless()
