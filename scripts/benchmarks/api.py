"""The HTTP API: PATCHes beside PowerDNS's, the cost of reading, and DNS answers during a flood of requests."""
import http.client
import ipaddress
import itertools
import json
import socket
import subprocess
import time
from argparse import Namespace
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from statistics import median

from . import servers
from .harness import ADDRESS, PTR, REVERSE, SOA, Workplace, ask, cpus, question, reverse_names, table

RECORDS, MANY, SECONDS, TOKEN = 100_000, 1_000_000, 3, "the-token-of-the-benchmark"
OTHER = (ADDRESS[0], ADDRESS[1] + 1)
ZONE = f"/api/v1/servers/localhost/zones/{REVERSE}."
hosts = (f"vps-{number}.example." for number in itertools.count())


def http_address(place: Workplace) -> tuple[str, int]:
    return place.address[0], place.address[1] + 10


@contextmanager
def nibbled(names: list[str], address: tuple[str, int] = ADDRESS, pinned: bool = False) -> Iterator[Workplace]:
    with Workplace(address) as place:
        place.write("static.zone", servers.static_zone(names))
        place.write("token", TOKEN)
        tables = (f'[changes]\nhttp = "{address[0]}:{http_address(place)[1]}"\n'
                  f'[[client]]\nname = "bench"\ntoken_file = "token"\nallow = ["{REVERSE}"]\nmax_rate = 1000000\n')
        place.start(servers.nibbled(place, "static.zone", "workers = 1" * pinned, tables), question(REVERSE, SOA), pinned)
        yield place


@contextmanager
def powerdns(names: list[str]) -> Iterator[Workplace]:
    with Workplace(OTHER) as place:
        place.write("static.zone", servers.static_zone(names))
        settings = {"local-address": f"{OTHER[0]}:{OTHER[1]}", "socket-dir": place.path, "security-poll-suffix": "", "launch": "gsqlite3",
                    "gsqlite3-database": place.path / "zones.db", "gsqlite3-dnssec": "yes", "api": "yes", "api-key": TOKEN,
                    "webserver-address": OTHER[0], "webserver-port": http_address(place)[1], "webserver-loglevel": "none"}
        place.write("pdns.conf", "".join(f"{key}={value}\n" for key, value in settings.items()))
        place.run("sqlite3", "zones.db", ".read /usr/share/pdns-backend-sqlite3/schema/schema.sqlite3.sql")
        for command in (["load-zone", REVERSE, "static.zone"], ["secure-zone", REVERSE], ["set-meta", REVERSE, "API-RECTIFY", "0"]):
            place.run("pdnsutil", "--config-dir=.", *command)
        place.start(["pdns_server", "--config-dir=."], question(REVERSE, SOA), pinned=False)
        yield place


def request(method: str, path: str, body: object = None, closes: bool = False) -> bytes:
    text = "" if body is None else json.dumps(body)
    return (f"{method} {path} HTTP/1.1\r\nHost: bench\r\nX-API-Key: {TOKEN}\r\nContent-Length: {len(text)}\r\n"
            + "Connection: close\r\n" * closes + f"\r\n{text}").encode()


def patch(name: str, host: str) -> bytes:
    rrset = {"name": f"{name}.", "type": "PTR", "ttl": 300, "changetype": "REPLACE", "records": [{"content": host, "disabled": False}]}
    return request("PATCH", ZONE, {"rrsets": [rrset]}, closes=True)


def send(place: Workplace, requests: list[bytes], status: bytes, seconds: float) -> int:
    """One after another, each on a new connection, since PowerDNS closes every one. Returns how many it sent in the time."""
    end = time.monotonic() + seconds
    for count, one in enumerate(requests, 1):
        with socket.create_connection(http_address(place)) as connection:
            connection.sendall(one)
            reply = b"".join(iter(lambda: connection.recv(65536), b""))
        if reply[9:12] != status:
            raise SystemExit(f"a request got {reply[:300]!r}")
        if time.monotonic() > end:
            break
    return count


