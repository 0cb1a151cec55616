"""The complete wavefield of a point source in flat layers, by wavenumber integration.

May import: model.
"""
