"""Pictures of sources, records and models."""
