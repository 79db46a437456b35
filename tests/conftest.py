import os
import re
import signal
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

pytest_plugins = ["tests.brokers", "tests.kafka.fixtures"]

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")

# A shell's background job ignores SIGINT, and would hand that on to the commands that the tests interrupt.
if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)

# Or each of the hundreds of processes that the tests start would compile the package again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

DATA = Path(os.environ.get("STREAMSKETCH_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))
_SLOW = re.compile(r"^tests/simulation/|/test_(theory|generated|limits|trend_baseline)\.py|::test_the_demo")


@pytest.fixture(scope="session")
def data():
    """Public data sets with known answers. They are not ours to ship, so they lie beside the checkout."""
    if not DATA.is_dir():
        pytest.skip(f"no public test data at {DATA}; STREAMSKETCH_TEST_DATA names another folder")
    return DATA


@pytest.fixture(scope="module", params=["rust", "python"])
def either_decoder(request):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("STREAMSKETCH_NATIVE", str(int(request.param == "rust")))
        yield


def pytest_collection_modifyitems(items):
    for item in items:
        if {"browser", "data"} & set(getattr(item, "fixturenames", ())) or _SLOW.search(item.nodeid):
            item.add_marker(pytest.mark.slow)
    # The files that take longest go first, so that no process is left with one of them at the end.
    items.sort(key=lambda item: not item.nodeid.startswith("tests/kafka/"))
