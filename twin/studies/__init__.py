"""Work that spans many runs or retrievals."""
