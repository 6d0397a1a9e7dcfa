"""What reaches the server through real resolvers, which start from a private root.

They find servers only on port 53, so all run in a network namespace that has nothing but loopback.
"""
import os
import re
import subprocess
import sys
import urllib.request
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from statistics import median

from . import servers, speed
from .harness import A, AAAA, APEX, FORWARD, PTR, REVERSE, SOA, Workplace, ask, junk_names, question, reverse_names, table

ROOT, NODE, RESOLVER = ("127.0.0.2", 53), ("127.0.0.3", 53), ("127.0.0.1", 53)
METRICS = "127.0.0.3:9153"
COUNTED = 1000
RD, AD = 0x0100, 0x20
Resolver = Callable[[Workplace, str], list[str]]


def unbound(place: Workplace, ds: str) -> list[str]:
    settings = {"interface": RESOLVER[0], "directory": place.path, "chroot": '""', "username": '""', "pidfile": '""',
                "use-syslog": "no", "do-ip6": "no", "do-not-query-localhost": "no", "root-hints": "hints",
                "trust-anchor": f'". DS {ds}"', "local-zone": f"{REVERSE}. nodefault"}
    place.write("unbound.conf", "server:\n" + "".join(f"  {key}: {value}\n" for key, value in settings.items()))
    return ["unbound", "-d", "-c", "unbound.conf"]


def powerdns(place: Workplace, ds: str) -> list[str]:
    place.write("root.lua", f'clearTA()\naddTA(".", "{ds}")\n')
    return ["pdns_recursor", "--config-dir=.", "--socket-dir=.", f"--local-address={RESOLVER[0]}", "--dont-query=",
            "--hint-file=hints", "--lua-config-file=root.lua", "--dnssec=validate", "--security-poll-suffix=", "--threads=1"]


def bind(place: Workplace, ds: str) -> list[str]:
    numbers, digest = ds.rsplit(" ", 1)
    place.write("named.conf", f"""
        controls {{ }};
        trust-anchors {{ . static-ds {numbers} "{digest}"; }};
        zone . {{ type hint; file "hints"; }};
        options {{ directory "{place.path}"; listen-on {{ {RESOLVER[0]}; }}; dnssec-validation yes;
            disable-empty-zone "{REVERSE}"; pid-file none; session-keyfile none; }};""")
    return ["named", "-4", "-g", "-c", str(place.path / "named.conf")]


def knot(place: Workplace, ds: str) -> list[str]:
    place.write("kresd.conf", f"""
        net.ipv6 = false
        net.listen("{RESOLVER[0]}")
        option("ALLOW_LOCAL", true)
        modules.unload("detect_time_skew")
        modules.load("hints")
        hints.root_file("hints")
        trust_anchors.remove(".")
        trust_anchors.add(". DS {ds}")
        policy.add(policy.suffix(policy.PASS, policy.todnames({{"{REVERSE}"}})))""")
    return ["kresd", "--noninteractive", "--config=kresd.conf", "."]


RESOLVERS: dict[str, Resolver] = {"Unbound": unbound, "PowerDNS Recursor": powerdns, "BIND": bind, "Knot Resolver": knot}


@contextmanager
def internet(denial: str, resolver: Resolver) -> Iterator[None]:
    with Workplace(NODE) as node, Workplace(ROOT) as root, Workplace(RESOLVER) as cache:
        node.start(servers.nibbled(node, server=f'metrics = "{METRICS}"', denial=denial), question(REVERSE, SOA))
        hints = f". 3600 NS root.\nroot. 3600 A {ROOT[0]}\n"
        cuts = "".join(f"{zone}. NS ns.example.\n" for zone in (REVERSE, FORWARD)) + node.run("nibbled", "keys", "ds")
        root.write("root.zone", f"{APEX.replace('@ NS ns.example.', hints)}ns.example. A {NODE[0]}\n{cuts}")
        root.write("nibbled.toml", f'[server]\nlisten = ["{ROOT[0]}:53"]\n[[zone]]\nname = "."\nfile = "root.zone"\n')
        root.run("nibbled", "keys", "generate")
        root.start(["nibbled", "serve"], question("root", A))
        cache.write("hints", hints)
        cache.start(resolver(cache, root.run("nibbled", "keys", "ds").split("DS")[1].strip()),
                    question(FORWARD, SOA, flags=RD), pinned=False)
        yield


def counter(pattern: str) -> int:
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(f"http://{METRICS}/metrics") as page:
        return sum(map(int, re.findall(rf"^{pattern}.* (\d+)$", page.read().decode(), re.MULTILINE)))


def cost(names: list[str], kind: int, pattern: str) -> float:
    """How much a counter of the node grows for each of the last names. The others warm the resolver up."""
    for number, name in enumerate(names):
        if number == len(names) - COUNTED:
            before = counter(pattern)
        reply = ask(question(name, kind, flags=RD), 10, RESOLVER)
        if reply is None or not reply[3] & AD or (reply[7] > 0) != (kind != A):
            raise SystemExit(f"{name} was not validated: {reply}")
    return (counter(pattern) - before) / COUNTED


def measure(rate: float) -> None:
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    pointers, junk = reverse_names(1 + COUNTED, seed=10), junk_names(500 + COUNTED, seed=11)
    hosts = [f"{''.join(reversed(name.split('.')[:32]))}.{FORWARD}" for name in pointers]
    made, rows = 'nibbled_signatures_total{result="made"', []
    for name, resolver in RESOLVERS.items():
        with internet("white-lies", resolver):
            reverse, forward = cost(pointers, PTR, made), cost(hosts, AAAA, made)
            passed_on = [cost(junk, A, "nibbled_queries_total")]
        with internet("wide", resolver):
            passed_on.append(cost(junk, A, "nibbled_queries_total"))
        rows.append([name, f"{reverse:.1f}", f"{forward:.1f}", f"{rate / (reverse + forward):,.0f}",
                     *(f"{share:.1%}" for share in passed_on)])
    table(["Resolver", "Signatures for a PTR", "For its AAAA", "Addresses a second", "Junk passed on, white lies", "Wide"], rows)


def run(options: Namespace) -> None:
    questions = [f"{name} PTR" for name in reverse_names(speed.NEW_NAMES, seed=2)]
    rate = median(speed.measure(servers.one_worker, questions)[0] for _ in range(options.rounds))
    print(f"One core makes {rate:,.0f} answers with a fresh signature each second.\n", flush=True)
    namespace = ["unshare", "--net"] + ["--map-root-user"] * (os.geteuid() != 0)
    subprocess.run([*namespace, sys.executable, "-B", "-m", __name__, str(rate)], cwd=Path(__file__).parent.parent, check=True)


if __name__ == "__main__":
    measure(float(sys.argv[1]))
