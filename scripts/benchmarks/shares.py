"""Where a server's CPU time goes, as `perf` samples it. Sampling the kernel needs root."""
import re
import signal
import subprocess
from argparse import Namespace
from collections import Counter
from collections.abc import Callable
from functools import partial

from . import clients, servers
from .harness import REVERSE, SOA, Workplace, on_the_clients_cpu, question, reverse_names, table
from .service import pointers
from .speed import NEW_NAMES, Setup

SECONDS = 6
PARTS = ("Kernel", "Signing and hashing", "All else")
# The compiler inlines the arithmetic of `graviola` into `KeyPair::sign`.
CRYPTOGRAPHY = re.compile(r"ring::|ring_core_|ecp_nistz|graviola|KeyPair::sign")


def shares(setup: Setup, load: Callable[[Workplace], object]) -> list[str]:
    with Workplace() as place:
        place.start(setup(place), question(REVERSE, SOA))
        sampler = subprocess.Popen(["perf", "record", "--quiet", "--freq", "2000", "--pid", str(place.server.pid)], cwd=place.path)
        load(place)
        sampler.send_signal(signal.SIGINT)
        sampler.wait()
        report = place.run("perf", "report", "--stdio", "--sort", "symbol", "--show-nr-samples")
    counts: Counter[str] = Counter()
    for samples, mode, symbol in re.findall(r"^ *[0-9.]+% +(\d+) +\[(.)\] (.*)", report, re.MULTILINE):
        counts[PARTS[0 if mode == "k" else 1 if CRYPTOGRAPHY.search(symbol) else 2]] += int(samples)
    if not counts[PARTS[0]]:
        raise SystemExit("perf took no samples of the kernel; run this part as root")
    return [f"{counts[part] / counts.total():.0%}" for part in PARTS]


def over_udp(questions: list[str], place: Workplace) -> None:
    once = ["-n", 1] if len(questions) == NEW_NAMES else []
    place.result(place.load(questions, "-l", SECONDS, "-c", 4, "-q", 100, *once)).all_signed()


def over_new_connections(place: Workplace) -> None:
    with on_the_clients_cpu():
        clients.one_query_a_connection(place, SECONDS, clients.queries(servers.POPULAR))


def run(_: Namespace) -> None:
    new, popular = (partial(over_udp, pointers(names)) for names in (reverse_names(NEW_NAMES, seed=2), servers.POPULAR))
    cases: list[tuple[str, str, Setup, Callable[[Workplace], object]]] = [
        ("New PTR, P-256", "nibbled", servers.one_worker, new),
        ("New PTR, Ed25519", "nibbled", partial(servers.nibbled, server="workers = 1", algorithm="ED25519"), new),
        ("Popular names", "nibbled", servers.one_worker, popular),
        ("Popular names", "Knot DNS", servers.knot_presigned, popular),
        ("Popular names, a TCP connection each", "nibbled", servers.one_worker, over_new_connections),
        ("Popular names, a TCP connection each", "Knot DNS", servers.knot_presigned, over_new_connections),
    ]
    table(["Workload", "Server", *PARTS], [[workload, server, *shares(setup, load)] for workload, server, setup, load in cases])
