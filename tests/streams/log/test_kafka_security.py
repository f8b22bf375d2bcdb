"""A broker with TLS, SASL and ACLs. Its plain listener is the administrator's."""

import json
from contextlib import closing

import pytest
from kafka.admin import (
    ACL,
    ACLOperation,
    ACLPermissionType,
    ACLResourcePatternType,
    ResourcePattern,
    ResourceType,
)

from streams import runs
from streams.log import open_log
from streams.log.kafka import topics
from streams.log.kafka.settings import Settings
from streams.log.protocol import LogError, Refused
from tests.servers.certificates import self_signed
from tests.servers.oauth import TokenServer, token_for
from tests.servers.process import free_port
from tests.servers.recipients import Webhook
from tests.streams.log.support import append, assignment
from tests.streams.support import PLANT, PLANT_FILE, everything
from tests.support import ROOT, start_kafka, wait_for
from twin.errors import InputError
from twinctl.main import main

RIGHTS = {
    "topic": ["READ", "WRITE", "CREATE", "DESCRIBE_CONFIGS", "DELETE"],
    "group": ["READ", "DELETE"],
    "transactional id": ["WRITE"],
}
DECANTER = PLANT.only(["decanter1"])


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    folder, port = tmp_path_factory.mktemp("secure"), free_port()
    certificate, key = self_signed(folder, "broker")
    (folder / "store.pem").write_text(key.read_text() + certificate.read_text())
    login = 'org.apache.kafka.common.security.plain.PlainLoginModule required user_twin="hunter2";'
    bearer = "org.apache.kafka.common.security.oauthbearer.OAuthBearerLoginModule required"
    bearer += ' unsecuredLoginStringClaim_sub="broker";'
    settings = {
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": folder / "store.pem",
        "sasl.enabled.mechanisms": "PLAIN,OAUTHBEARER",
        "listener.name.sasl_ssl.oauthbearer.sasl.jaas.config": bearer,
        "listener.name.sasl_ssl.plain.sasl.jaas.config": login,
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:ANONYMOUS",
    }
    (folder / "kafka.toml").write_text(
        'security_protocol = "SASL_SSL"\nsasl_mechanism = "PLAIN"\nsasl_username = "twin"\n'
        f'ssl_cafile = "{certificate}"\n'
    )
    with (
        start_kafka(folder, listeners={"SASL_SSL": port}, **settings) as cluster,
        open_log(cluster.url) as root,
    ):
        yield root, f"kafka://127.0.0.1:{port}", folder / "kafka.toml"


@pytest.fixture
def root(broker):
    return broker[0]


