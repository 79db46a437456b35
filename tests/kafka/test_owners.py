import asyncio
from types import SimpleNamespace

from streamsketch.engine.ports import SourcePartition
from streamsketch.kafka.merge_owner import MergeOwner


def test_catching_up_waits_for_a_merger_that_is_still_recovering():
    async def scenario():
        asked = asyncio.Event()

        async def end_of_log(source, at):
            asked.set()
            return 3

        shared = SimpleNamespace(recovery=SimpleNamespace(offset=end_of_log))
        owner = MergeOwner(SourcePartition("partials", 0), shared, None)
        catching_up = asyncio.create_task(owner.catch_up())
        await asked.wait()
        assert not catching_up.done()
        owner.engine = SimpleNamespace(offset=3)
        await catching_up

    asyncio.run(scenario())
