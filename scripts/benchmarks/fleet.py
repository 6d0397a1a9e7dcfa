"""A push of 100,000 rows to two nodes on this host, beside the start of a server with that site."""
import ipaddress
import time
from argparse import Namespace
from collections.abc import Callable
from statistics import median

from . import servers
from .customers import HEADER, TABLE, networks, prefix_rows, template
from .harness import FORWARD, SOA, Workplace, question, reverse_names, table

ROWS, RATE = 100_000, 2000
NODES = [("127.0.0.1", 5392), ("127.0.0.1", 5393)]
Rows = Callable[[int], str]


def seconds(work: Callable[[], object]) -> float:
    began = time.monotonic()
    work()
    return time.monotonic() - began


def measure(rows: Rows, rounds: int) -> list[str]:
    """`rows` gives the list for each round. Every row that names something changes."""
    with Workplace() as key_host, Workplace(NODES[0]) as first, Workplace(NODES[1]) as second:
        nodes = (first, second)
        tables = "".join(f'\n[[node]]\nname = "ns{n}"\naddress = "{host}:{port}"\nlisten = ["{host}:{port}"]\npush_to = "{node.path}"'
                         for n, (node, (host, port)) in enumerate(zip(nodes, NODES)))
        key_host.write("customers.csv", HEADER + rows(0))
        command, probe = servers.nibbled(key_host, tables=TABLE + tables), question(FORWARD, SOA)
        key_host.run("nibbled", "push", "--wait", "0")
        for node in nodes:
            node.start(command, probe, pinned=False)

        def push(version: int) -> float:
            key_host.write("customers.csv", HEADER + rows(version))
            time.sleep(1)
            return seconds(lambda: key_host.run("nibbled", "push"))

        starts, pushes = [], []
        for version in range(1, rounds + 1):
            pushes.append(push(version))
            time.sleep(1)
            starts.append(key_host.start(command, probe, pinned=False))
            key_host.server.kill()
            key_host.server.wait()

        names = [f"{name} PTR" for name in reverse_names(20_000, seed=9)]
        loads = [node.load(names, "-l", 4 * (2 + median(pushes)), "-Q", RATE, "-q", 10_000) for node in nodes]
        for version in (1, 2):
            push(version)
        if any(load.poll() is not None for load in loads):
            raise SystemExit("the load ended before the pushes did")
        results = [node.result(load) for node, load in zip(nodes, loads)]

        key_host.run("nibbled", "keys", "roll", "--all", "--zsk")
        of_keys = seconds(lambda: key_host.run("nibbled", "push"))
        for node in nodes:
            node.wait_for_log("zones_read=0 lists_read=false")
    start, pushed = median(starts), median(pushes)
    lost, sent = sum(result.sent - result.answered for result in results), sum(result.sent for result in results)
    return [f"{start:.2f} s", f"{pushed:.2f} s, or {pushed / start:.1f} starts", f"{of_keys:.2f} s", f"{lost:.0f} of {sent:,.0f}"]


def run(options: Namespace) -> None:
    starts = networks(ROWS)
    kinds: dict[str, Rows] = {
        "Addresses": lambda version: "".join(f"{n},{ipaddress.IPv6Address(start + 0x25)},,mail{n}-{version}.{FORWARD},\n"
                                             for n, start in enumerate(starts)),
        "Named prefixes": lambda version: prefix_rows(starts, lambda number: f"{template(number + version)},"),
        "Delegations": lambda version: prefix_rows(starts, lambda number: f",ns{version}.c{number}.example ns.c{number}.example")}
    table([f"{ROWS:,} rows of", "Start", "Push to two nodes", "Push of new keys alone", "Queries lost"],
          [[kind, *measure(rows, options.rounds)] for kind, rows in kinds.items()])
