"""Listeners with TLS and SASL, and access rules that leave the plain listener open."""

import base64
import json
import subprocess
import time

PASSWORD, KEY_PASSWORD = "c0rrect-h0rse", "b4ttery-st4ple"


def token(seconds, scope="kafka"):
    """An unsigned JSON Web Token that lasts this long."""
    now = time.time()
    claims = {"sub": "bearer", "scope": scope, "iat": now - 1, "exp": now + seconds}
    parts = (base64.urlsafe_b64encode(json.dumps(p).encode()) for p in ({"alg": "none"}, claims))
    return "".join(f"{part.decode().rstrip('=')}." for part in parts)


def make_certificates(folder):
    """Self-signed certificates: the broker's, ours with a locked key, and a stranger's."""
    for name in ("broker", "client", "stranger"):
        lock = ["-passout", f"pass:{KEY_PASSWORD}"] if name == "client" else ["-nodes"]
        request = f"openssl req -x509 -newkey rsa:2048 -days 2 -subj /CN={name} -out {name}.crt"
        more = ["-keyout", f"{name}.key", "-addext", "subjectAltName=IP:127.0.0.1", *lock]
        subprocess.run([*request.split(), *more], cwd=folder, check=True, capture_output=True)
    both = [(folder / f"broker.{part}").read_text() for part in ("key", "crt")]
    (folder / "broker.pem").write_text("".join(both))


def broker_options(pem):
    """Arguments for `ApacheKafka`, given the folder of certificates."""
    modules = "org.apache.kafka.common.security"
    plain = f'{modules}.plain.PlainLoginModule required user_daemon="{PASSWORD}";'
    scram = f"{modules}.scram.ScramLoginModule required;"
    oauth = (
        f"{modules}.oauthbearer.OAuthBearerLoginModule required "
        'unsecuredLoginStringClaim_sub="broker" unsecuredLoginStringClaim_scope="kafka" '
        'unsecuredValidatorRequiredScope="kafka";'
    )
    settings = {
        "listener.name.sasl_plaintext.sasl.enabled.mechanisms": "PLAIN,OAUTHBEARER",
        # Kafka's own validator of unsigned tokens. With a limit set, a session ends with its token.
        "listener.name.sasl_plaintext.oauthbearer.sasl.jaas.config": oauth,
        "listener.name.sasl_plaintext.oauthbearer.connections.max.reauth.ms": "3600000",
        "listener.name.sasl_plaintext.plain.sasl.jaas.config": plain,
        "listener.name.sasl_ssl.sasl.enabled.mechanisms": "SCRAM-SHA-512",
        "listener.name.sasl_ssl.scram-sha-512.sasl.jaas.config": scram,
        "listener.name.ssl.ssl.client.auth": "required",
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": str(pem / "broker.pem"),
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": str(pem / "client.crt"),
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:ANONYMOUS;User:CN=client;User:scram;User:bearer",
    }
    return {
        "protocols": ["SSL", "SASL_PLAINTEXT", "SASL_SSL"],
        "settings": settings,
        "format_options": ["--add-scram", f"SCRAM-SHA-512=[name=scram,password={PASSWORD}]"],
    }
