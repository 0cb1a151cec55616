"""Pictures of sources, records and models.

May import: centroid, earth, learn, mechanism, network, signal.
"""
