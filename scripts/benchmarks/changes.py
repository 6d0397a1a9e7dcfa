"""Live changes: their rate beside BIND's, their cost, their way to another node, and a start with many of them."""
import itertools
import signal
import subprocess
import time
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from statistics import median

from . import servers, signed
from .harness import ADDRESS, FORWARD, PTR, REVERSE, SOA, Workplace, ask, is_signed_answer, on_the_clients_cpu, question, reverse_names, table

RECORDS, SECONDS, STREAM_RATE, MANY = 100_000, 3, 200, 1_000_000
OTHER = (ADDRESS[0], ADDRESS[1] + 1)
CLIENT = f'[[tsig]]\nname = "{signed.KEY}"\nsecret_file = "secret"\n[[client]]\nname = "bench"\ntsig = "{signed.KEY}"\nallow = ["{REVERSE}"]\n'
hosts = (f"lease-{number}.example" for number in itertools.count())


def requests(names: list[str], count: int) -> list[bytes]:
    """Each one gives one of the names a PTR record that it has not had."""
    chosen = itertools.islice(itertools.cycle(names), count)
    return [signed.sign(signed.replacement([(name, next(hosts))], number & 0xFFFF)) for number, name in enumerate(chosen)]


def set_up(place: Workplace, names: list[str], tables: str = CLIENT, server: str = "") -> list[str]:
    place.write("static.zone", servers.static_zone(names))
    place.write("secret", signed.SECRET)
    return servers.nibbled(place, "static.zone", server, tables)


@contextmanager
def nibbled(names: list[str], address: tuple[str, int] = ADDRESS, pinned: bool = False) -> Iterator[Workplace]:
    with Workplace(address) as place:
        place.start(set_up(place, names, server="workers = 1" * pinned), question(REVERSE, SOA), pinned)
        yield place


@contextmanager
def bind(names: list[str]) -> Iterator[Workplace]:
    with Workplace(OTHER) as place:
        place.write("static.zone", servers.static_zone(names))
        place.run("dnssec-keygen", "-q", "-a", "13", "-f", "KSK", REVERSE)
        place.run("dnssec-keygen", "-q", "-a", "13", REVERSE)
        place.run("dnssec-signzone", "-q", "-S", "-P", "-o", REVERSE, "-f", "signed.zone", "static.zone")
        place.write("named.conf", f"""
            options {{ directory "{place.path}"; pid-file none; session-keyfile none; recursion no; dnssec-validation no;
                listen-on port {OTHER[1]} {{ {OTHER[0]}; }}; listen-on-v6 {{ none; }}; notify no; }};
            controls {{ }};
            logging {{ category update {{ null; }}; category update-security {{ null; }}; }};
            key {signed.KEY} {{ algorithm hmac-sha256; secret "{signed.SECRET}"; }};
            zone "{REVERSE}" {{ type primary; file "signed.zone"; allow-update {{ key {signed.KEY}; }}; }};""")
        place.start(["named", "-f", "-4", "-c", "named.conf"], question(REVERSE, SOA), pinned=False)
        yield place


def rates(rounds: int) -> None:
    names = reverse_names(RECORDS, seed=4)
    with nibbled(names) as ours, bind(names) as theirs:
        rows = []
        for in_flight in (1, 32):
            turns = [[signed.rate(place.address, requests(names, 60_000), in_flight, SECONDS) for place in (ours, theirs)] for _ in range(rounds)]
            rows.append([str(in_flight), *(f"{median(side):,.0f}" for side in zip(*turns)), f"{median(a / b for a, b in turns):.1f}×"])
        if not all(is_signed_answer(ask(question(names[0], PTR), address=place.address)) for place in (ours, theirs)):
            raise SystemExit("a changed record is not signed")
    table(["In flight", "nibbled", "BIND", "Against BIND"], rows)


def cost(rounds: int) -> None:
    sizes = {count: reverse_names(count, seed=5) for count in (10_000, MANY)}
    with nibbled(sizes[10_000]) as small, nibbled(sizes[MANY], OTHER) as large:
        def turn(place: Workplace, names: list[str]) -> tuple[float, float]:
            messages, before = requests(names, 2000), place.cpu_seconds()
            return 1e6 / signed.rate(place.address, messages, 1, 60), (place.cpu_seconds() - before) / len(messages) * 1e6

        turns = [[turn(place, names) for place, names in zip((small, large), sizes.values())] for _ in range(rounds)]
    print()
    table(["One change", *(f"{count:,} records" for count in sizes), "Ratio"],
          [[what, *(f"{median(one[side][at] for one in turns):.0f} µs" for side in (0, 1)), f"{median(b[at] / a[at] for a, b in turns):.2f}"]
           for at, what in enumerate(("Until the reply", "CPU time"))])


