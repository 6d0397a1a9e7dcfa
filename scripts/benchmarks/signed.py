"""A client that sends signed UPDATEs. They are made beforehand, so that it takes little of the CPU."""
import base64
import hmac
import socket
import struct
import time
from collections.abc import Iterable

from .harness import PTR, REVERSE, SOA, wire_name

KEY, SECRET = "bench", base64.b64encode(bytes(range(32))).decode()
TSIG, ANY = 250, 255


def record(name: str, kind: int, data: bytes, klass: int = 1, ttl: int = 300) -> bytes:
    return wire_name(name) + struct.pack("!HHIH", kind, klass, ttl, len(data)) + data


def replacement(pointers: Iterable[tuple[str, str]], identifier: int = 0) -> bytes:
    """An UPDATE that replaces the PTR record of each name, as a DHCP server does."""
    records = [part for name, host in pointers for part in (record(name, PTR, b"", ANY, 0), record(name, PTR, wire_name(host)))]
    return struct.pack("!6H", identifier, 5 << 11, 1, 0, len(records), 0) + wire_name(REVERSE) + struct.pack("!HH", SOA, 1) + b"".join(records)


def sign(message: bytes) -> bytes:
    """RFC 8945, with HMAC-SHA256."""
    timers = wire_name("hmac-sha256") + int(time.time()).to_bytes(6, "big") + struct.pack("!H", 300)
    mac = hmac.digest(base64.b64decode(SECRET), message + wire_name(KEY) + struct.pack("!HI", ANY, 0) + timers + bytes(4), "sha256")
    data = timers + struct.pack("!H", len(mac)) + mac + message[:2] + bytes(4)
    return message[:10] + b"\0\1" + message[12:] + record(KEY, TSIG, data, ANY, 0)


def check(reply: bytes) -> None:
    if reply[3] & 15:
        raise SystemExit(f"an UPDATE got the response code {reply[3] & 15}")


def connect(address: tuple[str, int]) -> socket.socket:
    client = socket.socket(type=socket.SOCK_DGRAM)
    client.settimeout(30)
    client.connect(address)
    return client


def rate(address: tuple[str, int], messages: list[bytes], in_flight: int, seconds: float) -> float:
    """Acknowledged changes a second over UDP, for this long or until the messages run out."""
    with connect(address) as client:
        began, sent, done = time.monotonic(), 0, 0
        while True:
            while sent < min(done + in_flight, len(messages)) and time.monotonic() < began + seconds:
                client.send(messages[sent])
                sent += 1
            if done == sent:
                return done / (time.monotonic() - began)
            check(client.recv(4096))
            done += 1


def fill(address: tuple[str, int], pointers: list[tuple[str, str]]) -> None:
    """Sets many records, 250 in each request."""
    with socket.create_connection(address, 60) as client, client.makefile("rb") as replies:
        for start in range(0, len(pointers), 250):
            message = sign(replacement(pointers[start:start + 250]))
            client.sendall(struct.pack("!H", len(message)) + message)
            check(replies.read(struct.unpack("!H", replies.read(2))[0]))
