"""What may have been done to the picture, beyond what the usual lens explains."""

import enum


class Optics(enum.Flag):
    PLAIN = 0
    ZOOM = enum.auto()  # the focal changes from image to image
    SQUEEZE = enum.auto()  # pixels of any shape, as in anamorphic footage
    SLIDING_CROP = enum.auto()  # the principal point changes, as in stabilised footage
    STRETCHED_SIDES = enum.auto()  # as in an action camera's widest mode
    FISHEYE = enum.auto()  # so wide that a pinhole is no start
