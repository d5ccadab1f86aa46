"""The client interface on kafka-python.

This replaces private parts of the library, and a release that renamed one would leave our part
unused without a word. So only `RELEASE` is accepted. To move on, compare each patch with the part
that it replaces, and run the Kafka tests; `test_kafka_python.py` shows some to be needless.
"""

RELEASE = "3.0.13"
