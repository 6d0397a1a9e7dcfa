"""Start-up time and peak memory, with default settings and both CPUs."""
import signal
import time
from argparse import Namespace

from . import servers
from .harness import PTR, SOA, Workplace, question, reverse_names, table


def reload_seconds(place: Workplace, changed: str) -> float:
    """A reload after a blank line has been added to one file."""
    with (place.path / changed).open("a") as file:
        file.write("\n")
    began, before = time.monotonic(), (place.path / "log").read_text().count("reloaded")
    place.server.send_signal(signal.SIGHUP)
    place.wait_for_log("reloaded", before + 1)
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
                    unchanged = reload_seconds(place, "nibbled.toml")
                    row += [f"{reload_seconds(place, 'static.zone'):.2f} s, {place.mebibytes():,.0f} MiB", f"{unchanged:.2f} s"]
        rows.append(row)
    table(["Static PTR records", "nibbled starts", "Reloads it", "Reloads another file", "Knot DNS starts"], rows)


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
