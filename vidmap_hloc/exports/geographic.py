"""The path on the earth, as GPX or GeoJSON."""

import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from vidmap_hloc.exports.choice import Choice
from vidmap_hloc.formats.georeference import Georeference
from vidmap_hloc.results.finished_run import FinishedRun, damaged
from vidmap_hloc.support.errors import InputError

_ORIGIN = "Origin of the model"


def read_georeference(run: FinishedRun, part: int) -> Georeference:
    path = run.folder.georeference
    try:
        found = Georeference.read(path) if path.exists() else None
        if found is None or found.local_from_world[part] is None:
            raise InputError(
                f"Part {part} of {run.folder.path} has no place on the earth. That takes GPS which "
                "fits the path: run it with --gps, and see its warnings."
            )
    except (OSError, ValueError, LookupError, TypeError):
        raise damaged(path) from None
    return found


def write_geographic(
    path: Path, format: str, chosen: Sequence[Choice], reference: Georeference, part: int
) -> None:
    """`chosen` are in the run's own axes."""

    def places(points: np.ndarray) -> list[list[float]]:
        found = reference.coordinates(part, points)
        columns = found[:, 0].round(9), found[:, 1].round(9), found[:, 2].round(3)
        return np.column_stack(columns[: 2 + reference.has_heights]).tolist()

    paths = [
        (own.source.files.name or "Path", places(own.poses.centers[rows]), own.times[rows].tolist())
        for own, rows in chosen
    ]
    text = (_gpx if format == "gpx" else _geojson)(paths, places(np.zeros((1, 3)))[0])
    path.write_text(text + "\n", "utf-8")


_Path = tuple[str, list[list[float]], list[float]]  # a name, places and their times


def _gpx(paths: list[_Path], origin: list[float]) -> str:
    from gpxpy import gpx

    document = gpx.GPX()
    document.creator = "vidmap-hloc"
    document.waypoints.append(gpx.GPXWaypoint(*origin, name=_ORIGIN))  # type: ignore[arg-type, misc]
    for name, places, _ in paths:
        document.tracks.append(track := gpx.GPXTrack("".join(filter(str.isprintable, name))))
        points = [gpx.GPXTrackPoint(*place) for place in places]  # type: ignore[arg-type]
        track.segments.append(gpx.GPXTrackSegment(points))
    return document.to_xml()


def _geojson(paths: list[_Path], origin: list[float]) -> str:
    def feature(places: list[list[float]], **properties: object) -> dict[str, object]:
        positions = [[east, north, *height] for north, east, *height in places]
        kind, shape = ("LineString", positions) if len(places) > 1 else ("Point", positions[0])
        geometry = {"type": kind, "coordinates": shape}
        return {"type": "Feature", "geometry": geometry, "properties": properties}

    features = [feature(places, name=name, seconds=times) for name, places, times in paths]
    features.append(feature([origin], name=_ORIGIN))
    return json.dumps({"type": "FeatureCollection", "features": features})
