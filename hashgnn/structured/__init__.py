"""Level-by-level hashing of trees, streams, sequences, series, trajectories and documents."""

from hashgnn.structured.documents import DLSH
from hashgnn.structured.histograms import HistoSketch
from hashgnn.structured.sequences import GallagerLSH
from hashgnn.structured.series import StratifiedLSH
from hashgnn.structured.text import split_text
from hashgnn.structured.trajectories import MRTS
from hashgnn.structured.trees import RecursiveMinHash, TwoMinHash

__all__ = [
    "DLSH",
    "MRTS",
    "GallagerLSH",
    "HistoSketch",
    "RecursiveMinHash",
    "StratifiedLSH",
    "TwoMinHash",
    "split_text",
]
