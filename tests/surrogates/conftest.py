import pytest

from localsus_cli.surrogates.threads import single_thread


@pytest.fixture
def one_thread():
    with single_thread():
        yield
