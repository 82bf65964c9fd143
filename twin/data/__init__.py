"""Readers and writers of histograms, time tags and scope traces, and the gating of tags into runs."""
