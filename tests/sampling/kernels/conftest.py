import pytest

from lisampi._ext.vector import supported_paths


@pytest.fixture(params=["avx512", "avx2", "portable"])
def path(request, monkeypatch):
    if request.param not in supported_paths():
        pytest.skip(f"this processor has no {request.param}")
    monkeypatch.setenv("LISAMPI_SIMD", request.param)
    return request.param
