"""What of the models a stage's cache depends on."""

from vidmap_hloc.models.options import DENSE_MATCHERS
from vidmap_hloc.pipeline.cache import fingerprint
from vidmap_hloc.pipeline.front_end.inputs import Inputs


def model_key(inputs: Inputs, name: str) -> object:
    """Not the device or the batch size: a run may go on with others."""
    return name, [fingerprint(path) for path in inputs.models.user_files(name)]


def matching_key(inputs: Inputs, fine_size: int) -> object:
    chosen = inputs.chosen
    return (
        model_key(inputs, chosen.matcher),
        (chosen.coarse_size, fine_size) if chosen.matcher in DENSE_MATCHERS else None,
        model_key(inputs, chosen.detector),
        chosen.keypoints if chosen.detector == "aliked" else None,
        *["even light"] * inputs.models.even_light,
    )
