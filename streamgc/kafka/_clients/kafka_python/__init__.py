"""The client interface on kafka-python.

This replaces parts of the library that it is still reshaping. The requirement therefore admits one
minor version; run the Kafka tests before admitting another.
"""
