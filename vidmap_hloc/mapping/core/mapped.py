"""The mapper's result, with what it takes to pose further frames against it."""

from collections.abc import Sequence
from dataclasses import dataclass

from vidmap_hloc.mapping.core.context import Context
from vidmap_hloc.mapping.core.estimate import Estimate
from vidmap_hloc.mapping.core.tracks import Tracks
from vidmap_hloc.scene.findings import Finding
from vidmap_hloc.scene.sparse_map import SparseMap


@dataclass(frozen=True)
class Mapped:
    sparse_map: SparseMap
    estimate: Estimate
    context: Context
    tracked: Tracks  # the sequential tracks as they came, outliers included
    linked: Tracks  # the same within their parts, and joined by the loops
    findings: Sequence[Finding] = ()  # on the priors and fixes that were not used
