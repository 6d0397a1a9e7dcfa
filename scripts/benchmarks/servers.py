"""Sets up each server for the same two zones. Each function returns the command that starts it."""
from .harness import ADDRESS, APEX, FORWARD, REVERSE, Workplace, reverse_names

HOST, PORT = ADDRESS
POPULAR = reverse_names(1000, seed=1)


def static_zone(names: list[str]) -> str:
    return APEX + "".join(f"{name}. PTR customer-{number}.{FORWARD}.\n" for number, name in enumerate(names))


def nibbled(place: Workplace, reverse_file: str = "apex.zone", server: str = "", tables: str = "",
            algorithm: str = "ECDSAP256SHA256", reverse_keys: str = "", denial: str = "white-lies") -> list[str]:
    place.write("nibbled.toml", f"""
        [server]
        listen = ["{place.address[0]}:{place.address[1]}"]
        {server}
        [[zone]]
        name = "{REVERSE}"
        file = "{reverse_file}"
        denial = "{denial}"
        {reverse_keys}
        [[zone]]
        name = "{FORWARD}"
        file = "apex.zone"
        denial = "{denial}"
        [[pool]]
        prefix = "2001:db8::/32"
        name = "{{hex}}.{FORWARD}"
        {tables}""")
    place.run("nibbled", "keys", "generate", "--algorithm", algorithm)
    return ["nibbled", "serve"]


def one_worker(place: Workplace, denial: str = "white-lies") -> list[str]:
    return nibbled(place, server="workers = 1", denial=denial)


def _knot(place: Workplace, workers: int, rate_limit: int | None, *sections: str) -> list[str]:
    limiter = ["mod-rrl:", "  - id: all", f"    rate-limit: {rate_limit}", "    slip: 2",
               "template:", "  - id: default", "    global-module: mod-rrl/all"] if rate_limit else []
    place.write("knot.conf", "\n".join([
        "server:", f"  listen: {HOST}@{place.address[1]}", f"  rundir: {place.path}", f"  udp-workers: {workers}", f"  tcp-workers: {workers}",
        "database:", f"  storage: {place.path}", *limiter, *sections, ""]))
    return ["knotd", "--config", "knot.conf"]


def knot_online(place: Workplace, reverse_file: str = "apex.zone", workers: int = 1, rate_limit: int | None = None) -> list[str]:
    modules = ["mod-synthrecord:", "  - id: ptr", "    type: reverse", "    network: 2001:db8::/32", f"    origin: {FORWARD}",
               "  - id: aaaa", "    type: forward", "    network: 2001:db8::/32"]
    zones = [f"  - domain: {zone}\n    file: {place.path}/{file}\n    module: [mod-synthrecord/{rule}, mod-onlinesign]"
             for zone, file, rule in ((REVERSE, reverse_file, "ptr"), (FORWARD, "apex.zone", "aaaa"))]
    return _knot(place, workers, rate_limit, *modules, "zone:", *zones)


def knot_presigned(place: Workplace, workers: int = 1, rate_limit: int | None = None) -> list[str]:
    """Signs a zone of the popular names as it loads, and writes nothing back."""
    place.write("static.zone", static_zone(POPULAR))
    return _knot(place, workers, rate_limit, "zone:", f"  - domain: {REVERSE}", f"    file: {place.path}/static.zone",
                 "    dnssec-signing: on", "    zonefile-sync: -1", "    journal-content: none")


def knot_primary(place: Workplace, zones: list[str]) -> list[str]:
    """Serves the files `ZONE.zone` unsigned, and lets loopback transfer them."""
    tables = [f"  - domain: {zone}\n    file: {place.path}/{zone}.zone\n    acl: local\n    journal-content: none" for zone in zones]
    return _knot(place, 1, None, "acl:", "  - id: local", "    address: 127.0.0.0/8", "    action: transfer", "zone:", *tables)


def powerdns(place: Workplace) -> list[str]:
    scripts = {REVERSE: f"PTR \"createReverse6('%33%.{FORWARD}')\"", FORWARD: 'AAAA "createForward6()"'}
    for zone, script in scripts.items():
        place.write(zone, f"{APEX}* LUA {script}\n")
    place.write("zones.conf", "".join(f'zone "{zone}" {{ type native; file "{place.path / zone}"; }};\n' for zone in scripts))
    settings = {"local-address": f"{HOST}:{PORT}", "socket-dir": place.path, "security-poll-suffix": "", "launch": "bind",
                "bind-config": place.path / "zones.conf", "bind-dnssec-db": place.path / "dnssec.db",
                "enable-lua-records": "shared", "distributor-threads": 1}
    place.write("pdns.conf", "".join(f"{key}={value}\n" for key, value in settings.items()))
    place.run("pdnsutil", "--config-dir=.", "create-bind-db", "dnssec.db")
    place.run("pdnsutil", "--config-dir=.", "secure-zone", *scripts)
    return ["pdns_server", "--config-dir=."]
