"""Runs that go on until they are stopped: the shell's, and the live page with its server.

`session.py` plans such a run, and `engines.py` carries it out on packets or in the simulator. `page.py` turns
its samples into the page's frames, and the page's controls into new states. `server.py` carries both between
the run and the browser.
"""
