"""Runs that go on until they are stopped: the shell's, and the live page with its server."""
