import hashlib
import json
import subprocess
import sys
from decimal import Decimal
from importlib import import_module

import pytest
from google.protobuf.descriptor_pb2 import FileDescriptorProto, FileDescriptorSet
from hypothesis import given
from hypothesis import strategies as st

from profiles import strict_json
from profiles.document import profile_document, profile_sha256
from profiles.mapping import parse, to_json
from profiles.refusal import Refusal
from profiles.schema.profile_pb2 import Profile
from profiles.schema.setup_pb2 import Device
from profiles.times import format_time, parse_time
from tests.support.shared import ROOT

PROFILE = {
    "cls_id": "wallbox-1",
    "use_case": "AD_HOC_LIMIT",
    "points": [{"at": "2027-01-11T06:30:00Z", "power_w": 0}, {"at": "2027-01-11T06:30:00.250Z"}],
    "transaction_id": "Müller <&> 😀",
    "extra": {"a": "", "b": "x"},
    "monitoring": {"dedicated": False, "grace_s": 0, "tolerance_percent": 2.5},
    "sequence": 2**53 - 1,
}


def test_zeros_false_and_large_numbers_come_back_as_they_went_in():
    assert json.dumps(
        to_json(parse(Profile, json.dumps(PROFILE).encode())), sort_keys=True
    ) == json.dumps(PROFILE, sort_keys=True)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_as_people_save_it(encoding):
    text = json.dumps(PROFILE, indent="\t", ensure_ascii=False).replace("\n", "\r\n") + "\r\n"
    assert to_json(parse(Profile, text.encode(encoding))) == PROFILE


def power(text):
    return f'{{"points": [{{"at": "2027-01-11T06:30:00Z", "power_w": {text}}}]}}'


@pytest.mark.parametrize(
    ("body", "detail"),
    [
        (power('"4200"'), "points[0].power_w: must be a number"),
        (power("true"), "points[0].power_w: must be a number"),
        (power("4200.5"), "points[0].power_w: must be a whole number"),
        (power("4200.0000000000000001"), "points[0].power_w: must be a whole number"),
        (power("-1"), "points[0].power_w: must not be negative"),
        (power("1e999999999"), "points[0].power_w: must be at most 4294967295"),
        (power("1e-999999999"), "points[0].power_w: must be a whole number"),
        (power("null"), "points[0].power_w: must not be null"),
        (power("NaN"), "NaN is not a JSON number"),
        (power("9" * 5000), "too many digits"),
        ('{"use_case": 1}', "use_case: must be one of AD_HOC_LIMIT, POWER_CURVE"),
        ('{"use_case": true}', "use_case: must be one of"),
        ('{"clsId": "a"}', "clsId: unknown field; did you mean cls_id?"),
        ('{"cls_id": "a", "cls_id": "b"}', "'cls_id' is given twice"),
        ('{"cls_id": "a/b"}', "cls_id: must be 1 to 64 letters"),
        ('{"cls_id": "a\\n"}', "cls_id: must be 1 to 64 letters"),
        ('{"valid_from": "2027-01-11T06:30:00"}', "valid_from: needs an offset"),
        ('{"valid_from": "2027-02-30T06:30:00Z"}', "valid_from: is not a real time"),
        ('{"valid_from": "0001-01-01T00:00:00+14:00"}', "valid_from: must lie in the years"),
        ('{"valid_from": 1800000000}', "valid_from: must be text"),
        ('{"points": [{}]}', "points[0].at: is required"),
        ('{"points": {}}', "points: must be a list"),
        ('{"extra": {"a": 1}}', "extra['a']: must be text"),
        ('{"transaction_id": "\\ud800"}', "transaction_id: holds half of a surrogate pair"),
        ('{"transaction_id": "' + "x" * 65 + '"}', "transaction_id: has 65 characters"),
        ('{"monitoring": {"interval_s": 4}}', "monitoring.interval_s: must be at least 5"),
        ('{"monitoring": {"dedicated": 1}}', "monitoring.dedicated: must be true or false"),
        ("[" * 100_000, "nested too deeply"),
        ("[]", "must be a JSON object"),
        ("", "not JSON at line 1"),
    ],
    ids=lambda value: value[:60],
)
def test_a_refusal_names_the_field_and_the_cause(body, detail):
    with pytest.raises(Refusal) as refusal:
        parse(Profile, body.encode())
    assert detail in str(refusal.value)


def test_a_whole_number_may_be_written_with_a_point():
    assert parse(Profile, power("4.2e3").encode()).points[0].power_w == 4200


def test_hex_as_openssl_prints_it_and_only_one_identity():
    assert parse(Device, json.dumps({"ski": ":".join(["AB"] * 20)}).encode()).ski == b"\xab" * 20
    with pytest.raises(Refusal, match="fingerprint: cannot be given with ski"):
        parse(Device, json.dumps({"ski": "ab" * 20, "fingerprint": "ab" * 32}).encode())


JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(
            st.sampled_from([*Profile.DESCRIPTOR.fields_by_name, "at"]), inner, max_size=3
        )
    ),
)


@given(JSON)
def test_any_json_is_read_or_refused(document):
    try:
        profile = parse(Profile, json.dumps(document).encode())
    except Refusal as refusal:
        assert json.loads(refusal.problem())["status"] in (400, 422)
    else:
        assert parse(Profile, strict_json.dumps(to_json(profile))) == profile


@given(st.integers(0, 253402300799999999))
def test_times_survive_their_text(time):
    assert parse_time(format_time(time)) == time


def test_output_is_utc():
    assert (
        format_time(parse_time("2027-01-11t07:30:00.123456789+01:00"))
        == "2027-01-11T06:30:00.123456Z"
    )


def test_decimals_are_written_digit_for_digit():
    document = {"a": [Decimal("12345678901234567.8901"), Decimal("2324e3")], "b": None}
    assert strict_json.dumps(document) == b'{"a":[12345678901234567.8901,2324000],"b":null}'


def test_the_generated_code_is_that_of_the_schema(tmp_path):
    sources = [str(path.relative_to(ROOT)) for path in ROOT.glob("*/schema/*.proto")]
    compiler = [sys.executable, "-m", "grpc_tools.protoc", "-I.", f"-o{tmp_path / 'set'}"]
    subprocess.run([*compiler, *sources], cwd=ROOT, check=True)
    files = FileDescriptorSet.FromString((tmp_path / "set").read_bytes()).file
    assert len(files) == len(sources) > 0
    for file in files:
        module = import_module(file.name.removesuffix(".proto").replace("/", ".") + "_pb2")
        messages = list(file.message_type)
        fields = list(file.extension)
        for message in messages:
            messages += message.nested_type
            fields += message.field
        for field in fields:
            field.ClearField("json_name")
        assert FileDescriptorProto.FromString(module.DESCRIPTOR.serialized_pb) == file, (
            "run: make schema"
        )


@given(
    extra=st.dictionaries(st.text(max_size=4), st.text(max_size=8), max_size=4),
    tolerance=st.floats(0, 100) | st.floats(-0.001, 0.001),
)
def test_a_profiles_hash_is_that_of_sorted_compact_json(extra, tolerance):
    profile = Profile(extra=extra, monitoring={"tolerance_percent": tolerance})
    document = profile_document(profile, 1, "gateway")
    text = json.dumps(document, sort_keys=True, separators=(",", ":"), ensure_ascii=False)
    assert profile_sha256(document) == hashlib.sha256(text.encode()).digest()
