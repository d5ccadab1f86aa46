from hypothesis import HealthCheck, settings

# The first example may wait for the compiler, so nothing here is judged by its time.
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
