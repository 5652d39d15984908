"""Orbit maths with J2, over arrays."""
