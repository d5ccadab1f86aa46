"""What one process does with no flags, shards do too: these tests take `spread` from here."""

# ruff: noqa: F401
from tests.kafka.codecs.test_registry_faults import (
    test_a_schema_that_always_fails_is_named_with_its_offset_and_can_be_skipped,
    test_an_id_is_read_in_its_topics_context_and_a_missing_reference_is_asked_for_again,
    test_the_wrong_registry_stops_the_daemon_with_nothing_committed,
)
from tests.kafka.harness import points
from tests.kafka.service.test_columns import (
    orders,
    test_debeziums_decimals_without_a_schema_are_read_or_pointed_out,
    test_each_message_has_one_verdict_when_the_first_are_not_typical,
    test_messages_that_begin_to_lack_a_field_are_labelled,
    test_text_is_clustered_by_its_meaning,
    test_times_and_identifiers_are_left_out_and_k_and_the_units_are_chosen,
    test_what_a_schema_calls_a_time_is_no_feature,
)
from tests.kafka.service.test_kubernetes import (
    test_a_lost_folder_is_refused_until_we_are_told_where_to_start,
    test_a_services_variable_is_not_taken_for_the_port_and_the_log_is_json,
)
from tests.kafka.service.test_privacy import (
    test_our_topics_take_the_inputs_retention_and_deletes_are_passed_on,
    test_values_reach_neither_the_log_nor_other_users_nor_labels_that_leave_them_out,
)
from tests.kafka.service.test_scores import (
    test_a_gross_fault_is_flagged_and_clean_rows_are_not,
    test_an_outlier_rate_takes_effect_on_a_resumed_model,
)


def test_shards_leave_categories_out_by_name_and_refuse_those_asked_for(job, spread, tmp_path):
    job.send(orders(300))
    for flags in (("--categories", "plan"), ("--features", "plan,seats")):
        refused = job.launch(*spread, *flags, "--state", tmp_path / flags[0])
        assert "--shards takes no categories" in refused.refusal()
    assert "Left out 'plan', since --shards takes no" in job.drain(*spread).log
    assert job.model().feature_names_in_ == ["amount", "seats"]
    job.state = tmp_path / "with-categories"
    job.drain("--start", "earliest")
    assert "--shards takes no categories" in job.launch(*spread).refusal()


def test_a_round_of_exactly_one_batch_is_learned(job, spread):
    job.send(points(600))
    job.drain()
    job.send(points(job.model().batch_size, first=600), partition=0)
    job.drain(*spread)
    assert job.model().n_learned == len(job.ids()) == 600 + job.model().batch_size
