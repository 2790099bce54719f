"""The IAM login of Amazon MSK: a token that AWS's signer makes from the credentials of this process."""

import time
from functools import lru_cache
from typing import Any

from sketchops.errors import SettingsError

_REUSE_SECONDS = 60  # A process makes many clients, and finding the credentials may take a request.


def iam_login(region: str) -> dict[str, Any]:
    """The client properties. The client renews its token on a thread of its own."""

    def token(_: str = "") -> tuple[str, float]:
        return _signed_token(region, int(time.monotonic() / _REUSE_SECONDS))

    token()  # From that thread, a failure would show only as a timeout.
    return {"security.protocol": "SASL_SSL", "sasl.mechanism": "OAUTHBEARER", "oauth_cb": token}


@lru_cache(maxsize=1)
def _signed_token(region: str, period: int) -> tuple[str, float]:
    """The token, and when it expires in seconds since the epoch. It is signed once in each `period`."""
    try:
        from aws_msk_iam_sasl_signer import MSKAuthTokenProvider
        from botocore.exceptions import BotoCoreError, ClientError
    except ImportError:
        raise SettingsError(
            "kafka.msk_region needs AWS's signer; in the clone of sketchops, run: pip install '.[msk]'"
        ) from None
    try:
        token, expiry_ms = MSKAuthTokenProvider.generate_auth_token(region)
    except (AttributeError, BotoCoreError, ClientError, ValueError) as error:
        cause = "no AWS credentials were found" if isinstance(error, AttributeError) else error  # It reads from None.
        raise SettingsError(f"cannot sign a login for kafka.msk_region: {cause}") from None
    return token, expiry_ms / 1000
