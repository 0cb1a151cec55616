"""A self-contained demonstration on simulated earthquakes.

May import: early, config, events, formats, store, learning, live, replay, runner, spans.
"""
