"""Time base, random draws, event streams, Jones optics and the splitting network."""
