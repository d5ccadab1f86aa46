"""Spread a model's window over Ray actors. Needs the extra: `pip install 'streamgc[ray]'`."""

from streamgc.distributed._clustering import ShardedClustering
from streamgc.distributed._pool import ShardLost

__all__ = ["ShardLost", "ShardedClustering"]
