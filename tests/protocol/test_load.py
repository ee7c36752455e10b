import pytest

from bmiloop.errors import InputError
from bmiloop.protocol import change_protocol, load_protocol, parse_settings
from bmiloop.protocol.load import shipped_protocols

TEXT = (
    '# µ-drive\nsubject = "Zoë"\ntarget = 10\n[reward]\npulse_ms = 60\n[[blocks]]\nkind = "bmi"\n'
)


@pytest.mark.parametrize("name", shipped_protocols())
def test_a_shipped_protocol_loads_and_survives_being_stored(name):
    protocol = load_protocol(name)
    assert protocol.name == name
    assert change_protocol(protocol, {}) == protocol


def test_the_papers_protocol_has_the_papers_values():
    protocol = load_protocol("engelhard2019")
    assert [b.kind for b in protocol.blocks] == ["movement", "observation", "bmi", "movement"]
    assert (protocol.window_ms, protocol.step_ms, protocol.iti_ms) == (400, 100, 1500)
    assert (protocol.movement.distance_mm, protocol.movement.radius_mm) == (48.5, 8)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_a_protocol_reads_the_same_however_it_was_saved(tmp_path, encoding, line_end):
    (path := tmp_path / "p.toml").write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    protocol = load_protocol(path)
    assert (protocol.subject, protocol.target, protocol.reward.pulse_ms) == ("Zoë", "10", 60)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("pulse_ms", "puls_ms", "unknown key reward.puls_ms. Did you mean reward.pulse_ms?"),
        ("target = 10", "treshold_hz = 3", "Did you mean threshold_hz?"),
        ("pulse_ms = 60", "iti_ms = 60", "Did you mean iti_ms (above the first [table])?"),
        ("[reward]", "[rewards]", "Did you mean reward?"),
        ("[[blocks]]", "[[block]]", "Did you mean blocks?"),
        ('"bmi"', '"bmi"\n[blocks]', "double brackets"),
        ("kind", "knid", "blocks.knid (entry 1). Did you mean blocks.kind?"),
        ('"bmi"', '"BMI"', "'movement', 'observation', 'bmi' or 'rest'"),
        ("60", "true", "cannot be true or false"),
        ("60", "-1", "reward.pulse_ms is '-1'"),
        ("60", "600", "pulse_ms (600) is above max_pulse_ms (500)"),
        ("60", "60,5", "decimals with a point"),
        ("60", "60 ms", "the number alone"),
        ("60", "60\nmax_volume_ml = 5", "needs a calibration"),
        ("target = 10", "threshold_hz = 0", "a rate above 0"),
        ("target = 10", "target = ch71#2", "in quotes"),
        ('"bmi"', "\u201cbmi\u201d", "curly quotes"),
        ('"bmi"', '"bmi"\n[[blocks]]\nkind = "bmi"', "its own label"),
        ('"bmi"', '"observation"\n[observation]\nrewards_per_min = 41', "room for 40"),
        ('[[blocks]]\nkind = "bmi"', "", "blocks is missing"),
    ],
)
def test_a_mistake_names_the_file_the_key_and_the_way_out(tmp_path, old, new, words):
    (path := tmp_path / "mine.toml").write_text(TEXT.replace(old, new), "utf-8")
    with pytest.raises(InputError) as caught:
        load_protocol(path)
    assert str(caught.value).startswith(str(path))
    assert words in str(caught.value)


def test_set_reaches_every_kind_of_key_and_leaves_names_as_typed():
    options = ["target=010", "threshold_hz = 22.5", "reward.max_count=3", "blocks.bmi.trials=7"]
    options += ["blocks.bmi.duration_s=none", "reward.calibration=[{pulse_ms=90, volume_ml=0.1}]"]
    protocol = load_protocol("engelhard2019", parse_settings(options))
    assert (protocol.target, protocol.threshold_hz, protocol.reward.max_count) == ("010", 22.5, 3)
    assert (protocol.blocks[2].trials, protocol.blocks[2].duration_s) == (7, None)
    assert protocol.reward.calibration[0].volume_ml == 0.1


def test_set_can_choose_no_reference():
    assert load_protocol("bmi-only", {"detect.reference": "none"}).detect.reference == "none"


@pytest.mark.parametrize(
    ("option", "words"),
    [
        ("threshold", "write KEY=VALUE"),
        ("threshold=3", "with --set threshold: unknown key threshold. Did you mean threshold_hz?"),
        ("rewrd.pulse_ms=3", "Did you mean reward.pulse_ms?"),
        ("step_ms=0.5", "step_ms is '0.5'"),
        ("target.name=3", "no such key"),
        ("blocks.rest.trials=3", "no block is labelled rest. Use bmi."),
        ("blocks.bmi=3", "no such key"),
        ("reward.calibration=[", "not a TOML value"),
    ],
)
def test_a_bad_set_is_explained(option, words):
    with pytest.raises(InputError) as caught:
        load_protocol("bmi-only", parse_settings([option]))
    assert words in str(caught.value)


def test_an_unknown_name_suggests_a_shipped_one():
    with pytest.raises(InputError, match="Did you mean bmi-only"):
        load_protocol("bmi_only")


def test_a_code_page_is_no_matter_in_a_comment_but_ambiguous_in_a_value(tmp_path):
    path, blocks = tmp_path / "p.toml", '[[blocks]]\nkind = "bmi"\n'
    path.write_bytes(f'# Мурка\nsubject = "M"\n{blocks}'.encode("cp1251"))
    assert load_protocol(path).subject == "M"
    path.write_bytes(f'subject = "Мурка"\n{blocks}'.encode("cp1251"))
    with pytest.raises(InputError, match="Save it as UTF-8"):
        load_protocol(path)
