import pytest

from lisampi._ext.vector import PATHS, supported_paths


@pytest.fixture(params=PATHS)
def path(request, monkeypatch):
    if request.param not in supported_paths():
        pytest.skip(f"this processor has no {request.param}")
    monkeypatch.setenv("LISAMPI_SIMD", request.param)
    return request.param
