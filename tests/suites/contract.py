"""Runs scim2-tester against the gateway that the environment names."""

import os
import ssl
from collections.abc import Iterator
from typing import ClassVar

import httpx2
import pytest
from scim2_client.engines.httpx2 import SyncSCIMClient
from scim2_tester import Status
from scim2_tester.testing import ExpectedResult, ResultKey, ScimServerContract


class TestGateway(ScimServerContract):
    """scim2-tester's checks, with a reason beside each one that is expected to fail."""

    seed: int = 1
    expected_results: ClassVar[dict[ResultKey, ExpectedResult]] = {
        ("User", "check_remove_attribute", "active"): (
            Status.ERROR,
            "An account is either enabled or disabled, so `active` cannot be removed.",
        ),
    }

    @pytest.fixture
    def scim_client(self) -> Iterator[SyncSCIMClient]:
        with httpx2.Client(
            base_url=os.environ["SCIM_URL"],
            headers={"Authorization": f"Bearer {os.environ['SCIM_TOKEN']}"},
            verify=ssl.create_default_context(cafile=os.environ["SCIM_CA"]),
            trust_env=False,
            timeout=120,
        ) as client:
            yield SyncSCIMClient(client)
