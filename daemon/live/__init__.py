"""`focald run`: the service, its session and its workers.

May import: early, review,
learning, config, events, formats, store, ingest, publish, web, processes, runner,
network_pool, spans.
"""
