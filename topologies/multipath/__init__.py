"""Flows that split over several paths: their routes, their problems, and scenarios that have them."""
