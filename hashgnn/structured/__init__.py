"""Hashes of trees, streams, sequences, series, trajectories, documents and byte strings."""

from hashgnn.structured.documents import DLSH
from hashgnn.structured.histograms import HistoSketch
from hashgnn.structured.nilsimsa import Nilsimsa
from hashgnn.structured.sequences import GallagerLSH
from hashgnn.structured.series import StratifiedLSH
from hashgnn.structured.text import split_text
from hashgnn.structured.tlsh import TLSH
from hashgnn.structured.trajectories import MRTS
from hashgnn.structured.trees import RecursiveMinHash, TwoMinHash

__all__ = [
    "DLSH",
    "MRTS",
    "TLSH",
    "GallagerLSH",
    "HistoSketch",
    "Nilsimsa",
    "RecursiveMinHash",
    "StratifiedLSH",
    "TwoMinHash",
    "split_text",
]
