import itertools

import numpy as np

from vidmap_hloc.interop.provenance import find_sequences, label_pairs
from vidmap_hloc.scene.match_set import ordered_pair


def exhaustive_pairs(places):
    """Images match less the further apart their places are."""
    return [
        ordered_pair(i, j, np.zeros((int(1000 / (1 + abs(a - b))), 2)))
        for (i, a), (j, b) in itertools.combinations(enumerate(places), 2)
    ]


def loops_of(names, pairs, window=3):
    labelled = label_pairs(pairs, find_sequences(names, pairs), window)
    return {(pair.first, pair.second) for pair in labelled if pair.is_loop}


def test_pairs_beyond_the_window_close_loops():
    loops = loops_of(list("abcdef"), exhaustive_pairs(range(6)))
    assert loops == {(0, 4), (0, 5), (1, 5)}


def test_only_loops_join_two_videos():
    names = [f"{folder}/{index}" for folder in "ab" for index in range(3)]
    loops = loops_of(names, exhaustive_pairs(range(6)))
    assert loops == set(itertools.product(range(3), range(3, 6)))


def test_a_list_that_alternates_between_folders_is_one_video():
    names = [f"{folder}/{index}" for index in range(3) for folder in "ab"]
    assert loops_of(names, exhaustive_pairs(range(6))) == {(0, 4), (0, 5), (1, 5)}


def test_shuffled_images_show_no_order_and_have_no_loops():
    names, pairs = ["x"] * 40, exhaustive_pairs(np.random.default_rng(0).permutation(40))
    assert not find_sequences(names, pairs).is_ordered.any()
    assert not loops_of(names, pairs)


def test_frames_that_match_nothing_do_not_hide_the_order():
    pairs = [ordered_pair(index, index + 2, np.zeros((50, 2))) for index in range(0, 8, 2)]
    assert find_sequences(["x"] * 9, pairs).is_ordered.all()
