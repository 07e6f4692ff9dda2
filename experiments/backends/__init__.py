"""The second stage: carry out runs, in the simulator or on packets, and trace them.

`executors.py` decides where each run happens, and `kinds.py` starts it. There are two backends:

- `emulator.py` runs on packets, and `strain.py` says whether the machine kept up.
- `simulator.py` plays the rounds of `simulation.py`. There:
  - `loop.py`, `delivery.py` and `senders.py` set the rates;
  - `fluid.py` and `hops.py` move the traffic;
  - `ledger.py` counts their bits.

Both give their samples to `recorder.py`, and return the `Trace` of `trace.py`.
"""
