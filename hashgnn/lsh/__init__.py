"""The basic families of locality-sensitive hashes, as modules that sketch each row of a tensor.

Every family takes a keyword-only `seed`, and a `salt`: a number, a string, or a tuple of them.
Modules with one seed and different salts hash independently, as the layers of a method must.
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
