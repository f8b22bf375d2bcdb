"""Making a run's topics, and checking their settings.

A setting that would lose or reorder records without a word is refused. One that only keeps less than was
asked, or may fail aloud later, gets a warning. Both name the topic and the setting.
"""

import logging
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from typing import Any, NamedTuple

import msgspec
from kafka import errors
from kafka.admin import ConfigResource, ConfigResourceType

from streams.events.catalog import DERIVED
from streams.log.kafka import cluster, topics
from streams.log.kafka.network import PATIENCE
from streams.log.protocol import Refused
from twin.errors import InputError

logger = logging.getLogger(__name__)
Specifications = Mapping[str, Mapping[str, Any]]
LASTING = [name for name, stream in DERIVED.items() if stream.lasting]
USUAL_RECORD = 1_000_000  # bytes, which is ample for all but snapshots
MIN_IN_SYNC = "min.insync.replicas"
SETTING_REFUSED = (errors.InvalidConfigurationError.errno, errors.PolicyViolationError.errno)


class Flaw(NamedTuple):
    words: str
    fatal: bool = False


class _Actual(NamedTuple):
    """A topic as it is, or as the brokers would make it."""

    partitions: int
    replicas: int
    configs: Mapping[str, str]  # none if this user may not see them


def prepare(
    admin: Any, run: str, wanted: Specifications, omitted: Collection[str] = ()
) -> dict[str, cluster.Topic]:
    """Check the topics, make those that are missing without the `omitted` settings, and describe them all."""
    existing = _existing(admin, set(admin.list_topics()).intersection(wanted))
    missing = {name: _without(wanted[name], omitted) for name in wanted if name not in existing}
    planned = _create(admin, missing, dry_run=True)
    for name, topic in planned.items():
        replicas = max(topic.replicas, missing[name]["replication_factor"])
        if _needs_second_copy(replicas, topic.configs) and MIN_IN_SYNC not in omitted:
            missing[name]["configs"][MIN_IN_SYNC] = "2"
            planned[name] = topic._replace(configs=topic.configs and {**topic.configs, MIN_IN_SYNC: "2"})
    _check(run, existing | {name: topic for name, topic in planned.items() if topic.configs}, wanted)
    _create(admin, missing)
    admin.wait_for_topics(list(missing), timeout_ms=PATIENCE * 1000)
    return cluster.describe(admin, wanted)


def _without(specification: Mapping[str, Any], omitted: Collection[str]) -> dict[str, Any]:
    configs = {key: value for key, value in specification["configs"].items() if key not in omitted}
    return {**specification, "configs": configs}


def _needs_second_copy(replicas: int, configs: Mapping[str, str]) -> bool:
    """From three replicas up, a write can wait for two, and still go on when a broker is lost."""
    return replicas >= 3 and int(configs.get(MIN_IN_SYNC, 1)) < 2


def _existing(admin: Any, names: Collection[str]) -> dict[str, _Actual]:
    if not names:
        return {}
    resources = [ConfigResource(ConfigResourceType.TOPIC, name) for name in names]
    configs = admin.describe_configs(resources, config_filter="all")["topic"]
    return {
        name: _Actual(len(topic.partitions), topic.replicas, _values(configs[name]))
        for name, topic in cluster.describe(admin, names).items()
    }


def _values(configs: Mapping[str, Any]) -> dict[str, str]:
    return {key: config["value"] for key, config in configs.items()}


def _create(admin: Any, missing: Specifications, dry_run: bool = False) -> dict[str, _Actual]:
    """A dry run shows what the brokers' defaults would make of the topics."""
    if not missing:
        return {}
    results = admin.create_topics(missing, validate_only=dry_run, raise_errors=False)["topics"]
    if refused := [
        t["name"] for t in results if t["error_code"] == errors.TopicAuthorizationFailedError.errno
    ]:
        denial = cluster.denied("CREATE", "topic", refused)
        raise Refused(f"{denial}; or have that made, and grant READ and WRITE on it")
    for topic in results:
        made_meanwhile = topic["error_code"] == errors.TopicAlreadyExistsError.errno
        if topic["error_code"] and not made_meanwhile:
            refusal = f"Kafka won't make the topic {topic['name']}: {topic['error_message']}"
            if topic["error_code"] in SETTING_REFUSED:
                refusal += " (a setting that the service forbids can be named in `omit_topic_settings`)"
            raise Refused(refusal)
    return {
        t["name"]: _Actual(
            missing[t["name"]]["num_partitions"],
            t.get("replication_factor", -1),
            _values(t.get("configs", {})),
        )
        for t in results
    }


