"""What a fork server loads, so that each daemon it forks starts with its imports done."""

import os
import sys

import numpy as np

import streamgc.cli._kafka.resuming
import streamgc.cli.kafka
import streamgc.kafka._clients.confluent.client
import streamgc.kafka._clients.kafka_python.client
import streamgc.kafka._service.daemon
import streamgc.kafka._service.folder
import streamgc.kafka._service.http
import streamgc.kafka._service.local
from tests.distributed import loopback

if loopback.inside():  # only there do daemons have shards
    import streamgc.distributed._service.processor

_model = streamgc.GradientClustering(3)
_model.learn_many(np.random.default_rng(0).random((600, 2)))
_model.score_many(np.zeros((1, 2)))


def run(arguments, env, output):
    os.environ.update(env)
    for stream in (sys.stdout, sys.stderr):
        os.dup2(output.fileno(), stream.fileno())
    streamgc.cli.main(arguments)
