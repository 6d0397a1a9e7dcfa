"""Twenty reloads under a steady load, every other one of a broken file."""
import signal
import time
from argparse import Namespace

from . import servers
from .harness import APEX, PTR, REVERSE, SOA, Workplace, ask, question, reverse_names

RATE, RELOADS, SECONDS_EACH = 5000, 20, 0.5


def run(_: Namespace) -> None:
    names = reverse_names(20_000, seed=9)
    static, marker = servers.static_zone(names[1:10_000]).removeprefix(APEX), names[0]
    with Workplace() as place:
        place.write("static.zone", f"{APEX}{marker}. PTR version-00.\n{static}")
        place.start(servers.nibbled(place, "static.zone"), question(REVERSE, SOA), pinned=False)
        load = place.load((f"{name} PTR" for name in names), "-l", RELOADS * SECONDS_EACH + 2, "-Q", RATE, "-q", 10_000)
        time.sleep(1)
        asked = broken = 0
        for version in range(1, RELOADS + 1):
            fault = "x A oops\n" if version % 2 else ""
            place.write("static.zone", f"{APEX}{marker}. PTR version-{version:02}.\n{static}{fault}")
            place.server.send_signal(signal.SIGHUP)
            until = time.monotonic() + SECONDS_EACH
            while time.monotonic() < until:
                served = int(ask(question(marker, PTR)).partition(b"version-")[2][:2])
                asked, broken = asked + 1, broken + served % 2
                time.sleep(0.002)
        result, log = place.result(load), (place.path / "log").read_text()
    print(f"{log.count('reloaded')} reloads succeeded and {log.count('reload failed')} failed, at {result.rate:,.0f} queries a second.")
    print(f"Lost {result.sent - result.answered:.0f} of {result.sent:,.0f}. Broken data in {broken} of {asked:,} probes.")
