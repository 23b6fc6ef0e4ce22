import pytest
from hypothesis import HealthCheck, settings

from hhcore._native import kernels

settings.register_profile(
    "quick",
    max_examples=30,
    deadline=None,
    derandomize=True,
    database=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
settings.load_profile("quick")


@pytest.fixture(params=kernels.vector_paths())
def vector_path(request):
    before = kernels.vector_path()
    kernels.use_vector_path(request.param)
    yield request.param
    kernels.use_vector_path(before)
