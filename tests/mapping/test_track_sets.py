import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from vidmap_hloc.mapping.core.structure import group_medians
from vidmap_hloc.mapping.core.tracks import MAX_VIEWS, attach_loops, chain_links, link_tracks

COUNT = 25
quick = settings(max_examples=60, derandomize=True, deadline=None)
links = st.lists(st.tuples(*[st.integers(0, COUNT - 1)] * 2), max_size=20).map(
    lambda pairs: np.array(pairs, np.int32).reshape(-1, 2)
)


def as_sets(tracks, keep=None):
    keep = np.ones(len(tracks.keypoints), bool) if keep is None else keep
    return [set(tracks.keypoints[keep & (tracks.points == k)]) for k in range(len(tracks))]


@quick
@given(links)
def test_tracks_are_the_transitive_closure(pairs):
    groups = [{keypoint} for keypoint in range(COUNT)]
    for first, second in pairs:
        joined = set().union(*(group for group in groups if {first, second} & group))
        groups = [group for group in groups if not group & joined] + [joined]

    tracks = link_tracks(pairs, COUNT)

    assert as_sets(tracks) == sorted((group for group in groups if len(group) > 1), key=min)
    assert as_sets(link_tracks(chain_links(tracks), COUNT)) == as_sets(tracks)


@quick
@given(links, links)
def test_loop_matches_are_labelled_and_never_merge_tracks(sequential, loops):
    tracks = link_tracks(sequential, COUNT)

    labelled = attach_loops(tracks, loops, COUNT)

    assert as_sets(labelled, ~labelled.is_loop) == as_sets(tracks)
    both_ways = [*loops, *loops[:, ::-1]]
    expected = [{b for a, b in both_ways if a in own} - own for own in as_sets(tracks)]
    assert as_sets(labelled, labelled.is_loop) == expected


@quick
@given(st.lists(st.tuples(st.integers(0, 4), st.floats(-100, 100)), max_size=40))
def test_group_medians(rows):
    groups, values = np.array(rows).reshape(-1, 2).T

    medians = group_medians(groups.astype(int), values, 5, default=7)

    for group, median in enumerate(medians):
        own = np.sort(values[groups == group])
        assert np.isclose(median, own[len(own) // 2] if len(own) else 7, atol=1e-6)


@quick
@given(st.integers(2, 450))
def test_a_standstill_gives_short_tracks_that_still_tie_all_images(num_images):
    per_image = 10
    rows = np.arange(per_image * (num_images - 1))

    tracks = link_tracks(np.stack([rows, rows + per_image], axis=1), per_image * num_images)

    assert sorted(tracks.keypoints) == list(range(per_image * num_images))
    assert 2 <= tracks.lengths.min() <= tracks.lengths.max() <= MAX_VIEWS
    continued = tracks.keypoints[1:][np.diff(tracks.points) == 0] // per_image
    assert np.bincount(continued)[1:].min() >= per_image - 1
