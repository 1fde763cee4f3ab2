"""Camera poses, intrinsics and a sparse COLMAP model from a video."""
