import warnings

from streamgc import GradientClustering
from tests.cli.running import as_csv, blobs, streamgc


def test_a_warning_is_one_line_and_is_not_repeated_for_other_numbers(monkeypatch):
    learn_many = GradientClustering.learn_many

    def warning_first(model, *arguments, **keywords):
        warnings.warn(f"row {model.n_learned} has\n  a wrong time: 100%", stacklevel=2)
        warnings.warn("another matter", stacklevel=2)
        learn_many(model, *arguments, **keywords)

    monkeypatch.setattr(GradientClustering, "learn_many", warning_first)
    usual = warnings.showwarning
    errors = streamgc("run", "-", stdin=as_csv(blobs(900)[0])).stderr
    assert [line for line in errors.splitlines() if "warning" in line.lower()] == [
        "warning: row 0 has a wrong time: 100%",
        "warning: another matter",
    ]
    assert warnings.showwarning is usual
