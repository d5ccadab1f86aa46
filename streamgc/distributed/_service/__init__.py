"""`streamgc kafka --shards`: Ray actors read the partitions, and a driver keeps the centers."""
