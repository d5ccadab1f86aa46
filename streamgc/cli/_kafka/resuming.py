"""The state that a daemon begins with: a checkpoint's if the options agree, or else a new one."""

import dataclasses
import logging
from collections.abc import Callable, Mapping
from typing import Any

from streamgc._internal import template_of
from streamgc._records.schema import listed
from streamgc._text import embedder
from streamgc.cli._run.steps import check_explainable
from streamgc.cli._shared import options as shared
from streamgc.estimator import GradientClustering
from streamgc.kafka._service.folder import StateFolder
from streamgc.kafka._service.keyed.entries import KeyChanges, StoredKeys
from streamgc.kafka._service.keyed.ledger import Ledger
from streamgc.kafka._service.keyed.messages import MESSAGE_KEY
from streamgc.kafka._service.local import warm_up
from streamgc.kafka._service.options import DaemonOptions
from streamgc.kafka._service.state import DaemonState
from streamgc.kafka._service.state_topic import StateTopic
from streamgc.keyed import KeyedClustering

log = logging.getLogger("streamgc")


def resume(
    store: StateFolder | StateTopic, own: DaemonOptions, options: Mapping[str, Any]
) -> DaemonState:
    """Read a store. An empty topic begins with the checkpoint in `--state`, if that is given."""
    checkpoint = store.load()
    if checkpoint is None and isinstance(store, StateTopic) and options["state"] is not None:
        if options["state"].is_dir():
            with StateFolder(options["state"]) as store:
                checkpoint = store.load()
        if checkpoint is None:
            raise ValueError(
                f"{options['state']} holds no checkpoint to move to the topic; leave out --state"
            )
    if checkpoint is None:
        state = _new(own, options)
    else:
        state = _restore(*checkpoint, str(store), own, options)
    check_explainable(options, state.fields.text)
    if state.schema is None:  # what would be every message's fault is ours, and ends us now
        state.fields.check()
        if state.fields.text is not None:
            embedder.load(state.fields.embedder or embedder.DEFAULT)
    return state


def take_over(
    topic: StateTopic, state: DaemonState, again: Callable[[], DaemonState], folder: object
) -> DaemonState:
    """Make a topic ours. `state` is what `again` gave a moment ago, when it was not."""
    state.check_cluster(topic.cluster)
    warm_up(state)  # while the daemon that we replace is still at work
    if topic.claim():
        state = again()
    if folder is not None and topic.is_empty:
        keys = KeyChanges(state.keys.closed, whole=True) if state.keys else None
        topic.save(state.model, state.extra(), keys)
        log.info("moved the checkpoint in %s to %s; leave out --state from now on", folder, topic)
    elif folder is not None:
        log.warning("%s has a checkpoint, so %s is not used; leave out --state", topic, folder)
    return state


def _new(own: DaemonOptions, options: Mapping[str, Any]) -> DaemonState:
    fields, by_message_key = shared.build_fields(options), options["by_message_key"]
    by = (MESSAGE_KEY,) if by_message_key else fields.by
    model = shared.with_keys(options, shared.build_model(options), by)
    keys = Ledger(model, by_message_key) if isinstance(model, KeyedClustering) else None
    return DaemonState(template_of(model), fields, own.identity(), keys=keys)


def _restore(
    model: GradientClustering | StoredKeys, extra: Mapping[str, Any], place: str,
    own: DaemonOptions, options: Mapping[str, Any],
) -> DaemonState:  # fmt: skip
    state, fields = DaemonState.restore(model, extra), shared.build_fields(options)
    shared.adjust(options, state.learner)
    conflicts = own.contradictions(state.identity)
    conflicts += shared.contradictions(options, state.learner, state.schema)
    if options["by_message_key"] and not (state.keys and state.keys.by_message_key):
        had = f"--by {listed(state.fields.by)}" if state.keys else "no keys"
        conflicts.append(f"--by-message-key is given, but the model has {had}")
    if conflicts:
        flag = "--state" if own.claim is None else "--state-topic"
        raise ValueError(
            f"the settings contradict the checkpoint in {place}: {'; '.join(conflicts)}; "
            f"restore them, or use a new {flag}"
        )
    given = {name: value for name, value in vars(fields).items() if value}
    state.fields = dataclasses.replace(state.fields, **given)
    state.schema = state.schema and shared.respell(state.schema, fields)
    return state
