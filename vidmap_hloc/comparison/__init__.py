"""VidMap beside vanilla GLOMAP and incremental COLMAP, on the same frames."""
