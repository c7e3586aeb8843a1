"""Counting what downloads cost on the wire, as a data plan does."""

import socket
import struct
import sys
from contextlib import suppress
from typing import Any

from groupcast_agents.live.protocol import REQUEST_BYTES, TLS_HANDSHAKE_BYTES, WIRE_FACTOR

_HEADER_BYTES = 66  # of a packet: Ethernet, IPv4 and TCP with timestamps
_IPV6_EXTRA_BYTES = 20
_FULL_PACKET_BYTES = 1448
_WIDEST_WINDOW_BYTES = 16 * 2**20  # stands for a receive window that the system does not tell
# Of Linux's `tcp_info`: rcv_mss, bytes_acked, bytes_received, segs_out, segs_in, data_segs_in.
_COUNTS = struct.Struct("=20xI96xQQII8xI")
_WINDOW = struct.Struct("=232xI")  # rcv_wnd, since Linux 6.2


class Meter:
    """The larger of an estimate from the requests and, on Linux, the sockets' own counts.

    The estimate covers headers. The counts also see packets that came twice.
    """

    def __init__(self, *, tls: bool) -> None:
        self._connection_bytes = TLS_HANDSHAKE_BYTES if tls else 0
        self._estimated_bytes = 0.0
        self._unseen_bytes = 0.0
        self._closed_bytes = 0
        self._sockets: list[_CountingSocket] = []

    @property
    def spent_bytes(self) -> int:
        """All that has been spent."""
        counted_bytes = self._closed_bytes + sum(one.counted_bytes() for one in self._sockets)
        return round(max(self._estimated_bytes, counted_bytes) + self._unseen_bytes)

    def raise_to(self, spent_bytes: int) -> None:
        """Take over an earlier count, if it is the higher."""
        self._unseen_bytes += max(spent_bytes - self.spent_bytes, 0)

    def new_socket(self, address: Any) -> socket.socket:
        """A socket that is counted, for one of `getaddrinfo`'s results."""
        closed = [one for one in self._sockets if one.fileno() < 0]
        self._closed_bytes += sum(one.counted_bytes() for one in closed)
        self._sockets = [one for one in self._sockets if one not in closed]
        self._sockets.append(_CountingSocket(*address[:3]))
        return self._sockets[-1]

    def note_connection(self) -> None:
        """Count a connection that has been made."""
        self._estimated_bytes += self._connection_bytes

    def note_request(self) -> None:
        """Count a request that has been sent."""
        self._estimated_bytes += REQUEST_BYTES

    def note_body(self, length: int) -> None:
        """Count what came of a reply."""
        self._estimated_bytes += length * WIRE_FACTOR

    def note_abandoned(self, length: int) -> None:
        """Count a reply that is dropped with `length` bytes to come.

        What the server has already sent still crosses the link: at most the receive window.
        """
        window_bytes = max((one.window_bytes() for one in self._sockets), default=0)
        self._unseen_bytes += min(length, window_bytes) * WIRE_FACTOR


class _CountingSocket(socket.socket):
    """A socket that can still tell its counts when it is closed."""

    _info = b""

    def close(self) -> None:
        self._read_info()
        super().close()

    def counted_bytes(self) -> int:
        if len(info := self._read_info()) < _COUNTS.size:
            return 0
        mss, sent, received, packets_out, packets_in, data_packets = _COUNTS.unpack_from(info)
        header_bytes = _HEADER_BYTES + _IPV6_EXTRA_BYTES * (self.family == socket.AF_INET6)
        # Bytes that come twice, or out of order, are missing from `received`.
        received = max(received, data_packets * min(mss, _FULL_PACKET_BYTES))
        return int(sent + received + (packets_out + packets_in) * header_bytes)

    def window_bytes(self) -> int:
        info = self._read_info()
        return _WINDOW.unpack_from(info)[0] if len(info) >= _WINDOW.size else _WIDEST_WINDOW_BYTES

    def _read_info(self) -> bytes:
        if sys.platform == "linux":
            with suppress(OSError):
                self._info = self.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _WINDOW.size)
        return self._info
