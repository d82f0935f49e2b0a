"""The daemon, as its own process, publishing to Mosquitto."""

import asyncio
import contextlib
import getpass
import json
import socket
import ssl
import subprocess

import aiomqtt
import pytest
import trustme
from hypothesis import given
from hypothesis import strategies as st

from controller.journal import Reader
from controller.settings.schema import Mqtt
from controller.web.mqtt_broker import BrokerError, broker_of
from tests.controller.service.bench import Bench, running
from tests.controller.settings.valley import NORTH, SCHEME, edited
from tests.support import own_port, system_tool, until


class Mosquitto:
    """A broker that keeps its sessions when stopped, and one lasting subscriber to all of it."""

    def __init__(self, folder):
        self.folder, self.port = folder, own_port()
        self.process = self.listening = None
        self.messages = []

    async def start(self, settings="allow_anonymous true", **login):
        (config := self.folder / "mosquitto.conf").write_text(
            f"user {getpass.getuser()}\npersistence true\npersistence_location {self.folder}/\n"
            f"log_dest none\nlistener {self.port} 127.0.0.1\n{settings}\n"
        )
        self.process = await asyncio.create_subprocess_exec(system_tool("mosquitto"), "-c", config)
        await until(self._is_open)
        subscribed = asyncio.Event()
        self.listening = asyncio.create_task(self._listen(subscribed, login))
        await until(subscribed.is_set)

    def _is_open(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    async def _listen(self, subscribed, login):
        options = {"identifier": "control-room", "clean_session": False, **login}
        async with aiomqtt.Client("127.0.0.1", self.port, **options) as client:
            await client.subscribe("#", qos=1)
            subscribed.set()
            async for message in client.messages:
                self.messages.append((message.topic.value, message.payload.decode()))

    async def stop(self):
        self.listening.cancel()
        with contextlib.suppress(asyncio.CancelledError, aiomqtt.MqttError):
            await self.listening
        self.process.terminate()
        await self.process.wait()

    async def retained(self, topic):
        async with aiomqtt.Client("127.0.0.1", self.port) as client, asyncio.timeout(20):
            await client.subscribe(topic)
            message = await anext(client.messages)
        assert message.retain
        return message.payload.decode()

    def got(self, level, **fields):
        found = [json.loads(text) for topic, text in self.messages if topic.endswith(f"/{level}")]
        return [each for each in found if fields.items() <= each.items()]

    def status(self):
        return [text for topic, text in self.messages if topic.endswith("/status")][-1:]

    def ids(self):
        return [each["id"] for level in ("events", "alarms", "log") for each in self.got(level)]


@pytest.fixture
async def broker(tmp_path_factory):
    yield (broker := Mosquitto(tmp_path_factory.mktemp("broker")))
    if broker.process and broker.process.returncode is None:
        await broker.stop()


@pytest.fixture
async def bench(tmp_path):
    async with running(Bench(tmp_path)) as bench:
        yield bench


def journal_ids(bench):
    return {entry["id"] for entry in Reader(bench.folder / "state").entries(0, 1000)}


async def test_an_event_gets_through_a_broker_outage_and_a_crash(bench, broker):
    scheme = edited(SCHEME, {"valley": '"a/+/#"'}) + f'mqtt: {{url: "mqtt://127.0.0.1:{broker.port}"}}\n'
    files = {"scheme": scheme, "north": edited(NORTH, {"F1": '"F/#+"'})}
    prefix = "gridshed/a%2F%2B%2F%23"
    await broker.start()
    await bench.start(**files)
    await until(lambda: broker.got("state", ready=True) and broker.got("log", type="ready"), 60)
    assert json.loads(await broker.retained(f"{prefix}/state"))["name"] == "a/+/#"
    assert await broker.retained(f"{prefix}/status") == "online"

    await broker.stop()
    await bench.sees("alarm", kind="mqtt", active=True)
    bench.hz = 59.3
    await bench.sees("confirmed")
    await broker.start()
    await bench.sees("alarm", kind="mqtt", active=False)
    await until(lambda: broker.got("events", type="confirmed", feeder="F/#+"))
    await until(lambda: broker.got("alarms", kind="mqtt", active=False))

    # What the journal holds when the daemon dies is sent by the next one.
    await broker.stop()
    await bench.sees("alarm", times=len(bench.seen("alarm", kind="mqtt")) // 2 + 1, kind="mqtt", active=True)
    await until(lambda: journal_ids(bench) - set(broker.ids()))
    bench.process.kill()
    await bench.process.wait()
    await broker.start()
    await bench.start(**files)
    await until(lambda: len({each["id"] for each in broker.got("log", type="started")}) == 2, 60)
    await until(lambda: journal_ids(bench) <= set(broker.ids()))
    assert broker.ids().count(min(broker.ids())) == 1  # it went on from its cursor

    assert broker.status() == ["online"]
    bench.process.kill()
    await until(lambda: broker.status() == ["offline"])
    assert await broker.retained(f"{prefix}/status") == "offline"
    levels = ("status", "state", "events", "alarms", "log")
    assert {topic for topic, _ in broker.messages} == {f"{prefix}/{level}" for level in levels}


async def test_tls_and_a_password_both_of_which_must_be_right(bench, broker):
    authority, passwords = trustme.CA(), broker.folder / "passwords"
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(broker.folder / "own.pem")
    await asyncio.to_thread(
        subprocess.run, [system_tool("mosquitto_passwd"), "-c", "-b", passwords, "shed", "pä ss"], check=True
    )
    authority.configure_trust(context := ssl.create_default_context())
    await broker.start(
        f"certfile {broker.folder}/own.pem\nkeyfile {broker.folder}/own.pem\npassword_file {passwords}",
        tls_context=context,
        username="shed",
        password="pä ss",
    )
    trustme.CA().cert_pem.write_to_path(bench.folder / "ca.pem")
    (bench.folder / "password").write_text("wrong\n")
    login = "username: shed, password_file: password, tls: {ca: ca.pem}, topic: grid/north"
    await bench.start(scheme=SCHEME + f'mqtt: {{url: "mqtts://127.0.0.1:{broker.port}", {login}}}\n')

    def alarm_says(words):
        return any(words in alarm["why"] for alarm in bench.seen("alarm", kind="mqtt"))

    await until(lambda: alarm_says("certificate verify failed"), 60)
    authority.cert_pem.write_to_path(bench.folder / "ca.pem")
    await until(lambda: alarm_says("Not authorized"))
    assert not broker.messages
    (bench.folder / "password").write_bytes("pä ss\r\n".encode("utf-16"))
    await until(lambda: broker.got("log", type="started") and broker.status() == ["online"])
    await bench.stop()
    await until(lambda: broker.messages[-1] == ("grid/north/status", "offline"))


@pytest.mark.parametrize(
    ("settings", "key"),
    [
        ({"url": "tcp://127.0.0.1:1883"}, "url"),
        ({"url": "mqtt://127.0.0.1:70000"}, "url"),
        ({"url": "mqtt://shed:secret@127.0.0.1"}, "url"),
        ({"topic": "grid/#"}, "topic"),
        ({"topic": "$SYS"}, "topic"),
        ({"password_file": "absent"}, "username"),
        ({"username": "shed", "password_file": "absent"}, "password_file"),
        ({"tls": {"ca": "ca.pem"}}, "tls"),
        ({"url": "mqtts://127.0.0.1", "tls": {"ca": "absent"}}, "tls"),
    ],
)
def test_a_mistake_names_its_key_and_no_secret(tmp_path, settings, key):
    with pytest.raises(BrokerError) as caught:
        broker_of(Mqtt(**{"url": "mqtt://127.0.0.1"} | settings), "valley", tmp_path)
    assert caught.value.key == key and "secret" not in str(caught.value)


@given(st.text(min_size=1, max_size=64))
def test_any_name_is_one_level_of_a_topic(name):
    topic = aiomqtt.Topic(broker_of(Mqtt(url="mqtt://127.0.0.1"), name, None).prefix)
    assert topic.matches("gridshed/+")
