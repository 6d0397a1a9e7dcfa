"""Beside Knot DNS: TCP, a second worker, and the wait for an answer.

The machine's speed drifts, so the servers run side by side and take short turns.
"""
import math
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from statistics import median

from . import clients, servers
from .harness import ADDRESS, REVERSE, SOA, Workplace, on_the_clients_cpu, question, reverse_names, table
from .speed import NEW_NAMES, Setup, cells, measure

TURN, TURNS = 0.5, 3
# What `nibbled init` writes.
RATE_LIMIT = 500


def workloads() -> dict[str, tuple[list[str], Setup]]:
    return {"New PTR": (reverse_names(NEW_NAMES, seed=2), servers.knot_online),
            "Popular names": (servers.POPULAR, servers.knot_presigned)}


def pointers(names: list[str]) -> list[str]:
    return [f"{name} PTR" for name in names]


@contextmanager
def side_by_side(setups: list[Setup], pinned: bool = True) -> Iterator[list[Workplace]]:
    with ExitStack() as stack:
        places = [stack.enter_context(Workplace((ADDRESS[0], ADDRESS[1] + at))) for at in range(len(setups))]
        for place, setup in zip(places, setups):
            place.start(setup(place), question(REVERSE, SOA), pinned)
        yield places


def tcp(options: Namespace) -> None:
    rows = []
    for workload, (names, knot) in workloads().items():
        setups, asked = {"nibbled": servers.one_worker, "Knot DNS": knot}, clients.queries(names)
        rounds = [{name: measure(setup, pointers(names), "-m", "tcp") for name, setup in setups.items()} for _ in range(options.rounds)]
        rows.append([workload, "Pipelined", *cells(rounds)])
        with side_by_side(list(setups.values())) as places, on_the_clients_cpu():
            rounds = [{name: clients.one_query_a_connection(place, TURN, asked) for name, place in zip(setups, places)}
                      for _ in range(TURNS * options.rounds)]
        rows.append([workload, "One query each", *cells(rounds)])
    table(["Workload", "Connections", "nibbled", "Knot DNS", "Against Knot"], rows)


def workers(options: Namespace) -> None:
    def nibbled(place: Workplace, workers: int, rate_limit: int | None) -> list[str]:
        limit = f"[rate_limit]\nper_second = {rate_limit}" if rate_limit else ""
        return servers.nibbled(place, server=f"workers = {workers}", tables=limit)

    rows = []
    for workload, (names, knot) in workloads().items():
        asked = clients.queries(names)
        kinds: dict[str, Callable] = {"nibbled": partial(nibbled, rate_limit=RATE_LIMIT),
                                      "nibbled with no limit": partial(nibbled, rate_limit=None),
                                      "Knot DNS": partial(knot, rate_limit=RATE_LIMIT)}
        with side_by_side([partial(kind, workers=count) for kind in kinds.values() for count in (1, 2)], pinned=False) as places:
            rounds = [[clients.from_many_networks(place, TURN, asked)[1] for place in places] for _ in range(TURNS * options.rounds)]
        for at, name in enumerate(kinds):
            pairs = [one[2 * at:2 * at + 2] for one in rounds]
            rows.append([workload, name, *(f"{median(times):.1f} µs" for times in zip(*pairs)),
                         f"{median(two / one for one, two in pairs):.2f}×"])
    table(["Workload", "Server", "One worker", "Two workers", "Growth"], rows)


def milliseconds(wait: float) -> str:
    return f"{wait * 1000:.2f} ms" if math.isfinite(wait) else "lost"


def latency(options: Namespace) -> None:
    rows = []
    for workload, (names, knot) in workloads().items():
        asked, rounds = clients.queries(names), []
        own, theirs = (median(measure(setup, pointers(names))[0] for _ in range(3)) / 2 for setup in (servers.one_worker, knot))
        with side_by_side([servers.one_worker, knot]) as (ours, peer), on_the_clients_cpu():
            for _ in range(TURNS * options.rounds):
                turns = [clients.waits(place, 2 * TURN, rate, asked) for place, rate in ((ours, own), (ours, theirs), (peer, theirs))]
                rounds.append([(waits[len(waits) // 2], waits[len(waits) * 99 // 100], rate) for waits, rate in turns])
        medians = [map(median, zip(*turn)) for turn in zip(*rounds)]
        rows.append([workload, *(f"{milliseconds(slow)} ({milliseconds(usual)}) at {rate:,.0f}" for usual, slow, rate in medians)])
    table(["Workload", "nibbled, at half its rate", "nibbled, at half Knot's", "Knot DNS, at half its rate"], rows)
