"""How long `adopt` takes to move a network in from Knot DNS, and whether that follows its size."""
import random
import time
from argparse import Namespace
from collections.abc import Callable
from statistics import median

from . import servers
from .harness import APEX, FORWARD, SOA, Workplace, question, table

# The name of an address, from its last three octets.
Naming = Callable[[random.Random, int, int, int], str]
STYLES = ["dsl-10-{0}-{1}-{2}", "{2}.{1}.{0}.10.cable", "p{0:02x}{1:02x}{2:02x}", "static{0:03}{1:03}{2:03}"]


def by_hand(rng: random.Random, *_: int) -> str:
    return f"{rng.choice(['mail', 'gw', 'www', 'vpn'])}{rng.randrange(30)}.c{rng.getrandbits(40):x}"


def generated(rng: random.Random, b: int, c: int, d: int) -> str:
    """The style changes every 16 zones, and one address in fifty has a name of its own."""
    return by_hand(rng) if rng.random() < 0.02 else STYLES[c // 16 % len(STYLES)].format(b, c, d)


def has_answer(reply: bytes | None) -> bool:
    return reply is not None and reply[7] > 0


def adopt(networks: int, naming: Naming) -> tuple[float, str]:
    """The seconds for so many /16s of 256 zones each, and the line that says what came of them."""
    rng, zones, forward = random.Random(networks), [FORWARD], [APEX]
    with Workplace() as place:
        for b in range(networks):
            for c in range(256):
                names = {d: naming(rng, b, c, d) for d in range(1, 255)}
                zones.append(f"{c}.{b}.10.in-addr.arpa")
                place.write(f"{zones[-1]}.zone", APEX + "".join(f"{d} PTR {name}.{FORWARD}.\n" for d, name in names.items()))
                forward += [f"{name} A 10.{b}.{c}.{d}\n" for d, name in names.items()]
        place.write(f"{FORWARD}.zone", "".join(forward))
        place.start(servers.knot_primary(place, zones), question(FORWARD, SOA), is_ready=has_answer)
        place.wait_for_log("loaded, serial", len(zones))
        named = [FORWARD, *(f"10.{b}.0.0/16" for b in range(networks))]
        runs = []
        for run in range(3):
            began = time.monotonic()
            said = place.run("nibbled", "adopt", f"site{run}", "--server", "{}:{}".format(*place.address), *named)
            runs.append(time.monotonic() - began)
    return median(runs), said.splitlines()[1].split(". ", 1)[1]


def run(_: Namespace) -> None:
    rows = []
    for label, naming in (("Generated, 2% exceptions", generated), ("No two alike", by_hand)):
        (small, result), (large, _) = adopt(1, naming), adopt(10, naming)
        rows.append([label, f"{small:.1f} s", f"{large:.1f} s", f"{large / small:.1f}", result])
    table(["Names", "256 zones, 65,024 PTR records", "Ten times that", "Ratio", "Result of the smaller"], rows)
