"""Devices wired into the SimPy loop, and the analytic engine."""
