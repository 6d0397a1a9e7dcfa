"""Sets up each server for the same two zones. Each function returns the command that starts it."""
from .harness import ADDRESS, APEX, FORWARD, REVERSE, Workplace

HOST, PORT = ADDRESS


def static_zone(names: list[str]) -> str:
    return APEX + "".join(f"{name}. PTR customer-{number}.{FORWARD}.\n" for number, name in enumerate(names))


def nibbled(place: Workplace, reverse_file: str = "apex.zone", server: str = "", tables: str = "",
            algorithm: str = "ECDSAP256SHA256", reverse_keys: str = "") -> list[str]:
    place.write("nibbled.toml", f"""
        [server]
        listen = ["{HOST}:{place.address[1]}"]
        {server}
        [[zone]]
        name = "{REVERSE}"
        file = "{reverse_file}"
        {reverse_keys}
        [[zone]]
        name = "{FORWARD}"
        file = "apex.zone"
        [[pool]]
        prefix = "2001:db8::/32"
        name = "{{hex}}.{FORWARD}"
        {tables}""")
    place.run("nibbled", "keys", "generate", "--algorithm", algorithm)
    return ["nibbled", "serve"]


def _knot(place: Workplace, *sections: str) -> list[str]:
    place.write("knot.conf", "\n".join([
        "server:", f"  listen: {HOST}@{PORT}", f"  rundir: {place.path}", "  udp-workers: 1",
        "database:", f"  storage: {place.path}", *sections, ""]))
    return ["knotd", "--config", "knot.conf"]


def knot_online(place: Workplace, reverse_file: str = "apex.zone") -> list[str]:
    modules = ["mod-synthrecord:", "  - id: ptr", "    type: reverse", "    network: 2001:db8::/32", f"    origin: {FORWARD}",
               "  - id: aaaa", "    type: forward", "    network: 2001:db8::/32"]
    zones = [f"  - domain: {zone}\n    file: {place.path}/{file}\n    module: [mod-synthrecord/{rule}, mod-onlinesign]"
             for zone, file, rule in ((REVERSE, reverse_file, "ptr"), (FORWARD, "apex.zone", "aaaa"))]
    return _knot(place, *modules, "zone:", *zones)


def knot_presigned(place: Workplace) -> list[str]:
    """Signs static.zone as it loads, and writes nothing back."""
    return _knot(place, "zone:", f"  - domain: {REVERSE}", f"    file: {place.path}/static.zone", "    dnssec-signing: on",
                 "    zonefile-sync: -1", "    journal-content: none")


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
