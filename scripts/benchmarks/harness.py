"""A server on one CPU, and clients on the other."""
import os
import random
import re
import socket
import string
import struct
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

ADDRESS = ("127.0.0.1", 5391)
REVERSE, FORWARD = "8.b.d.0.1.0.0.2.ip6.arpa", "user.example.net"
APEX = "$TTL 3600\n@ SOA ns.example. admin.example. 1 7200 3600 1209600 600\n@ NS ns.example.\n"
A, SOA, PTR, AAAA = 1, 6, 12, 28


def cpus() -> list[int]:
    return sorted(os.sched_getaffinity(0))


@contextmanager
def on_the_clients_cpu() -> Iterator[None]:
    everywhere = cpus()
    os.sched_setaffinity(0, everywhere[1:2])
    try:
        yield
    finally:
        os.sched_setaffinity(0, everywhere)


def reverse_names(count: int, seed: int, digits: int = 24) -> list[str]:
    """Random names this many labels below the /32."""
    generator = random.Random(seed)
    return [".".join(f"{generator.getrandbits(4 * digits):0{digits}x}") + f".{REVERSE}" for _ in range(count)]


def junk_names(count: int, seed: int) -> list[str]:
    """Twelve random letters and digits under the pool's domain."""
    generator = random.Random(seed)
    return [f"{''.join(generator.choices(string.ascii_lowercase + string.digits, k=12))}.{FORWARD}" for _ in range(count)]


def wire_name(name: str) -> bytes:
    return b"".join(bytes([len(label)]) + label.encode() for label in name.split(".")) + b"\0"


def question(name: str, kind: int, identifier: int = 0, cookie: bytes = b"", flags: int = 0) -> bytes:
    """A query with DO set."""
    option = struct.pack("!HH", 10, len(cookie)) + cookie if cookie else b""
    return (struct.pack("!6H", identifier, flags, 1, 0, 0, 1) + wire_name(name) + struct.pack("!HH", kind, 1)
            + struct.pack("!xHHIH", 41, 1232, 0x8000, len(option)) + option)


def ask(query: bytes, patience: float = 1.0, address: tuple[str, int] = ADDRESS) -> bytes | None:
    with socket.socket(type=socket.SOCK_DGRAM) as client:
        client.settimeout(patience)
        client.connect(address)
        try:
            client.send(query)
            return client.recv(4096)
        except OSError:
            return None


def is_signed_answer(reply: bytes | None) -> bool:
    """NOERROR, not truncated, and a record with its signature."""
    return reply is not None and reply[2] & 2 == 0 and reply[3] & 15 == 0 and reply[7] == 2


class Workplace:
    """A temporary folder, and the one server that runs in it."""

    def __init__(self, address: tuple[str, int] = ADDRESS):
        self.address = address

    def __enter__(self) -> "Workplace":
        self._temporary = tempfile.TemporaryDirectory()
        self.path = Path(self._temporary.name)
        self.server: subprocess.Popen | None = None
        self.write("apex.zone", APEX)
        return self

    def __exit__(self, *_) -> None:
        if self.server:
            self.server.kill()
            self.server.wait()
        self._temporary.cleanup()

    def write(self, name: str, text: str) -> None:
        (self.path / "staged").write_text(text)
        (self.path / "staged").rename(self.path / name)

    def run(self, *command: str) -> str:
        return subprocess.run(command, cwd=self.path, check=True, capture_output=True, text=True).stdout

    def start(self, command: list[str], probe: bytes, pinned: bool = True, is_ready: Callable[[bytes | None], bool] = is_signed_answer) -> float:
        """Returns the seconds until `probe` gets an answer that `is_ready` accepts."""
        pin = ["taskset", "-c", str(cpus()[0])] if pinned else []
        began = time.monotonic()
        with (self.path / "log").open("w") as log:
            self.server = subprocess.Popen(pin + command, cwd=self.path, stdout=log, stderr=log)
        while not is_ready(ask(probe, 0.1, self.address)):
            if self.server.poll() is not None or time.monotonic() - began > 900:
                raise SystemExit(f"{command[0]} did not start:\n{(self.path / 'log').read_text()}")
            time.sleep(0.005)
        return time.monotonic() - began

    def wait_for_log(self, text: str, times: int = 1) -> None:
        deadline = time.monotonic() + 120
        while (log := (self.path / "log").read_text()).count(text) < times:
            if time.monotonic() > deadline:
                raise SystemExit(f"no {text!r} in the log:\n{log}")
            time.sleep(0.005)

    def mebibytes(self, field: str = "VmHWM") -> float:
        return int(re.search(rf"{field}:\s*(\d+)", Path(f"/proc/{self.server.pid}/status").read_text())[1]) / 1024

    def cpu_seconds(self) -> float:
        """Linux's clock for another process, which counts threads that have ended too."""
        return time.clock_gettime(~self.server.pid << 3 | 2)

    def load(self, questions: Iterable[str] | None, *options: object) -> subprocess.Popen:
        """Starts dnsperf with DO set, on these questions or the last ones. `options` must bound the run."""
        if questions is not None:
            self.write("questions", "".join(f"{line}\n" for line in questions))
        command = ["taskset", "-c", cpus()[1], "dnsperf", "-s", self.address[0], "-p", self.address[1], "-D", "-d", "questions", *options]
        with (self.path / "report").open("w") as report:
            return subprocess.Popen(list(map(str, command)), cwd=self.path, stdout=report, stderr=subprocess.DEVNULL)

    def result(self, load: subprocess.Popen) -> "Load":
        load.wait()
        report = (self.path / "report").read_text()
        labels = ("Queries sent:", "Queries completed:", "Queries per second:", ", response")
        codes = set(re.findall(r"([A-Z]+) \d+ \(", report))
        return Load(*(float(re.search(rf"{label} +([0-9.]+)", report)[1]) for label in labels), codes)


@dataclass
class Load:
    sent: float
    answered: float
    rate: float
    response_octets: float
    codes: set[str]

    def all_signed(self) -> "Load":
        if self.response_octets < 250 or self.answered < 0.999 * self.sent or self.codes - {"NOERROR", "NXDOMAIN"}:
            raise SystemExit(f"not every question got a signed answer: {self}")
        return self


def table(header: list[str], rows: list[list[str]]) -> None:
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(row) + " |", flush=True)
