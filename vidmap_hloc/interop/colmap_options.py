"""COLMAP's choice of which intrinsics to refine, as our options."""

from collections.abc import Mapping

from vidmap_hloc.interop.options import MatchMapperOptions
from vidmap_hloc.support.settings import apply_settings

SETTING_OF_REFINE_OPTION = {
    "ba_refine_focal_length": "mapper.refine_focal",
    "ba_refine_extra_params": "mapper.refine_distortion",
    "ba_refine_principal_point": "mapper.refine_principal_point",
}
_PRINCIPAL_POINT = "mapper.refine_principal_point"


def options_as_in_colmap(settings: Mapping[str, object]) -> MatchMapperOptions:
    """Holding the focal holds the principal point, unless that is freed by name."""
    options = apply_settings(MatchMapperOptions(), settings)
    if not options.mapper.refine_focal and _PRINCIPAL_POINT not in settings:
        options = apply_settings(options, {_PRINCIPAL_POINT: False})
    lens = options.mapper
    if lens.refine_focal or lens.refine_distortion or lens.refine_principal_point:
        return options
    return apply_settings(options, {"matches.hold_cameras": True})
