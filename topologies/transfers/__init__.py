"""Flows that finish: their sizes, their arrivals, and the channels that they share."""