@pytest.fixture
def twinctl(broker, run, tmp_path, monkeypatch, capsys, caplog):
    """Runs a command as the user `twin`, and returns its exit code and all that it said."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("TWIN_KAFKA_SASL_PASSWORD", "hunter2")
    main(["simulate", "--plant", str(PLANT_FILE), "--unit", "decanter1", "--duration", "10min"])

    def call(*words):
        caplog.clear()
        capsys.readouterr()
        code = main([*map(str, words), "--log", broker[1], "--kafka-config", str(broker[2]), "--run", run])
        return code, "".join(capsys.readouterr()) + caplog.text

    return call


def grant(root, run, but=()):
    acls = [
        ACL(
            "User:twin",
            "*",
            ACLOperation[right],
            ACLPermissionType.ALLOW,
            ResourcePattern(
                ResourceType[kind.upper().replace(" ", "_")], f"twin.{run}.", ACLResourcePatternType.PREFIXED
            ),
        )
        for kind, rights in RIGHTS.items()
        for right in rights
        if (kind, right) != but
    ]
    assert not root.admin.create_acls(acls)["failed"]
    wait_for(lambda: root.admin.describe_acls(acls[-1])[0], "the rights")


def test_the_rights_that_the_manual_lists_are_enough(root, run, twinctl, monkeypatch):
    manual = (ROOT / "docs" / "live.md").read_text()
    for kind, rights in RIGHTS.items():
        (row,) = (line for line in manual.splitlines() if line.startswith(f"| {kind} |"))
        assert row.split("`")[1::2] == rights
    grant(root, run)
    with Webhook() as hook:
        commands = [
            ["replay", "export.csv", "--plant", PLANT_FILE],
            ["run", "--until-idle"],
            ["verify"],
            ["status"],
            ["notify", "--once", hook.url],
            ["runs"],
        ]
        codes, said = zip(*(twinctl(*words) for words in commands), strict=True)
    assert not any(codes), said
    assert "lacks" not in str(said)
    events = everything(root, run, ["decanter1"])["decanter1"]
    assert json.loads(events["estimates"][-1])["time"] == "2026-05-08T00:09:50Z"
    assert "hunter" not in f"{said}{events}{root.manifest(run)}"
    assert twinctl("runs", "delete", run)[0] == 0

    monkeypatch.setenv("TWIN_KAFKA_SASL_PASSWORD", "hunter3")
    monkeypatch.setenv("TWIN_KAFKA_CONNECT_TIMEOUT", "2s")
    code, refusal = twinctl("runs")
    assert code == 1
    assert "credentials" in refusal
    assert "hunter" not in refusal


@pytest.mark.parametrize(
    ("kind", "right", "command", "code"),
    [
        ("topic", "READ", "events estimates", 1),
        ("topic", "READ", "run --until-idle", 1),
        ("topic", "WRITE", "run --until-idle", 1),
        ("topic", "WRITE", "replay export.csv --plant {plant}", 1),
        ("topic", "DESCRIBE_CONFIGS", "run --until-idle", 0),
        ("topic", "DELETE", "runs delete {run}", 1),
        ("group", "READ", "run --until-idle", 1),
        ("transactional id", "WRITE", "run --until-idle", 1),
        ("transactional id", "WRITE", "replay export.csv --plant {plant}", 1),
    ],
)
def test_a_missing_right_is_named(root, run, twinctl, kind, right, command, code):
    runs.register(root, run, DECANTER)
    grant(root, run, but=(kind, right))
    done, said = twinctl(*(word.format(run=run, plant=PLANT_FILE) for word in command.split()))
    assert done == code
    assert f"lacks the right {right}" + (f" on the {kind} twin.{run}." if code else "") in said


def test_without_any_right_a_run_is_not_said_to_be_absent(root, run, twinctl):
    runs.register(root, run, DECANTER)
    assert twinctl("state") == (
        1,
        f"twinctl: this Kafka user lacks the right READ on the topic twin.{run}.notes\n",
    )


def test_a_run_that_lacks_a_topic_names_it_and_the_right_to_make_it(root, run, twinctl):
    runs.register(root, run, DECANTER)
    root.admin.delete_topics([journal := topics.topic(run, "journal")])
    grant(root, run, but=("topic", "CREATE"))
    assert twinctl("events", "journal") == (0, "")
    code, said = twinctl("run", "--until-idle")
    assert code == 1
    assert f"lacks the right CREATE on the topic {journal}" in said


def test_a_right_that_is_taken_from_a_running_worker_is_named(broker, root, run, twinctl):
    runs.register(root, run, DECANTER)
    grant(root, run)
    name = topics.measurements_topic(run, "decanter1")
    pattern = ResourcePattern(ResourceType.TOPIC, name)
    with open_log(broker[1], kafka_config=broker[2]) as log, closing(log.claim(run, ["decanter1"])) as claim:
        assignment(claim)
        root.admin.create_acls([ACL("User:twin", "*", ACLOperation.ALL, ACLPermissionType.DENY, pattern)])
        with pytest.raises(Refused, match=f"READ on the topic {name}"):
            wait_for(lambda: not claim.poll(0.1), "the refusal")
        with pytest.raises(Refused, match=f"WRITE on the topic {name}"):
            append(log, run, {"decanter1": [b"x"]})


@pytest.fixture
def oauth(broker, monkeypatch):
    """Opens the log with OAUTHBEARER, and with these settings in the environment."""

    def opened(**settings):
        for key, value in {"sasl_mechanism": "OAUTHBEARER", **settings}.items():
            monkeypatch.setenv(f"TWIN_KAFKA_{key.upper()}", str(value))
        return open_log(broker[1], kafka_config=broker[2])

    return opened


@pytest.mark.parametrize("expires_in", [3600, "3600", 0])
def test_a_token_is_fetched_with_the_client_s_credentials_and_kept_while_it_lasts(
    root, run, oauth, expires_in
):
    grant(root, run)
    secret = f"hunter: 2+{run}"
    with TokenServer("twin", secret) as server:
        server.expires_in = expires_in
        settings = {"sasl_token_scope": "kafka", "sasl_extensions": "logicalCluster=a, identityPoolId=b"}
        with oauth(sasl_token_url=server.url, sasl_password=secret, **settings) as log:
            log.create(run, ["a"], b"manifest")
    assert root.manifest(run) == b"manifest"
    assert server.forms[0] == {"grant_type": "client_credentials", "scope": "kafka"}
    assert (len(server.forms) == 1) == bool(expires_in)


@pytest.mark.parametrize(("path", "status"), [("token", 401), ("moved", 302)])
def test_a_token_server_s_refusal_is_named_without_the_secret(oauth, path, status):
    with (
        TokenServer("twin", "hunter2") as server,
        pytest.raises(LogError, match=f"status {status}") as raised,
    ):
        oauth(sasl_token_url=server.url.replace("token", path), sasl_password="hunter3")
    assert "hunter" not in str(raised.value)


def test_a_token_file_is_read_again_after_a_refused_login(root, run, oauth, tmp_path):
    grant(root, run)
    root.create(run, ["a"], b"manifest")
    (file := tmp_path / "token").write_text(token_for("twin") + "\n")

    def outcome():
        try:
            return log.runs()
        except LogError as error:
            return str(error)

    with oauth(sasl_token_file=file) as log:
        assert run in log.runs()
        file.write_text(token_for("twin", seconds=-60))
        connections = log.admin._manager
        connections.run(lambda: connections.close(node_id=0))
        wait_for(lambda: "SaslAuthenticationFailed" in outcome(), "the refusal of the expired token")
        file.write_text(token_for("twin"))
        wait_for(lambda: run in outcome(), "a login with the new token")


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        ({}, "either sasl_token_url or sasl_token_file"),
        ({"sasl_token_url": "https://127.0.0.1/token"}, "its secret in sasl_password"),
        ({"sasl_token_url": "http://login.invalid/token", "sasl_password": "hunter2"}, "https://"),
        ({"sasl_token_file": "absent"}, "there is no file absent"),
        ({"sasl_token_file": __file__, "sasl_extensions": "cluster"}, "name=value"),
        ({"sasl_token_file": __file__, "sasl_mechanism": "PLAIN"}, "need sasl_mechanism"),
    ],
)
def test_a_mistake_in_the_settings_for_tokens_is_named(settings, named):
    given = {"security_protocol": "SASL_SSL", "sasl_mechanism": "OAUTHBEARER", "sasl_username": "twin"}
    with pytest.raises(InputError, match=named):
        Settings(**given | settings)
