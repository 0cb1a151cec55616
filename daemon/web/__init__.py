"""The HTTP side: pages, the JSON API, the FDSN event service, metrics and reviews.

May import: config, events, formats, review, store.
"""
