"""Throwaway brokers on loopback, for the tests, the demo and the benchmark."""

from broker.apache import ApacheKafka, classpath, run_tool
from broker.apicurio import Apicurio, registry_jar
from broker.process import HOST, BrokerError, free_ports
from broker.tansu import Tansu

__all__ = [
    "HOST",
    "ApacheKafka",
    "Apicurio",
    "BrokerError",
    "Tansu",
    "classpath",
    "free_ports",
    "registry_jar",
    "run_tool",
]
