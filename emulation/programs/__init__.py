"""Run a user's own programs as flows.

    sending program ══ its node's host ══ switches ══ the other node's host ══ receiving program

Each program has namespaces and an address of its own, so any two may use the same port, and the switches tell
their flows apart by address. `keeper.py` runs one program, with the rights of `rights.py`. `plugs.py` joins
it to its host, and `flows.py` looks after all those of a run.
"""
