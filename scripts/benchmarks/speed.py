"""Signed queries a second on one CPU."""
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from statistics import median

from . import chart, servers
from .harness import REVERSE, SOA, Workplace, junk_names, question, reverse_names, table

SECONDS, NEW_NAMES = 3, 300_000
Setup = Callable[[Workplace], list[str]]


def measure(setup: Setup, questions: list[str], *options: object) -> tuple[float, float]:
    """Queries a second, and CPU microseconds for each."""
    with Workplace() as place:
        place.start(setup(place), question(REVERSE, SOA))
        before = place.cpu_seconds()
        once = ["-n", 1] if len(questions) == NEW_NAMES else []
        load = place.result(place.load(questions, "-l", SECONDS, "-c", 4, "-q", 100, *once, *options)).all_signed()
        return load.rate, (place.cpu_seconds() - before) / load.answered * 1e6


def cells(rounds: list[dict[str, tuple[float, float]]]) -> list[str]:
    """Each server's median rate and CPU time, then the medians of how many times Knot's nibbled manages by each of the two."""
    figures = [[median(one[name][at] for one in rounds) for at in (0, 1)] for name in rounds[0]]
    by_rate = median(one["nibbled"][0] / one["Knot DNS"][0] for one in rounds)
    by_time = median(one["Knot DNS"][1] / one["nibbled"][1] for one in rounds)
    return [*(f"{rate:,.0f} ({micros:.1f} µs)" for rate, micros in figures), f"{by_rate:.2f}× ({by_time:.2f}×)"]


def junk_against_popular(rounds: int) -> float:
    """One server takes short turns at both, since the machine's speed drifts."""
    batches = [[f"{name} A" for name in junk_names(40_000, seed)] for seed in range(3 * rounds)]
    with Workplace() as place:
        place.start(servers.one_worker(place, "wide"), question(REVERSE, SOA))

        def rate(questions: list[str], times: int) -> float:
            return place.result(place.load(questions, "-n", times, "-c", 4, "-q", 100)).all_signed().rate

        return median(rate(junk, 1) / rate([f"{name} PTR" for name in servers.POPULAR], 40) for junk in batches)


def run(options: Namespace) -> None:
    junk = [f"{name} A" for name in junk_names(NEW_NAMES, seed=9)]
    workloads: dict[str, tuple[list[str], str, Setup]] = {
        "New PTR": ([f"{name} PTR" for name in reverse_names(NEW_NAMES, seed=2)], "white-lies", servers.knot_online),
        "Partial name": ([f"{name} A" for name in reverse_names(NEW_NAMES, seed=3, digits=12)], "white-lies", servers.knot_online),
        "Junk, white lies": (junk, "white-lies", servers.knot_online),
        "Junk, wide denial": (junk, "wide", servers.knot_online),
        "1,000 popular names": ([f"{name} PTR" for name in servers.POPULAR], "white-lies", servers.knot_presigned),
    }
    rates, rows = {}, []
    for workload, (questions, denial, knot) in workloads.items():
        setups = {"nibbled": partial(servers.one_worker, denial=denial), "Knot DNS": knot, "PowerDNS": servers.powerdns}
        # The servers take turns, so that a slow spell of the machine falls on all of them.
        rounds = [{name: measure(setup, questions) for name, setup in setups.items()} for _ in range(options.rounds)]
        rates[workload] = {name: median(one[name][0] for one in rounds) for name in setups}
        rows.append([workload, *cells(rounds)])
    table(["Workload", "nibbled", "Knot DNS", "PowerDNS", "Against Knot"], rows)
    print(f"\nJunk with wide denial runs at {junk_against_popular(options.rounds):.2f} of the rate of popular names.")
    if options.chart:
        options.chart.write_text(chart.bars("Signed queries a second on one core", rates))


def algorithms(options: Namespace) -> None:
    questions = [f"{name} PTR" for name in reverse_names(NEW_NAMES, seed=2)]
    setups: dict[str, Setup] = {name: partial(servers.nibbled, server="workers = 1", algorithm=name)
                                for name in ("ECDSAP256SHA256", "ED25519", "ECDSAP384SHA384", "RSASHA256")}
    rounds = [{name: measure(setup, questions)[0] for name, setup in setups.items()} for _ in range(options.rounds)]
    shares = {name: median(one[name] / one["ECDSAP256SHA256"] for one in rounds) for name in setups}
    table(["Algorithm", "New names a second, against P-256"], [[name, f"{share:.2f}×"] for name, share in shares.items()])