def _check(run: str, found: Mapping[str, _Actual], wanted: Specifications) -> None:
    flawed: dict[Flaw, list[str]] = defaultdict(list)
    for name, topic in found.items():
        stream = name.removeprefix(topics.topic(run, ""))
        if stream not in DERIVED and topic.partitions > 1:
            flawed[Flaw(f"has {topic.partitions} partitions; order needs just one", fatal=True)].append(name)
        for flaw in _flaws(stream, topic.replicas, topic.configs, wanted[name]["configs"]):
            flawed[flaw].append(name)
    said = {flaw: f"the topic {cluster.some_of(names)} {flaw.words}" for flaw, names in flawed.items()}
    if fatal := [words for flaw, words in said.items() if flaw.fatal]:
        raise InputError(". And ".join(sorted(fatal)))
    for words in sorted(said.values()):
        logger.warning("%s", words)


def _flaws(
    stream: str, replicas: int, actual: Mapping[str, str], wanted: Mapping[str, str]
) -> Iterator[Flaw]:
    def has(key: str, why: str, fatal: bool = False) -> Flaw:
        return Flaw(f"has {key}={actual[key]}, {why}", fatal)

    if not actual:
        yield Flaw("has settings that can't be checked, as this Kafka user lacks the right DESCRIBE_CONFIGS")
        return
    policy = actual.get("cleanup.policy", "")
    limits = [key for key in ("retention.ms", "retention.bytes") if int(actual.get(key, -1)) >= 0]
    if stream in topics.COMPACTED:
        if "delete" in policy and limits:
            yield has("cleanup.policy", "so the run's state would expire; set it to compact", fatal=True)
    elif "compact" in policy:
        yield has("cleanup.policy", "which keeps only a unit's last record; set it to delete", fatal=True)
    else:
        asked_by = "`state --at` needs: set it to -1" if stream in LASTING else "`retention` asks"
        for key in limits:
            if not 0 <= int(wanted.get(key, -1)) <= int(actual[key]):
                yield has(key, f"so it may keep less than {asked_by}")
    largest = topics.MAX_RECORD if stream in ("snapshots", "checkpoints") else USUAL_RECORD
    if int(actual.get("max.message.bytes", largest)) < largest:
        yield has("max.message.bytes", f"which a write may exceed; set it to {topics.MAX_RECORD}")
    if actual.get(key := "message.timestamp.type") == "CreateTime" and key in wanted:
        yield has(key, "so a record stamped with plant time may expire at once; set it to LogAppendTime")
    if actual.get(key := "unclean.leader.election.enable") == "true":
        yield has(key, "so a lost broker can take committed records with it; set it to false")
    if MIN_IN_SYNC in actual and _needs_second_copy(replicas, actual):
        yield has(MIN_IN_SYNC, "so a committed record may be on one broker only; set it to 2")


class _Note(msgspec.Struct):
    v: int
    topics: dict[str, tuple[str | None, int]]  # the id, and the number of partitions


def compare(note: bytes | None, found: Mapping[str, cluster.Topic], names: Collection[str]) -> bytes:
    """Say what has become of these topics since the last note of them, and return the next note."""
    before = msgspec.json.decode(note, type=_Note).topics if note else {}
    now = {name: (found[name].id, len(found[name].partitions)) for name in sorted(names)}
    changed = {name for name in now if before.get(name, now[name]) != now[name]}
    if remade := {name for name in changed if before[name][0] != now[name][0]}:
        logger.warning("%s", was_remade(remade))
    if grown := changed - remade:
        logger.warning(
            "the topic %s has been given more partitions, so a unit's earlier events may be read out of "
            "order, or missed in a window",
            cluster.some_of(grown),
        )
    return msgspec.json.encode(_Note(1, now))


def was_remade(names: Collection[str]) -> str:
    return f"the topic {cluster.some_of(names)} was deleted and made again; what it held is lost"
