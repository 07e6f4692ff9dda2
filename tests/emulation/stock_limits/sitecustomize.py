"""On PYTHONPATH, this gives every process the socket limits that an ordinary user has on a stock kernel.

The real limits belong to the whole machine, so a test must not change them.
"""

import socket

STOCK_LIMIT = 212_992
FORCED = (32, 33)  # SO_SNDBUFFORCE and SO_RCVBUFFORCE
set_option = socket.socket.setsockopt


def within_limits(sock, level, option, value):
    if level == socket.SOL_SOCKET and option in FORCED:
        raise PermissionError
    if level == socket.SOL_SOCKET and option in (socket.SO_SNDBUF, socket.SO_RCVBUF):
        value = min(value, STOCK_LIMIT)
    set_option(sock, level, option, value)


socket.socket.setsockopt = within_limits
