"""Start-up time and peak memory, with default settings and both CPUs."""
import signal
import time
from argparse import Namespace

from . import servers
from .harness import PTR, SOA, Workplace, question, reverse_names, table


def reload_seconds(place: Workplace) -> float:
    began = time.monotonic()
    place.server.send_signal(signal.SIGHUP)
    while "reloaded" not in (log := (place.path / "log").read_text()):
        if time.monotonic() - began > 120:
            raise SystemExit(f"nibbled did not reload:\n{log}")
        time.sleep(0.005)
    return time.monotonic() - began


def records(_: Namespace) -> None:
    rows = []
    for count in (100_000, 300_000, 1_000_000):
        names = reverse_names(count, seed=count)
        zone, row = servers.static_zone(names), [f"{count:,}"]
        for setup in (servers.nibbled, servers.knot_online):
            with Workplace() as place:
                place.write("static.zone", zone)
                seconds = place.start(setup(place, "static.zone"), question(names[-1], PTR), pinned=False)
                row.append(f"{seconds:.2f} s, {place.mebibytes():,.0f} MiB")
                if setup is servers.nibbled:
                    row.append(f"{reload_seconds(place):.2f} s, {place.mebibytes():,.0f} MiB")
        rows.append(row)
    table(["Static PTR records", "nibbled starts", "nibbled reloads", "Knot DNS starts"], rows)


def zones(_: Namespace) -> None:
    count = 10_000
    tables = "".join(f'[[zone]]\nname = "3fff:0:{n:x}::/48"\nfile = "{n}.zone"\n'
                     f'[[pool]]\nprefix = "3fff:0:{n:x}::/48"\nname = "c{n}-{{host}}.user.example.net"\n' for n in range(count))
    with Workplace() as place:
        for number in range(count):
            place.write(f"{number}.zone", servers.static_zone([]))
        last = ".".join(reversed(f"3fff0000{count - 1:04x}")) + ".ip6.arpa"
        seconds = place.start(servers.nibbled(place, tables=tables), question(last, SOA), pinned=False)
        print(f"{count:,} signed zones, each with its own file, key and pool: {seconds:.2f} s, {place.mebibytes():.0f} MiB")
