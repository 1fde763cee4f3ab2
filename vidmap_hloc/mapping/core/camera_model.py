"""What is assumed of a camera, beyond a lens with one focal and some distortion."""

import enum


class CameraModel(enum.IntFlag):
    PLAIN = 0
    # The search chooses among these.
    ZOOM = enum.auto()  # the focal changes from image to image
    UNSTEADY_ZOOM = enum.auto()  # and its rate does too, as when the focus hunts
    SQUEEZE = enum.auto()  # pixels of any shape, as in anamorphic footage
    SLIDING_CROP = enum.auto()  # the principal point changes, as in stabilised footage
    OFF_CENTER = enum.auto()  # the principal point is far from the middle, as in an uneven crop
    STRETCHED_SIDES = enum.auto()  # as in an action camera's widest mode
    FISHEYE = enum.auto()
    READ_BY_ROWS = enum.auto()  # a portrait picture is a crop, not a turned phone's
    # The motion does not fix the focal or the principal point, so both stay at their priors.
    PRIOR_FOCAL = enum.auto()
    # The user sets these.
    HELD = enum.auto()  # the intrinsics are used exactly as given
    FIXED_TYPE = enum.auto()  # the camera comes back in the COLMAP model that it has
