"""Spread a model's window over Ray actors. Needs the extra: `pip install 'streamgc[ray]'`."""

from streamgc.distributed.clustering import ShardedClustering
from streamgc.distributed.pool import ShardLost

__all__ = ["ShardLost", "ShardedClustering"]