def patch_rates(rounds: int) -> None:
    names = reverse_names(RECORDS, seed=9)
    turn_of = itertools.cycle(names)
    with nibbled(names) as ours, powerdns(names) as theirs:
        def rate(place: Workplace) -> float:
            requests = [patch(next(turn_of), next(hosts)) for _ in range(20_000)]
            began = time.monotonic()
            return send(place, requests, b"204", SECONDS) / (time.monotonic() - began)

        def rate_of_many(clients: int = 8) -> float:
            shares = [[patch(next(turn_of), next(hosts)) for _ in range(5000)] for _ in range(clients)]
            began = time.monotonic()
            with ThreadPoolExecutor(clients) as pool:
                return sum(pool.map(lambda share: send(ours, share, b"204", SECONDS), shares)) / (time.monotonic() - began)

        turns = [(rate(ours), rate(theirs), rate_of_many()) for _ in range(rounds)]
        for place in (ours, theirs):
            send(place, [patch(names[0], "last.example.")], b"204", 1)
            if b"\4last" not in (ask(question(names[0], PTR), address=place.address) or b""):
                raise SystemExit("a changed record is not served")
    alone, other, many = (median(side) for side in zip(*turns))
    table(["PATCHes a second", "nibbled", "PowerDNS", "Against PowerDNS"],
          [["One client", f"{alone:,.0f}", f"{other:,.0f}", f"{median(a / b for a, b, _ in turns):.1f}×"], ["Eight clients", f"{many:,.0f}", "", ""]])


def address_of(name: str) -> str:
    return str(ipaddress.IPv6Address(int("".join(reversed(name.split(".")[:32])), 16)))


def reads(rounds: int) -> None:
    sizes = {count: reverse_names(count, seed=10) for count in (10_000, MANY)}
    with nibbled(sizes[10_000]) as small, nibbled(sizes[MANY], OTHER) as large:
        def turn(place: Workplace, names: list[str]) -> float:
            requests = [request("GET", f"/v1/addresses/{address_of(name)}", closes=True) for name in names[::len(names) // 2000]]
            began = time.monotonic()
            return 1e6 / send(place, requests, b"200", 60) * (time.monotonic() - began)

        turns = [[turn(place, names) for place, names in zip((small, large), sizes.values())] for _ in range(rounds)]
        print()
        table(["In a zone of", *(f"{count:,} records" for count in sizes), "Ratio"],
              [["Reading one address", *(f"{median(side):.0f} µs" for side in zip(*turns)), f"{median(b / a for a, b in turns):.2f}"]])

        # This resets the peak to what the server holds now.
        with open(f"/proc/{large.server.pid}/clear_refs", "w") as control:
            control.write("5")
        before, began, client = large.mebibytes("VmRSS"), time.monotonic(), http.client.HTTPConnection(*http_address(large))
        client.request("GET", ZONE, headers={"X-API-Key": TOKEN})
        text = client.getresponse().read()
        seconds, more = time.monotonic() - began, large.mebibytes() - before
    if len(json.loads(text)["rrsets"]) != MANY + 2:
        raise SystemExit("the zone is not whole")
    print(f"\nReading the zone of {MANY:,} records, {len(text) / 2**20:.0f} MiB of JSON, took {seconds:.1f} s and {more:.1f} MiB more memory.")


def flood(rounds: int) -> None:
    with nibbled(reverse_names(RECORDS, seed=11), pinned=True) as place:
        def rate(seed: int, path: str | None, token: str) -> float:
            command = ["taskset", "-c", str(cpus()[1]), "wrk", "-t1", "-c200", f"-d{SECONDS + 3}s", "-H", f"X-API-Key: {token}",
                       "http://%s:%d" % http_address(place) + (path or "")]
            questions = [f"{name} PTR" for name in reverse_names(200_000, seed)]
            wrk = path and subprocess.Popen(command, stdout=subprocess.DEVNULL)
            result = place.result(place.load(questions, "-l", SECONDS, "-c", 4, "-q", 100)).all_signed().rate
            if wrk and wrk.wait():
                raise SystemExit("wrk failed")
            return result

        floods = {"None": (None, ""), "Wrong tokens": (ZONE, "wrong"), "Reads of the whole zone": (ZONE, TOKEN)}
        seeds = itertools.count(200)
        turns = [[rate(next(seeds), *one) for one in floods.values()] for _ in range(rounds)]
    print()
    table(["Flood on the HTTP port", "Signed answers a second", "Share"],
          [[what, f"{median(one[at] for one in turns):,.0f}", f"{median(one[at] / one[0] for one in turns):.0%}"] for at, what in enumerate(floods)])


def run(options: Namespace) -> None:
    patch_rates(options.rounds)
    reads(options.rounds)
    flood(options.rounds)
