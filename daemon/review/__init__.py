"""A person's changes to an event: what may be asked, who may ask, and the revision that follows.

May import: config, events.
"""
