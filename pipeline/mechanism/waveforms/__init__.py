"""Tensors from whole waveforms and computed Green's functions.

May import: best, fit, greens, likelihood, posterior, readings, result, tensor.
"""
