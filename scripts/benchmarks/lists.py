"""Whether the cost of customer lists follows their size."""
import ipaddress
import subprocess
import time
from argparse import Namespace
from statistics import median

from . import servers
from .customers import HEADER, networks, prefix_rows, template
from .harness import FORWARD, PTR, SOA, Workplace, question, table
from .scale import reload_seconds

ZONE = '[[zone]]\nname = "{}"\nfile = "apex.zone"\n'
LIST = '[[customers]]\nfile = "{}"\n'


def checked(place: Workplace, config: str) -> tuple[float, float, str]:
    """The seconds and the peak MiB of `nibbled check`, and what it said."""
    place.write("nibbled.toml", config)
    began = time.monotonic()
    # A child's peak memory starts at its parent's, so a small parent measures it.
    command = ["time", "--quiet", "--format", "%M", "--output", "peak", "nibbled", "check"]
    said = subprocess.run(command, cwd=place.path, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True).stdout
    return time.monotonic() - began, int((place.path / "peak").read_text()) / 1024, said


def ranges(count: int) -> float:
    """Each range runs from .5 to .250 of a /24, and so is made of eleven prefixes."""
    zones = "".join(ZONE.format(zone) + "dnssec = false\n" for zone in ("10.0.0.0/8", FORWARD))
    pools = "".join(f'[[pool]]\nrange = "10.{n >> 8}.{n & 255}.5-10.{n >> 8}.{n & 255}.250"\nname = "{{hex}}.{FORWARD}"\n' for n in range(count))
    with Workplace() as place:
        runs = [checked(place, zones + pools) for _ in range(5)]
    if not runs[0][2].startswith("ok:"):
        raise SystemExit(runs[0][2])
    return median(seconds for seconds, *_ in runs)


def many_lists(count: int) -> float:
    tables = "".join(ZONE.format(f"3fff:0:{n:x}::/48") + LIST.format(f"{n}.csv") for n in range(count))
    with Workplace() as place:
        for number in range(count):
            place.write(f"{number}.csv", f"address,name\n3fff:0:{number:x}::25,mail.c{number}.example\n")
        place.start(servers.nibbled(place, tables=tables), question(ipaddress.ip_address("3fff::25").reverse_pointer, PTR), pinned=False)
        return place.mebibytes()


def small_reload(rows: str) -> str:
    """The small list has a row of each kind, in the same zones as the large one."""
    small = f"{HEADER}a,2001:db8::25,,mail.{FORWARD},\nb,,2001:db8:0:100::/60,{{host}}.b.{FORWARD},\nc,,2001:db8:0:110::/60,,ns.c.example\n"
    with Workplace() as place:
        place.write("large.csv", HEADER + rows)
        place.write("small.csv", small)
        command = servers.nibbled(place, tables=LIST.format("large.csv") + LIST.format("small.csv"))
        start = place.start(command, question(FORWARD, SOA), pinned=False)
        reload = max(reload_seconds(place, "small.csv") for _ in range(3))
    return f"{reload:.2f} s, or {reload / start:.0%} of a start of {start:.2f} s"


def too_many_names() -> str:
    """Each row delegates a /25, which takes 128 aliases."""
    rows = "".join(f"{ipaddress.IPv4Address((10 << 24) + (n << 7))}/25,ns.example\n" for n in range(200_000))
    with Workplace() as place:
        place.write("list.csv", "prefix,ns\n" + rows)
        seconds, mebibytes, said = checked(place, ZONE.format("10.0.0.0/7") + "dnssec = false\n" + LIST.format("list.csv"))
    if "at most 20000000 names" not in said:
        raise SystemExit(said)
    return f"{seconds:.2f} s, {mebibytes:.0f} MiB"


def run(_: Namespace) -> None:
    refusal, starts = too_many_names(), networks(300_000)
    large = {"addresses": "".join(f"{n},{ipaddress.IPv6Address(start + 0x25)},,mail{n}.{FORWARD},\n" for n, start in enumerate(starts)),
             "named prefixes": prefix_rows(starts, lambda number: f"{template(number)},"),
             "delegations": prefix_rows(starts, lambda number: f",ns1.c{number}.example ns2.c{number}.example")}
    table(["Work", "Cost"], [
        *([f"`check` of {count:,} IPv4 ranges with `{{hex}}`", f"{ranges(count):.2f} s"] for count in (2000, 20_000)),
        ["A server with 5,000 signed zones, each with a list of one row", f"{many_lists(5000):.0f} MiB"],
        *([f"Reload of a small list beside one of 300,000 {kind}", small_reload(rows)] for kind, rows in large.items()),
        ["Refusing a list that gives more than 20,000,000 names", refusal]])
