"""An ordinary hloc script, switched to VidMap by one import and one configuration name.

python examples/hloc_video.py FRAMES OUTPUT
"""

import argparse
from pathlib import Path

from hloc import pairs_from_exhaustive

# Was: from hloc import extract_features, match_features, reconstruction
from vidmap_hloc.hloc import extract_features, match_features, reconstruction

# Were: "superpoint_aachen" and "superglue"
feature_conf = extract_features.confs["vidmap_cpu"]
matcher_conf = match_features.confs["vidmap_cpu"]

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("images", type=Path, help="a folder with the frames of a short video")
parser.add_argument("outputs", type=Path)
arguments = parser.parse_args()
images, outputs = arguments.images, arguments.outputs
pairs = outputs / "pairs.txt"

features = extract_features.main(feature_conf, images, outputs)
pairs_from_exhaustive.main(pairs, features=features)
matches = match_features.main(matcher_conf, pairs, feature_conf["output"], outputs)
model = reconstruction.main(outputs / "sfm", images, pairs, features, matches)
if model is None:
    raise SystemExit("There is no model.")
print(model.summary())