def lag() -> None:
    names = reverse_names(RECORDS, seed=6)
    with Workplace() as key_host, Workplace(ADDRESS) as first, Workplace(OTHER) as second:
        nodes = "".join(f'[[node]]\nname = "ns{n}"\naddress = "{host}:{port}"\nlisten = ["{host}:{port}"]\npush_to = "{node.path}"\n'
                        for n, node in enumerate((first, second)) for host, port in [node.address])
        command = set_up(key_host, names, f'{CLIENT}{nodes}[changes]\nnode = "ns0"')
        key_host.run("nibbled", "push", "--wait", "0")
        for node in (first, second):
            node.start(command, question(REVERSE, SOA), pinned=False)
        print()
        for pause, what in ((0.05, "one at a time"), (0, "each right after the last has arrived")):
            lags = []
            with signed.connect(ADDRESS) as client:
                for name in names[:200]:
                    host = next(hosts)
                    client.send(signed.sign(signed.replacement([(name, host)])))
                    signed.check(client.recv(4096))
                    replied = time.monotonic()
                    while host.split(".")[0].encode() + b"\7" not in (ask(question(name, PTR), address=OTHER) or b""):
                        if time.monotonic() > replied + 30:
                            raise SystemExit("a change did not reach the other node")
                        time.sleep(0.0005)
                    lags.append(time.monotonic() - replied)
                    time.sleep(pause)
            print(f"Changes {what} were served by the other node after {median(lags) * 1000:.1f} ms at the median, and {max(lags) * 1000:.0f} ms at most.")


def stream_during(load: subprocess.Popen, messages: list[bytes]) -> None:
    """Sends by the clock, with up to 32 in flight."""
    with signed.connect(ADDRESS) as client, on_the_clients_cpu():
        began, sent = time.monotonic(), 0
        while load.poll() is None:
            time.sleep(max(0, began + sent / STREAM_RATE - time.monotonic()))
            client.send(messages[sent])
            sent += 1
            if sent > 32:
                signed.check(client.recv(4096))
        for _ in range(min(sent, 32)):
            signed.check(client.recv(4096))
        if sent < 0.98 * STREAM_RATE * (time.monotonic() - began):
            raise SystemExit(f"the server took only {sent / (time.monotonic() - began):.0f} changes a second")


def answers(rounds: int) -> None:
    names, rows = reverse_names(RECORDS, seed=7), []
    with nibbled(names, pinned=True) as place:
        def rate(questions: list[str], is_changing: bool) -> float:
            messages = requests(names, 4 * STREAM_RATE * SECONDS)
            load = place.load((f"{name} PTR" for name in questions), "-l", SECONDS, "-c", 4, "-q", 100)
            if is_changing:
                stream_during(load, messages)
            return place.result(load).all_signed().rate

        seeds = itertools.count(100)
        for workload, questions in (("New PTR", lambda: reverse_names(200_000, next(seeds))), ("1,000 popular names", lambda: servers.POPULAR)):
            turns = [[rate(questions(), is_changing) for is_changing in (False, True)] for _ in range(2 * rounds)]
            rows.append([workload, *(f"{median(side):,.0f}" for side in zip(*turns)), f"{median(b / a for a, b in turns):.0%}"])
    print()
    table(["Signed answers a second", "No changes", f"{STREAM_RATE} changes a second", "Share"], rows)


def start(rounds: int) -> None:
    names = reverse_names(MANY, seed=8)
    with nibbled([]) as changed, Workplace(OTHER) as written:
        signed.fill(ADDRESS, [(name, f"customer-{number}.{FORWARD}") for number, name in enumerate(names)])
        command = set_up(written, names, tables="")

        def turn(place: Workplace) -> tuple[float, float, float]:
            if place.server:
                place.server.send_signal(signal.SIGTERM)
                place.server.wait()
            return place.start(command, question(names[-1], PTR), pinned=False), place.mebibytes(), place.mebibytes("VmRSS")

        turns = [[turn(place) for place in (written, changed)] for _ in range(rounds)]
        if not all(f"customer-{MANY - 1}".encode() in ask(question(names[-1], PTR), address=place.address) for place in (written, changed)):
            raise SystemExit("a record is missing after the start")
        size = (changed.path / "state/changes.db").stat().st_size / 2**20
    print()
    table([f"Start with {MANY:,} records", "In the zone file", "As changes", "Ratio"],
          [[what, *(form.format(median(one[side][at] for one in turns)) for side in (0, 1)), f"{median(b[at] / a[at] for a, b in turns):.2f}"]
           for at, (what, form) in enumerate((("Time", "{:.2f} s"), ("Peak memory", "{:.0f} MiB"), ("Memory afterwards", "{:.0f} MiB")))])
    print(f"\nThe store of those changes, with their history, has {size:.0f} MiB.")


def run(options: Namespace) -> None:
    rates(options.rounds)
    cost(options.rounds)
    lag()
    answers(options.rounds)
    start(options.rounds)
