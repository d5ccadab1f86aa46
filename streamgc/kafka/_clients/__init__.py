"""One interface to the Kafka client libraries, and an implementation on each."""
