import numpy as np
import pytest

from vidmap_hloc.tracking.place_index import rank_earlier


def two_laps(count):
    """Descriptors that change slowly along a path, which is walked twice."""
    rng = np.random.default_rng(0)
    lap = rng.normal(size=(count // 2 + 3, 128))
    lap = sum(lap[start : start + count // 2] for start in range(4))
    both = np.tile(lap, (2, 1)) + 1.5 * rng.normal(size=(count, 128))
    return (both / np.linalg.norm(both, axis=1, keepdims=True)).astype(np.float32)


@pytest.mark.parametrize("count", [2, 50, 600])
def test_few_places_are_ranked_exactly(count):
    descriptors = two_laps(count)

    for query, ranking in enumerate(rank_earlier(descriptors, 64)):
        similarities = descriptors[:query] @ descriptors[query]
        assert similarities[ranking] == pytest.approx(-np.sort(-similarities)[:64], abs=1e-5)


def test_among_many_places_the_second_lap_still_finds_the_first():
    rankings = rank_earlier(two_laps(6000).astype(np.float16), 8)

    assert all((ranking < query).all() for query, ranking in enumerate(rankings))
    found = [(np.abs(ranking - place) <= 1).any() for place, ranking in enumerate(rankings[3000:])]
    assert np.mean(found) > 0.9
