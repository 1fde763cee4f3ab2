"""Makes the models of a run, each when its stage starts."""

from vidmap_hloc.models.corners import corner_seeds
from vidmap_hloc.models.patch_matcher import PatchMatcher
from vidmap_hloc.models.protocols import Matcher, Retrieval, Seeder
from vidmap_hloc.models.sift import SiftCache
from vidmap_hloc.models.vlad import VladRetrieval


class Models:
    def __init__(self, threads: int) -> None:
        self._threads = threads
        self._sift = SiftCache()

    def matcher(self, threads: int) -> Matcher:
        return PatchMatcher(self._sift, threads)

    def seeder(self) -> Seeder:
        return corner_seeds

    def retrieval(self) -> Retrieval:
        return VladRetrieval(self._sift, self._threads)
