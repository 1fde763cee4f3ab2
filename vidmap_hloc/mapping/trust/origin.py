"""How tracks came about that may flatter their map, which is then held to a margin."""

import enum


class Origin(enum.Flag):
    PLAIN = 0
    CHOSEN_BY_FIT = enum.auto()  # those that an earlier solve did not explain are left out
    GUIDED = enum.auto()  # an earlier map said where to look, and a faint patch stays near there
    MASKED = enum.auto()  # the movers were hidden, so they no longer excuse outliers
