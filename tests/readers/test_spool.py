import tracemalloc
from unittest import mock

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from bmiloop.readers import spool as spool_module
from bmiloop.readers.spool import Spool

times = st.integers(-5, 5) | st.integers(-(2**63), 2**63 - 1)
batches = st.lists(st.lists(st.tuples(times, st.integers(0, 9)), max_size=12), max_size=12)


def add(spool, spikes):
    time_ns, unit = np.array(spikes, np.int64).reshape(-1, 2).T
    spool.add(time_ns, unit.astype(np.int32))


def spikes_of(chunks):
    return [spike for chunk in chunks for spike in zip(*map(list, chunk), strict=True)]


def tiny_pages():
    return mock.patch.multiple(spool_module, _RUN_SPIKES=7, _PAGE_SPIKES=3, _PAGES_PER_CHUNK=2)


@settings(max_examples=40)
@given(batches)
def test_every_spike_comes_back_once_in_time_order(batches):
    with tiny_pages():
        spool = Spool()
        for batch in batches:
            add(spool, batch)
        chunks = list(spool.chunks())
    added = sorted(spike for batch in batches for spike in batch)
    assert sorted(spikes_of(chunks)) == added
    assert [time for time, _ in spikes_of(chunks)] == [time for time, _ in added]
    assert all(len(chunk.time_ns) for chunk in chunks)


def test_spikes_added_in_time_order_keep_their_order():
    spikes = [(index // 10, -index) for index in range(50)]
    with tiny_pages():
        spool = Spool()
        for spike in spikes:
            add(spool, [spike])
        assert spikes_of(spool.chunks()) == spikes


def test_two_readers_do_not_disturb_each_other():
    with tiny_pages():
        spool = Spool()
        add(spool, [(time, 0) for time in range(40, 0, -1)])
        first, second = zip(*zip(spool.chunks(), spool.chunks(), strict=True), strict=True)
    assert spikes_of(first) == spikes_of(second) == [(time, 0) for time in range(1, 41)]


def test_memory_does_not_grow_with_the_number_of_spikes():
    def peak_bytes(batch_count):
        rng = np.random.default_rng(0)
        tracemalloc.start()
        spool = Spool()
        for _ in range(batch_count):
            spool.add(rng.integers(0, 10**12, 100_000), np.zeros(100_000, np.int32))
        assert sum(len(chunk.unit) for chunk in spool.chunks()) == batch_count * 100_000
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    assert peak_bytes(18) < 1.2 * peak_bytes(6)
