"""What a large customer list costs, in loading and in answering."""
import ipaddress
import random
from argparse import Namespace
from collections.abc import Callable
from statistics import median

from . import servers
from .harness import ADDRESS, FORWARD, PTR, SOA, Workplace, question, table
from .scale import reload_seconds
from .speed import NEW_NAMES

TABLE = '[[customers]]\nfile = "customers.csv"'
HEADER = "customer,address,prefix,name,ns\n"
# A customer's own domain, a word before the placeholder, a word after it, and one template for all.
TEMPLATES = ["{host}.c%d", "c%d-{host}", "{dashed}-c%d", "biz-{dashed}"]
BATCH, TURNS = 15_000, 8
Cells = Callable[[int], str]


def networks(count: int) -> list[int]:
    """Random /56s in the /32."""
    return [0x20010DB8 << 96 | bits << 72 for bits in random.Random(count).sample(range(1 << 24), count)]


def template(number: int) -> str:
    return f"{TEMPLATES[number % len(TEMPLATES)].replace('%d', str(number))}.{FORWARD}"


def prefix_rows(starts: list[int], cells: Cells) -> str:
    return "".join(f"{number},,{ipaddress.IPv6Address(start)}/56,{cells(number)}\n" for number, start in enumerate(starts))


def start_and_reload(text: str, host: ipaddress.IPv6Address) -> tuple[float, float, float, float]:
    """The seconds and the peak memory of each."""
    with Workplace() as place:
        place.write("customers.csv", text)
        seconds = place.start(servers.nibbled(place, tables=TABLE), question(host.reverse_pointer, PTR), pinned=False)
        return seconds, place.mebibytes(), reload_seconds(place, "customers.csv"), place.mebibytes()


def loading() -> None:
    kinds: dict[str, Cells] = {"named": lambda number: f"{template(number)},",
                               "delegated": lambda number: f",ns1.c{number}.example ns2.c{number}.example"}
    rows = []
    for kind, count, named_hosts in [*((kind, count, count // 2) for kind in kinds for count in (100_000, 1_000_000)), ("named", 1_000_000, 0)]:
        starts = networks(count)
        hosts = [ipaddress.IPv6Address(start + 0x25) for start in starts]
        text = "".join(f"{number},{host}/64,,mail{number}.{FORWARD},\n" for number, host in enumerate(hosts[count - named_hosts:]))
        text += prefix_rows(starts[:count - named_hosts], kinds[kind])
        runs = [start_and_reload(HEADER + text, hosts[-1]) for _ in range(3)]
        start, first_peak, reload, second_peak = map(median, zip(*runs))
        rows.append([f"{count:,}", f"{count - named_hosts:,} {kind}", f"{start:.2f} s, {first_peak:,.0f} MiB", f"{reload:.2f} s, {second_peak:,.0f} MiB"])
    table(["Rows", "Prefixes among them", "Start", "Reload of the list"], rows)


def rate(place: Workplace, questions: list[str]) -> float:
    load = place.result(place.load(questions, "-n", 1, "-c", 4, "-q", 100))
    if load.response_octets < 200 or load.answered < load.sent or load.codes != {"NOERROR"}:
        raise SystemExit(f"not every question got a signed answer: {load}")
    return load.rate


def answering(rounds: int) -> None:
    starts, generator = networks(500_000), random.Random(1)
    text = HEADER + prefix_rows(starts, lambda number: f"{template(number)},")
    # No group is zero, so the dashed form has all eight.
    owners = generator.choices(range(len(starts)), k=NEW_NAMES)
    addresses = [ipaddress.IPv6Address(starts[owner] | generator.getrandbits(72) | 0x1_0001_0001_0001_0001) for owner in owners]

    def host_name(owner: int, address: ipaddress.IPv6Address) -> str:
        return template(owner).format(host=address.packed.hex()[14:], dashed=str(address).replace(":", "-"))

    pointers = [f"{address.reverse_pointer} PTR" for address in addresses]
    workloads = {"New PTR": (pointers, pointers),
                 "New AAAA": ([f"{address.packed.hex()}.{FORWARD} AAAA" for address in addresses],
                              [f"{host_name(*pair)} AAAA" for pair in zip(owners, addresses)])}
    rows = []
    with Workplace() as one, Workplace((ADDRESS[0], ADDRESS[1] + 1)) as many:
        many.write("customers.csv", text)
        for place, tables in ((one, ""), (many, TABLE)):
            place.start(servers.nibbled(place, server="workers = 1", tables=tables), question(FORWARD, SOA))
        for workload, questions in workloads.items():
            # The machine's speed drifts, so the two take many short turns. The cache forgets a batch before it recurs.
            firsts = (turn * BATCH % NEW_NAMES for turn in range(TURNS * rounds))
            pairs = [[rate(place, own[first:first + BATCH]) for place, own in zip((one, many), questions)] for first in firsts]
            rows.append([workload, *(f"{median(rates):,.0f}" for rates in zip(*pairs)),
                         f"{median(listed / plain for plain, listed in pairs):.2f}×"])
    table(["Workload", "One pool", "500,000 named prefixes", "Against one pool"], rows)


def run(options: Namespace) -> None:
    loading()
    print()
    answering(options.rounds)
