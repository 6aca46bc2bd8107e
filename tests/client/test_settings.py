import pytest

from iqa_client import Tls
from iqa_client._transports.settings import find_target


def target(server, tls=None, allow_insecure_token=False):
    """Nothing is looked up or connected to."""
    return find_target(server, "auto", 1, 0, tls, "s3cret", allow_insecure_token)


@pytest.mark.parametrize("server", ["iqa.example:8001", "127.0.0.1,192.0.2.1", "localhost.example"])
def test_a_token_goes_unencrypted_to_another_machine_only_if_that_is_allowed(server):
    with pytest.raises(ValueError, match="--allow-insecure-token") as error:
        target(server)
    assert "s3cret" not in str(error.value)
    assert target(server, Tls()).token == target(server, None, True).token == "s3cret"


@pytest.mark.parametrize("server", ["localhost:8001", "LOCALHOST", "127.0.0.2:1", "[::1]:8001"])
def test_a_token_needs_no_tls_on_loopback(server):
    assert target(server).token == "s3cret"
