"""First word of an earthquake, before its window closes. Nothing here is stored, and nothing changes an event.

May import: config, events, publish.
"""
