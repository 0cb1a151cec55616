"""SeedLink 3 and 4: the wire format, a client and a playback server."""
