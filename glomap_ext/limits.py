"""Limits that C++ defines and Python needs too."""

from glomap_ext.native import native

# Rays further off the axis have no useful place on the plane z = 1.
MAX_RAY_DEGREES = native.MAX_RAY_DEGREES
MAX_THREADS = native.MAX_THREADS
# A pair with fewer matches gets no relative pose.
MIN_PAIR_INLIERS = native.MIN_PAIR_INLIERS
