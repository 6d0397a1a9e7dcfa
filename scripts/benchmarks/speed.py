"""Signed queries a second on one CPU."""
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from statistics import median

from . import chart, servers
from .harness import FORWARD, REVERSE, SOA, Workplace, question, reverse_names, table

SECONDS, NEW_NAMES = 3, 300_000
Setup = Callable[[Workplace], list[str]]


def measure(setup: Setup, questions: list[str]) -> tuple[float, float]:
    """Queries a second, and CPU microseconds for each."""
    with Workplace() as place:
        place.start(setup(place), question(REVERSE, SOA))
        before = place.cpu_seconds()
        once = ["-n", 1] if len(questions) == NEW_NAMES else []
        load = place.result(place.load(questions, "-l", SECONDS, "-c", 4, "-q", 100, *once))
        if load.response_octets < 250 or load.answered < 0.999 * load.sent or load.codes - {"NOERROR", "NXDOMAIN"}:
            raise SystemExit(f"not every question got a signed answer: {load}")
        return load.rate, (place.cpu_seconds() - before) / load.answered * 1e6


def run(options: Namespace) -> None:
    popular = reverse_names(1000, seed=1)

    def presigned(place: Workplace) -> list[str]:
        place.write("static.zone", servers.static_zone(popular))
        return servers.knot_presigned(place)

    def one_worker(place: Workplace) -> list[str]:
        return servers.nibbled(place, server="workers = 1")

    workloads: dict[str, tuple[list[str], Setup]] = {
        "New PTR": ([f"{name} PTR" for name in reverse_names(NEW_NAMES, seed=2)], servers.knot_online),
        "Missing name": ([f"no-{number * 7919:x}x.{FORWARD} A" for number in range(NEW_NAMES)], servers.knot_online),
        "Partial name": ([f"{name} A" for name in reverse_names(NEW_NAMES, seed=3, digits=12)], servers.knot_online),
        "1,000 popular names": ([f"{name} PTR" for name in popular], presigned),
    }
    rates, rows = {}, []
    for workload, (questions, knot) in workloads.items():
        setups = {"nibbled": one_worker, "Knot DNS": knot, "PowerDNS": servers.powerdns}
        # The servers take turns, so that a slow spell of the machine falls on all of them.
        rounds = [{name: measure(setup, questions) for name, setup in setups.items()} for _ in range(options.rounds)]
        rates[workload] = {name: median(one[name][0] for one in rounds) for name in setups}
        cells = [f"{rate:,.0f} ({median(one[name][1] for one in rounds):.1f} µs)" for name, rate in rates[workload].items()]
        rows.append([workload, *cells, f"{median(one['nibbled'][0] / one['Knot DNS'][0] for one in rounds):.1f}×"])
    table(["Workload", "nibbled", "Knot DNS", "PowerDNS", "Against Knot"], rows)
    if options.chart:
        options.chart.write_text(chart.bars("Signed queries a second on one core", rates))


def algorithms(options: Namespace) -> None:
    questions = [f"{name} PTR" for name in reverse_names(NEW_NAMES, seed=2)]
    setups: dict[str, Setup] = {name: partial(servers.nibbled, server="workers = 1", algorithm=name)
                                for name in ("ECDSAP256SHA256", "ED25519", "ECDSAP384SHA384", "RSASHA256")}
    rounds = [{name: measure(setup, questions)[0] for name, setup in setups.items()} for _ in range(options.rounds)]
    shares = {name: median(one[name] / one["ECDSAP256SHA256"] for one in rounds) for name in setups}
    table(["Algorithm", "New names a second, against P-256"], [[name, f"{share:.2f}×"] for name, share in shares.items()])
