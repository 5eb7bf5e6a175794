"""Evaluation: link splits and metrics, and the experiments built on them."""

from hashgnn.inputs.interactions import Interactions
from hashgnn.tasks.metrics import link_metrics, ranking_metrics
from hashgnn.tasks.splits import Links, LinkSplit, split_links

__all__ = ["Interactions", "LinkSplit", "Links", "link_metrics", "ranking_metrics", "split_links"]
