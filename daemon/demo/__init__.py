"""A self-contained demonstration on simulated earthquakes.

May import: early, config, events, formats, store, live, runner.
"""
