"""Amazon MSK's IAM login, with AWS's own signer, against a loopback broker that takes only OAUTHBEARER."""

import base64
import json
import os
import time
from urllib.parse import parse_qs, urlsplit

import pytest
from aws_msk_iam_sasl_signer import MSKAuthTokenProvider

from producers.loader import load_file
from sketchops.errors import SettingsError
from sketchops.kafka import msk
from sketchops.kafka.cluster import Cluster
from sketchops.settings.load import with_values
from sketchops.settings.root import Settings
from tests.support.broker import private_broker
from tests.support.events import logged_events
from tests.support.pipeline import wait_until

MODULE = "org.apache.kafka.common.security.oauthbearer.OAuthBearerLoginModule"
TOKENS_ONLY = {
    "listener.security.protocol.map": "CLIENT:SASL_PLAINTEXT,CONTROLLER:PLAINTEXT",
    "sasl.enabled.mechanisms": "OAUTHBEARER",
    "sasl.mechanism.inter.broker.protocol": "OAUTHBEARER",
    "listener.name.client.oauthbearer.sasl.jaas.config": f'{MODULE} required unsecuredLoginStringClaim_sub="broker";',
}


@pytest.fixture(autouse=True)
def no_other_credentials(monkeypatch, tmp_path):
    """Signing is local. Nothing may send the signer looking for credentials on the network."""
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    for name in ("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE", "BOTO_CONFIG"):
        monkeypatch.setenv(name, str(tmp_path / "none"))
    msk._signed_token.cache_clear()


def encoded(claims):
    return base64.urlsafe_b64encode(json.dumps(claims).encode()).decode().rstrip("=")


@pytest.mark.kafka
def test_every_kind_of_client_logs_in_and_renews_its_token(monkeypatch, tmp_path):
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "MADEUPKEY")
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "made-up-secret")
    sign, signed = MSKAuthTokenProvider.generate_auth_token, []

    def as_web_token(region):
        """Only MSK can verify a signed address, so Apache Kafka gets its credential in a token that soon expires."""
        token, _ = sign(region)
        signed.extend(parse_qs(urlsplit(base64.urlsafe_b64decode(token + "==").decode()).query)["X-Amz-Credential"])
        expiry = time.time() + 10
        return f"{encoded({'alg': 'none'})}.{encoded({'sub': signed[-1], 'exp': expiry})}.", 1000 * expiry

    monkeypatch.setattr(MSKAuthTokenProvider, "generate_auth_token", as_web_token)
    monkeypatch.setattr(msk, "_REUSE_SECONDS", 0.5)
    broker = private_broker(tmp_path / "kafka", TOKENS_ONLY)
    try:
        broker.start()
        values = {"kafka.bootstrap": broker.bootstrap, "kafka.msk_region": "eu-west-1", "kafka.timeout": 60}
        settings = with_values(Settings(), values | {"kafka.client": {"security.protocol": "SASL_PLAINTEXT"}})
        (tmp_path / "edges.txt").write_text("a b\n")
        load_file(tmp_path / "edges.txt", settings)
        assert logged_events(settings) == [("a", "b", 1, 1.0)]
        idle = Cluster(settings)
        count = len(signed)
        wait_until(lambda: len(signed) > count, "a new token")
        assert idle.partitions("graph.edges") == 4
    finally:
        broker.kill()
    assert all(name.startswith("MADEUPKEY/") and "/eu-west-1/kafka-cluster/" in name for name in signed)


def test_missing_credentials_and_a_second_login_are_named():
    with pytest.raises(SettingsError, match="no AWS credentials were found"):
        Cluster(with_values(Settings(), {"kafka.msk_region": "eu-west-1"}))
    with pytest.raises(SettingsError, match=r"sasl\.mechanism"):
        with_values(Settings(), {"kafka.msk_region": "eu-west-1", "kafka.client": {"sasl.mechanism": "PLAIN"}})
    with pytest.raises(SettingsError, match="such as eu-west-1"):
        with_values(Settings(), {"kafka.msk_region": "Europe (Ireland)"})
