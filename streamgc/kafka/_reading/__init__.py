"""Read partitions in time order, and keep track of the offsets."""
