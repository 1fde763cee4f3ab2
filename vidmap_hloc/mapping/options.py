"""Options of the mapper."""

from dataclasses import dataclass

from vidmap_hloc.geometry.camera_models import MODELS
from vidmap_hloc.support.settings import option

AUTO_MODEL, GIVEN_MODEL = "auto", "given"


@dataclass(frozen=True)
class MapperOptions:
    depth_in_positioning: bool = option(True, "Use depth priors in global positioning.")
    depth_in_adjustment: bool = option(True, "Use depth priors in bundle adjustment.")
    optimize_depth_scales: bool = option(True, "Give each image's depth a free scale.")
    metric_scale: bool = option(True, "Hold the depth scales near 1, so the result is in metres.")
    loop_closure: bool = option(True, "Use the loop pairs.")
    provenance: bool = option(True, "Trust loop matches less than sequential ones.")
    vet_loops: bool = option(True, "Reject loops that the sequential chain cannot bend to.")
    covariance_weighting: bool = option(True, "Weigh each keypoint by its covariance.")
    carry_scale: bool = option(
        True,
        "Carry the scale across turns on the spot by the floor, the ceiling, an IMU and the pace.",
    )
    vanishing_directions: bool = option(
        True, "Take up from upright and level edges, where the scene has them."
    )
    graduated: bool = option(True, "End bundle adjustment with tighter losses and filters.")
    camera_model: str | None = option(
        None,
        "The COLMAP model to estimate. auto, the default for a video, takes the simplest that fits "
        "among those that nerfstudio and gsplat read. given, the default for a database and for "
        "hloc, keeps the cameras' own.",
        choices=(AUTO_MODEL, GIVEN_MODEL, *MODELS),
    )
    refine_focal: bool = option(True, "Estimate the focal length.")
    refine_distortion: bool = option(True, "Estimate distortion.")
    refine_principal_point: bool = option(True, "Estimate it where the motion constrains it.")
    rolling_shutter: bool = option(True, "Estimate the readout time where the video shows one.")
    zoom: bool = option(True, "Let the focal change over time where the video shows that it does.")
    other_optics: bool = option(
        True, "Try a squeeze, a sliding or uneven crop, stretched sides and a wide fisheye."
    )
    find_movers: bool = option(
        True, "Where there are many outliers, try without the tracks that move."
    )
    turntable: bool = option(False, "The scene is the thing that turns; ignore what stands still.")
    telemetry: bool = option(
        True, "Use the GPS and the IMU that the footage carries, and a database's pose priors."
    )
    max_iterations: int = option(40, "Most solver iterations in one solve.", minimum=1)
