"""A self-contained demonstration on simulated earthquakes."""
