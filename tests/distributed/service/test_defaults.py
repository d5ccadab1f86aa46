"""What one process does with no flags, shards do too: these tests take `spread` from here."""

# ruff: noqa: F401
from tests.kafka.codecs.test_registry_faults import (
    test_a_schema_that_always_fails_is_named_with_its_offset_and_can_be_skipped,
    test_an_id_is_read_in_its_topics_context_and_a_missing_reference_is_asked_for_again,
    test_the_wrong_registry_stops_the_daemon_with_nothing_committed,
)
from tests.kafka.service.test_kubernetes import (
    test_a_lost_folder_is_refused_until_we_are_told_where_to_start,
    test_a_services_variable_is_not_taken_for_the_port_and_the_log_is_json,
)
from tests.kafka.service.test_privacy import (
    test_our_topics_take_the_inputs_retention_and_deletes_are_passed_on,
    test_values_reach_neither_the_log_nor_other_users_nor_labels_that_leave_them_out,
)
