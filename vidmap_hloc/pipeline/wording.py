"""The mapper's findings as sentences, for `vidmap run`, `glomap vidmap_mapper` and hloc."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from vidmap_hloc.scene.findings import Finding, Kind
from vidmap_hloc.scene.input_timeline import InputTimeline
from vidmap_hloc.scene.trust import Cause
from vidmap_hloc.support.listing import list_names


@dataclass(frozen=True)
class Terms:
    """What things are called where the user came in."""

    frames: Callable[[np.ndarray], str]
    image: str
    falls_into: str
    parts: str
    first_part: str
    of_weak_poses: str
    give_camera: str
    mask_it: str
    turntable: str
    other_model: str
    segment: str
    videos: Sequence[str] = ("",)  # their names

    def about(self, video: int | None, sentence: str) -> str:
        name = "" if video is None else self.videos[video]
        return f"{name}: {sentence}" if name else sentence


def video_terms(input_timeline: InputTimeline) -> Terms:
    return Terms(
        frames=input_timeline.list_frames,
        image="keyframe",
        falls_into="The video falls into" if input_timeline.is_single else "The videos fall into",
        parts="parts",
        first_part="trajectory.txt holds the longest,"
        if input_timeline.is_single
        else "sparse/0 holds",
        of_weak_poses="a motion prior holds them",
        give_camera="give --camera",
        mask_it="hide it with --mask",
        turntable="--turntable",
        other_model="Give --camera-model auto to estimate it.",
        segment=": `vidmap export --segment {0}` gives them",
        videos=input_timeline.names,
    )


def image_terms(names: Sequence[str]) -> Terms:
    return Terms(
        frames=lambda images: list_names(images, names),
        image="image",
        falls_into="The images fall into",
        parts="models",
        first_part="the first holds the longest,",
        of_weak_poses="these poses are uncertain",
        give_camera="give the camera and hold it",
        mask_it="mask it when you extract the features",
        turntable="the option mapper.turntable",
        other_model="--camera_model auto (in hloc, the option mapper.camera_model) estimates it, "
        "but COLMAP then cannot go on from the model with this database.",
        segment="",
    )


_OTHER_RATE = (
    "its clock runs at another rate, about {0:.3g} s for each second of the video. Give its times "
    "in the video's seconds or, for slow motion or a time lapse, the frames' true times."
)
_SENTENCES = {
    Kind.SEVERAL_PARTS: (
        "{terms.falls_into} {0} {terms.parts} that nothing ties together; "
        "{terms.first_part} {frames}."
    ),
    Kind.APART: (
        "It shows no place of sparse/0, so its trajectory is in the frame and the scale of "
        "sparse/{0}."
    ),
    Kind.ALIKE_BUT_APART: (
        "Some of its views match sparse/0, but too few agree, or the rest of the two maps "
        "contradicts them. So its trajectory is in the frame and the scale of sparse/{0}."
    ),
    Kind.NOT_MOUNTED: (
        "The place of {0} on its rig could not be found, so it goes by itself. Give its pose, or "
        "film more texture and motion with it."
    ),
    Kind.PLAY: (
        "The rig is not stiff, in step or as given: {0} is usually {1:.2f} degrees off its mount. "
        "The solve allows for that; its poses are written as the mount holds it."
    ),
    Kind.RIG_NOT_METRIC: (
        "The rig's given poses do not fix the scale, so lengths may not be metres. That takes "
        "cameras that overlap, or turns near the scene."
    ),
    Kind.UNPOSED: "No pose could be found for {frames}.",
    Kind.JOINED_BY_LOOP: (
        "Tracking breaks before {frames}, and only loop closure joins the pieces. Places that "
        "look alike could have misled it."
    ),
    Kind.WEAK: "Too few points are seen in {frames}; {terms.of_weak_poses}.",
    Kind.NO_PARALLAX: (
        "There is no parallax in {frames}, so only rotations are given, with no translation and "
        "no points."
    ),
    Kind.FOCAL_NOT_FIXED: (
        "The motion does not fix the focal length, which is held near its prior. Depths along "
        "the view may be stretched; {terms.give_camera} if you know the lens."
    ),
    Kind.WRONG_FOCAL_PRIOR: (
        "The focal prior of {0:.0f} px is dropped: the matches contradict it, and give {1:.0f} px. "
        "Pictures that were cropped or resized often keep their old metadata."
    ),
    Kind.ZOOM: (
        "The lens zooms between {0:.0f} and {1:.0f} px, so each {terms.image} has its own camera."
    ),
    Kind.SQUEEZE: "The picture is squeezed: its focal down is {0:.2f} times that across.",
    Kind.SLIDING_CROP: (
        "The footage is stabilised by a sliding crop, so each {terms.image} has its own camera."
    ),
    Kind.WOBBLE: (
        "The camera vibrates, so that the rows of each {terms.image} wobble. The model is for "
        "straightened pictures, as `vidmap run` writes them into images/."
    ),
    Kind.STRETCHED_SIDES: (
        "The sides of the picture are stretched, which no COLMAP camera describes. The model is "
        "for pictures without that stretch, as `vidmap run` writes them into images/."
    ),
    Kind.RICHER_MODEL: "The camera model {0} would fit clearly better. {terms.other_model}",
    Kind.NOT_METRIC: "The depth did not set the scale, so lengths are not in metres.",
    Kind.MOVERS: "Left out {0:.0%} of the keypoints, which do not move as the scene does.",
    Kind.TURNTABLE: (
        "The camera seems to stand still before one rigid thing that turns. If that thing is the "
        "scene, use {terms.turntable}."
    ),
    Kind.GPS_CLOCK: (
        "The GPS log is not used: it has a clock of its own, and no one stretch of it matches the "
        "path. Give its times in seconds from the first frame."
    ),
    Kind.GPS_TOO_FEW: "The GPS positions are not used: too few fall within the solved frames.",
    Kind.GPS_CONTRADICTS: (
        "The GPS positions are not used: they lie about {0:.0f} m off the path. They may be "
        "another video's, or on another clock."
    ),
    Kind.GPS_TOO_SHORT: "The path is too short for its GPS to give metres.",
    Kind.GPS_TOO_COARSE: (
        "The GPS coordinates are rounded to steps of {0:.0f} m, which is too coarse for this path "
        "to get metres. Give a log with more decimals."
    ),
    Kind.GPS_SWAPPED: (
        "The GPS positions are not used: they fit the path only with latitude and longitude "
        "swapped. Exchange the two."
    ),
    Kind.GPS_MIRRORED: (
        "The GPS positions are not used: they are a mirror image of the path. Check the signs of "
        "the coordinates (south and west are negative), that they are not swapped, and that the "
        "picture is not mirrored or upside down."
    ),
    Kind.GPS_HEIGHTS_INVERTED: (
        "The GPS positions are not used: their heights fall where the path climbs. Change their "
        "sign, or leave them out."
    ),
    Kind.GPS_HEIGHTS_CONTRADICT: (
        "The GPS positions are not used: their heights lie about {0:.0f} m off the path. Name "
        "their unit, as in `alt [mm]`, or leave them out."
    ),
    Kind.GPS_HEIGHT_UNIT: (
        "The GPS positions are not used: their heights change about {0:.4g} times as much as the "
        "path's. Name their unit, as in `alt [ft]`, or leave them out."
    ),
    Kind.GPS_OTHER_RATE: "The GPS log is not used: " + _OTHER_RATE,
    Kind.IMU_OTHER_RATE: "The IMU is not used: " + _OTHER_RATE,
    Kind.IMU_FORCES_CONTRADICT: (
        "The IMU is not used: it turns as the camera does, but its forces do not fit the path. "
        "They must be in m/s^2 or a named unit, with gravity left in."
    ),
    Kind.IMU_OTHER_SIGN: (
        "The IMU's forces fit the path only with the opposite sign, as iPhones log them, so they "
        "were read that way."
    ),
    Kind.IMU_OTHER_AXES: (
        "The IMU fits the path only with some of its axes swapped or mirrored, so it was read "
        "that way."
    ),
    Kind.IMU_AMBIGUOUS: (
        "The IMU does not give up: the motion does not show whether the signs and axes of its log "
        "are as stated. At rest, its force must point up."
    ),
    Kind.IMU_CLOCK: (
        "The IMU is not used: its clock has too little time in common with the solved frames."
    ),
    Kind.IMU_IN_DEGREES: (
        "The IMU is not used: its rates seem to be in degrees. Say so in its header, as in "
        "`wx [deg/s]`."
    ),
    Kind.IMU_CONTRADICTS: (
        "The IMU is not used: it does not turn as the camera does. It may be another video's, on "
        "another clock, or not fixed to the camera."
    ),
    Kind.IMU_DEFIES_GPS: "The IMU is not used: its scale or its up contradicts the GPS.",
    Kind.IMU_NO_SCALE: "The IMU does not give metres: the camera's speed changes too little.",
    Kind.IMU_NO_UP: (
        "The IMU does not give up: the camera turns too little, or too unlike it, to show how it "
        "is mounted. Give --imu-from-camera."
    ),
    Kind.OTHER_MOUNT: (
        "--imu-from-camera does not fit the turns, so the mounting was estimated. It may be the "
        "inverse."
    ),
    Kind.STABILISED: (
        "The picture does not turn with the gyroscope, so it seems to be stabilised. Only the "
        "slow turns and the accelerations are compared."
    ),
    Kind.OTHER_SCALE: (
        "By the GPS or the IMU, a metre of the depth or the rig is {0:.2f} m. Lengths are left as "
        "those give them."
    ),
    Kind.CARRIED: "The IMU carries the pose across {frames}.",
    Kind.SEGMENT: "Taken alone, {frames} are right{segment}.",
    Kind.DOUBTFUL: "Do not trust {frames}. {reason}",
}
_REASONS = {
    Cause.NONE: "",
    Cause.LOOSE: (
        "Too few points, or too little parallax, hold the pose and the scale. Film with more "
        "sideways motion, texture and light, or give depth."
    ),
    Cause.LENS_NOT_FIXED: (
        "The motion does not fix the lens's distortion or focal, and a small error there bends "
        "or domes the path. Turn and tilt the camera more, or {terms.give_camera}."
    ),
    Cause.DISAGREEMENT: (
        "Regions of the picture disagree on the path. If something moves, {terms.mask_it}; if "
        "nothing does, {terms.give_camera} and film more texture."
    ),
    Cause.OTHER_LENS: (
        "A lens that zooms or has other than square pixels fits better, and gives another path. "
        "Use footage without zoom, stabilisation or squeeze, or {terms.give_camera}."
    ),
    Cause.NOISY: (
        "The tracks are too noisy or blurred for a path so short against the scene's depth. Turn "
        "more slowly, and move further."
    ),
    Cause.MISFIT: (
        "No rigid scene and lens explain the tracks. If something large moves, {terms.mask_it}; "
        "else the lens is not as given, or the picture was warped, as some stabilisers do."
    ),
    Cause.CONTESTED: (
        "Most of the picture does not move as the solved scene does. If people, water or "
        "captions move in it, {terms.mask_it}."
    ),
    Cause.FAINT: (
        "The picture is so dark or soft that compression may hide the camera's motion. Film with "
        "more light or a higher bit rate."
    ),
    Cause.JUMP: "The path jumps. Look for a cut, blur, or something that passes close by.",
    Cause.TWO_VIEWS: "Two views fit any lens. Add views, or {terms.give_camera}.",
    Cause.ZOOM_OR_APPROACH: (
        "The picture only grows or shrinks, as in a zoom, and as when the camera moves straight "
        "at a flat wall. It was taken for a zoom; if it is none, set mapper.zoom=false."
    ),
    Cause.PAN_OR_SLIDE: (
        "The scene is flat and the motion does not fix the focal or the distortion, so turning "
        "and sliding look alike. If you know the lens, {terms.give_camera}."
    ),
    Cause.LITTLE_PARALLAX: (
        "The camera hardly leaves its spot: most of the scene shows less than a degree of "
        "parallax, so the focal and the path are open. Move further, or {terms.give_camera}."
    ),
    Cause.OTHER_SEGMENT: (
        "Too little ties their pose and scale to the trusted frames, as after a turn on the spot "
        "or a jump."
    ),
    Cause.CARRIED: (
        "Only the IMU ties them to the rest, across a stretch with nothing to see. They may be "
        "right among themselves."
    ),
    Cause.NOT_CONVERGED: "Bundle adjustment has not converged. Raise mapper.max_iterations.",
}


def word_reason(cause: Cause, terms: Terms) -> str:
    return _REASONS[cause].format(terms=terms)


def word_findings(findings: Sequence[Finding], terms: Terms) -> list[str]:
    return [_word_finding(found, terms) for found in findings]


def _word_finding(found: Finding, terms: Terms) -> str:
    sentence = _SENTENCES[found.kind].format(
        *found.values,
        frames=terms.frames(found.frames),
        terms=terms,
        segment=terms.segment.format(*found.values) if found.kind == Kind.SEGMENT else "",
        reason=word_reason(found.cause, terms),
    )
    return terms.about(found.video, sentence.strip())  # a doubt may have no reason
