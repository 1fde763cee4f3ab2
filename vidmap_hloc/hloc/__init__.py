"""Stand-ins for hloc's modules of the same names (docs/hloc.md). hloc itself is optional."""
