"""Families of locality-sensitive hashes (LSH), as modules that sketch each row of a tensor.

Every family takes a keyword-only `seed`, and a `salt`: a number, a string, or a tuple of them.
Modules with the same seed and different salts hash independently, so one seed can give each layer
of a method its own hash functions.
"""

from hashgnn.lsh.banding import Banding
from hashgnn.lsh.bit_sampling import BitSampling
from hashgnn.lsh.feature_hash import FeatureHash
from hashgnn.lsh.fly import FlyHash
from hashgnn.lsh.hyperloglog import HyperLogLog
from hashgnn.lsh.kmeans import KMeansHash
from hashgnn.lsh.minhash import MinHash, WeightedMinHash
from hashgnn.lsh.projection import PStable, SimHash
from hashgnn.lsh.semantic import SemanticHash

__all__ = [
    "Banding",
    "BitSampling",
    "FeatureHash",
    "FlyHash",
    "HyperLogLog",
    "KMeansHash",
    "MinHash",
    "PStable",
    "SemanticHash",
    "SimHash",
    "WeightedMinHash",
]
