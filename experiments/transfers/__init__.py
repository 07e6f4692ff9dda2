"""Transfers at speed: their ideal times, and their frames in the simulator.

The loops here are compiled by Numba, which takes a while to load. So import these modules only once a
scenario is known to have transfers.
"""
