"""The public names of the rendered scenes."""

from vidmap_hloc.synthetic.scenes import (
    demo_room,
    forward_walk,
    pan_on_the_spot,
    straight_road,
    twin_rooms,
    with_moving_box,
)

__all__ = [
    "demo_room",
    "forward_walk",
    "pan_on_the_spot",
    "straight_road",
    "twin_rooms",
    "with_moving_box",
]
