from bmiloop.graph.hub.numbering import UnitNumbers


def test_a_unit_is_dropped_if_the_session_knows_it_and_no_source_lists_it_now():
    numbers = UnitNumbers()
    for source, name in (("one", "a"), ("one", "b"), ("two", "c")):
        numbers.add(source, name)
    numbers.start_list("one")
    numbers.add("one", "b")
    assert [name for name in "abcd" if numbers.is_dropped(name)] == ["a"]
