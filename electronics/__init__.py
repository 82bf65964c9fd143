"""Detectors and coincidence electronics."""
