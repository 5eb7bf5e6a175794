"""Evaluation: splits and metrics, and the experiments built on them."""

from hashgnn.tasks.metrics import link_metrics
from hashgnn.tasks.splits import Links, LinkSplit, split_links

__all__ = ["LinkSplit", "Links", "link_metrics", "split_links"]
