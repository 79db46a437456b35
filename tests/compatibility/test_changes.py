"""Restarts under one instance id, topics that come and go, and topics with small limits."""

from tests.decode.registry import Registry
from tests.decode.test_framing import AVRO, CONFLUENT, SCHEMA
from tests.kafka.fixtures import PAGES

VIEWS = [{"page": "a"}] * 5


def static(number):
    return {
        "kafka": {"properties": {"group.instance.id": f"worker-{number}", "session.timeout.ms": "300000"}}
    }


def test_a_static_member_comes_back_at_another_address_and_with_other_topics(make_rig):
    rig = make_rig(static(0))
    rig.create_topic(other := f"{rig.name}-other", 1)
    steps = [
        ([rig.topic], rig.topic),
        ([rig.topic], rig.topic),
        ([rig.topic, other], other),
        ([rig.topic], rig.topic),
    ]
    for step, (topics, written) in enumerate(steps, 1):
        worker = rig.start(changes={"source": {"topics": topics}})
        rig.produce(VIEWS, topic=written)
        rig.until_counted("pages", 5 * step)
        assert (other in worker.wait_for("This worker owns (.*)")[1]) == (other in topics)
        worker.stop()


def test_a_static_member_that_restarts_beside_another_keeps_its_partitions(rig):
    def owned(worker):
        return worker.wait_for(r"(?s).*This worker owns ([^\n]*)")[1]

    staying, leaving = (rig.start(changes=static(number)) for number in (0, 1))
    rig.until(lambda: owned(staying).count(",") == owned(leaving).count(",") == 2)
    leaving.stop()
    assert owned(rig.start(changes=static(1))) == owned(leaving)
    rig.produce(VIEWS)
    rig.until_counted("pages", 5)


def test_topics_that_match_a_pattern_come_and_go(rig):
    def add(name):
        rig.create_topic(topic := f"{rig.name}-{name}", 2)
        rig.produce(VIEWS, topic=topic)
        return topic

    rig.produce(VIEWS)  # before "latest"
    rig.settings["source"] = {"topics": [f"^{rig.name}"], "start": "latest"}
    workers = rig.start_sharing(2)
    short_lived = add("while-running")
    rig.until_counted("pages", 5)
    rig.delete_topics(short_lived)
    add("after-a-deletion")
    rig.until_counted("pages", 10)
    assert all(worker.log.count("This worker owns") < 12 for worker in workers)
    for worker in workers:
        worker.stop()
    add("while-stopped")
    rig.start()
    rig.until_counted("pages", 15)


def test_many_small_records_get_into_topics_with_a_small_limit(make_rig):
    rig = make_rig({"analyses": {"pages": PAGES["analyses"]["pages"] | {"by": ["site"]}}}, partitions=1)
    for topic in ("dead-letters", "heavy-hitters"):
        rig.create_topic(f"{rig.name}.{topic}", 1, {"max.message.bytes": "262144"})
    rig.produce([b"not JSON"] * 5000)
    rig.produce({"page": "a" * 1000, "site": site} for site in range(900))
    rig.start(flags=["-X", "compression.type=none"])
    rig.until_counted("pages", 900)
    rig.until(lambda: len(rig.records("dead-letters")) == 5000)


def test_an_unframed_avro_record_holds_nothing_up(make_rig):
    with Registry() as registry:
        registry.register("views", {"schema": SCHEMA})
        rig = make_rig({"source": {"format": "avro", "registry": registry.url}}, partitions=1)
        rig.produce([b"\0\x80\0\0\0" + AVRO, b"\1" + b"\xff" * 20, CONFLUENT + AVRO])
        rig.start()
        rig.until_counted("pages", 1)
        rig.until(lambda: len(rig.records("dead-letters")) == 2)
