from hypothesis import given
from hypothesis import strategies as st

from bmiloop.readers.spans import complement, covers, total_ns, union, without

SPANS = st.lists(st.tuples(st.integers(0, 30), st.integers(0, 30)), max_size=6)


def instants(spans):
    return {ns for start, stop in spans for ns in range(start, stop)}


@given(SPANS, SPANS)
def test_spans_behave_as_sets_of_instants(a, b):
    assert instants(both := union(a, b)) == instants(a) | instants(b)
    assert (both.ravel()[1:] > both.ravel()[:-1]).all()
    assert instants(without(a, b)) == instants(a) - instants(b)
    assert instants(complement(a, 5, 25)) == set(range(5, 25)) - instants(a)
    assert total_ns(a) == len(instants(a))
    assert covers(union(a), range(31)).tolist() == [ns in instants(a) for ns in range(31)]
