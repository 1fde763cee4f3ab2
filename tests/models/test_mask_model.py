"""The mask model: its adapter around a small DETR, and its way through a run."""

import cv2
import h5py
import numpy as np
import pytest

from footage import graded, room
from vidmap_hloc.evaluation.grading import Truth
from vidmap_hloc.models.learned import catalog
from vidmap_hloc.support.errors import InputError
from vidmap_hloc.video.frame import Frame


def save_detector(torch, folder, labels):
    """Whatever it is shown, it finds the first of `labels` in the middle half of the picture."""
    transformers = pytest.importorskip("transformers", reason="needs the extra `learned`")
    backbone = transformers.ResNetConfig(embedding_size=8, hidden_sizes=[8], depths=[1])
    config = transformers.DetrConfig(
        backbone_config=backbone,
        id2label=dict(enumerate(labels)),
        d_model=32,
        encoder_layers=1,
        decoder_layers=1,
        num_queries=2,
    )
    network = transformers.DetrForObjectDetection(config)
    with torch.no_grad():
        for head in (network.class_labels_classifier, network.bbox_predictor.layers[-1]):
            head.weight.zero_()
            head.bias.zero_()
        network.class_labels_classifier.bias[0] = 10
    network.save_pretrained(folder)
    # At the usual 800 pixels, its attention would take minutes.
    transformers.DetrImageProcessor(
        size={"shortest_edge": 64, "longest_edge": 128}
    ).save_pretrained(folder)


@pytest.mark.parametrize(("found", "masked"), [("dog", True), ("couch", False)])
def test_only_boxes_of_what_may_move_are_masked(load, torch, tmp_path, found, masked):
    save_detector(torch, tmp_path / "small", [found, "person"])
    rgb = room()[1][0]

    mask = load(catalog.MASK_MODEL, masks="any/small")(Frame(0, 0.0, rgb[..., 1], lambda: rgb))

    assert (mask == np.pad(np.full((120, 160), masked), [(60, 60), (80, 80)])).all()


def test_the_default_detector_loads_from_a_folder_and_marks_its_boxes(load, torch, tmp_path):
    transformers = pytest.importorskip("transformers", reason="needs the extra `learned`")
    backbone = transformers.RTDetrResNetConfig(
        embedding_size=8, hidden_sizes=[8] * 4, depths=[1] * 4, out_indices=[2, 3, 4]
    )
    config = transformers.RTDetrV2Config(
        backbone_config=backbone,
        id2label={0: "motorbike", 1: "sofa"},
        encoder_in_channels=[8] * 3,
        decoder_in_channels=[32] * 3,
        encoder_hidden_dim=32,
        d_model=32,
        decoder_layers=2,
        num_queries=2,
    )
    network = transformers.RTDetrV2ForObjectDetection(config)
    classes, boxes = network.model.decoder.class_embed[-1], network.model.decoder.bbox_embed[-1]
    with torch.no_grad():
        classes.weight.zero_()
        classes.bias.copy_(torch.tensor([10, -10]))
        # Boxes of the picture's size, centred on its top right corner.
        boxes.layers[-1].weight.zero_()
        boxes.layers[-1].bias.copy_(torch.tensor([50, -50, 50, 50]))
    network.save_pretrained(tmp_path / "rtdetr_v2_r18vd")
    transformers.RTDetrImageProcessor().save_pretrained(tmp_path / "rtdetr_v2_r18vd")
    rgb = room()[1][0]

    mask = load(catalog.MASK_MODEL, masks="rtdetr")(Frame(0, 0.0, rgb[..., 1], lambda: rgb))

    assert (mask == np.pad(np.full((120, 160), True), [(0, 120), (160, 0)])).all()


def test_a_detector_of_other_things_is_refused(load, torch, tmp_path):
    save_detector(torch, tmp_path / "small", ["table", "row"])

    with pytest.raises(InputError, match="knows no people"):
        load(catalog.MASK_MODEL, masks="any/small")


def test_what_the_model_marks_stays_in_the_scene_if_it_rests(torch, tmp_path):
    save_detector(torch, tmp_path / "weights/small", ["car"])
    settings = {"models.masks": "any/small", "models.weights_dir": str(tmp_path / "weights")}
    scene, frames = room()

    grade, _ = graded(frames, Truth(scene.trajectory), tmp_path, settings=settings)

    assert grade.verdict == "right"
    with h5py.File(tmp_path / "out/features.h5") as file:
        xy, may_move = (file["000000.jpg"][key][()] for key in ("keypoints", "may_move"))
    assert (may_move == (np.abs(xy + 0.5 - [160, 120]) < [80, 60]).all(axis=1)).mean() > 0.99
    assert cv2.imread(str(tmp_path / "out/left_out/000000.png"), 0).all()
