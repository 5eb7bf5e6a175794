"""Sketches in PyTorch Geometric: transforms, and trainable modules on top of fixed hashes."""

from hashgnn.pyg.encoder import LearnableUpdate, SketchEncoder
from hashgnn.pyg.link_models import BUDDY, ELPH
from hashgnn.pyg.transforms import AddLinkFeatures, AddSketch
from hashgnn.search.dense import to_dense

__all__ = [
    "BUDDY",
    "ELPH",
    "AddLinkFeatures",
    "AddSketch",
    "LearnableUpdate",
    "SketchEncoder",
    "to_dense",
]
