"""Limits that C++ defines and Python needs too."""

from glomap_ext.native import native

MAX_THREADS = native.MAX_THREADS
# Square pixels. A vaguer patch match is an edge.
MAX_POINT_VARIANCE = native.MAX_POINT_VARIANCE
# Patch matches do not grow from fewer.
MIN_ANCHORS = native.MIN_ANCHORS
# A pair with fewer matches gets no relative pose.
MIN_PAIR_INLIERS = native.MIN_PAIR_INLIERS
