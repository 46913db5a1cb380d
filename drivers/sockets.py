"""What both protocols need of a TCP connection."""

import asyncio
import contextlib
import os
import socket
import struct


def sever(transport: asyncio.Transport) -> None:
    """Close and discard. After a plain close the system goes on delivering, so an old write could land minutes late."""
    if (sock := transport.get_extra_info("socket")) is not None:
        with contextlib.suppress(OSError):
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("HH" if os.name == "nt" else "ii", 1, 0))
    transport.abort()


def why_unreachable(error: OSError) -> str:
    match error:
        case TimeoutError():
            return "no answer in time. Check the address, the cable and any firewall, or raise connect_timeout"
        case ConnectionRefusedError():
            return "the connection was refused. Check the port, and that the device's server is switched on"
        case ConnectionError():
            return "the device hung up. Check that it speaks this protocol and has room for another client"
        case socket.gaierror():
            return "the host name is unknown. Check its spelling, or use the IP address"
    return f"{error.strerror or error}. Check the address and the network"
