"""A located earthquake's long waves, set beside those that the model gives.

May import: earth, mechanism, network, signal.
"""
