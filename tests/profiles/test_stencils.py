"""Whatever bytes they get, stencils must say what protobuf's parser and the mapping say."""

import random

import pytest
from google.protobuf.descriptor import FieldDescriptor as Field
from google.protobuf.message import DecodeError

from audit.schema.record_pb2 import LIMIT_KEPT, Record
from profiles import stencils, strict_json
from profiles.mapping import is_map, to_json
from profiles.stencils import Stencils

WANTED = ("event", "number", "time", "cls_id", "reason", "offset_ms", "sha256", "late")
TEXTS = [
    "",
    "a",
    "wallbox-1",
    "100 %d %",
    'a "b"',
    "back\\slash",
    "Wärme 😀",
    "\0\n\x7f",
    "x" * 200,
]
BITS = {Field.TYPE_UINT32: 32, Field.TYPE_UINT64: 64, Field.TYPE_SINT32: 31, Field.TYPE_SINT64: 63}


def any_value(field, dice):
    match field.type:
        case Field.TYPE_MESSAGE:
            return any_fields(field.message_type, dice)
        case Field.TYPE_ENUM:
            return dice.choice(field.enum_type.values).number
        case Field.TYPE_BOOL:
            return dice.random() < 0.5
        case Field.TYPE_STRING:
            return dice.choice(TEXTS)
        case Field.TYPE_BYTES:
            return dice.randbytes(dice.choice([0, 1, 32]))
        case Field.TYPE_DOUBLE:
            return dice.choice([0, 2.5, 1e-7])
        case Field.TYPE_SFIXED64:
            return dice.randrange(2**32) * dice.choice([1, 1000, 1_000_000])
    number = dice.getrandbits(dice.randint(0, BITS[field.type]))
    return -number if BITS[field.type] % 2 and dice.random() < 0.5 else number


def any_fields(descriptor, dice):
    fields = {}
    for field in dice.sample(
        list(descriptor.fields), dice.randint(0, min(len(descriptor.fields), 9))
    ):
        if is_map(field):
            value = field.message_type.fields_by_name["value"]
            fields[field.name] = {dice.choice(TEXTS): any_value(value, dice) for _ in range(2)}
        elif field.is_repeated:
            fields[field.name] = [any_value(field, dice) for _ in range(dice.randrange(4))]
        else:
            fields[field.name] = any_value(field, dice)
    return fields


def by_the_mapping(wire):
    record = Record.FromString(wire)
    return strict_json.dumps(to_json(record)), tuple(getattr(record, name) for name in WANTED)


def outcome(write, wire):
    try:
        return write(wire)
    except (DecodeError, OverflowError, TypeError, UnicodeDecodeError) as error:
        return type(error)


@pytest.fixture
def mapped(monkeypatch):
    """The messages for which no stencil was used."""
    messages = []
    monkeypatch.setattr(stencils, "to_json", lambda each: messages.append(each) or to_json(each))
    return messages


@pytest.mark.parametrize("seed", range(4))
def test_any_record_and_any_damage_to_it_come_out_as_from_the_mapping(seed, mapped, monkeypatch):
    monkeypatch.setattr(stencils, "_MESSAGES_PER_CUT", 1)
    dice, write, tried = random.Random(seed), Stencils(Record, WANTED).write, 0
    for _ in range(150):
        example = Record(**any_fields(Record.DESCRIPTOR, dice)).SerializeToString(
            deterministic=True
        )
        for _ in range(30):
            wire = bytearray(example)
            for place in dice.sample(range(len(wire)), min(len(wire), dice.randrange(3))):
                wire[place] = dice.choice([wire[place] ^ 1 << dice.randrange(8), *b'\0"\\\x80\xff'])
            assert outcome(write, bytes(wire)) == outcome(by_the_mapping, bytes(wire)), wire
            tried += 1
    assert len(mapped) < tried / 2


@pytest.mark.parametrize(
    ("example", "other"),
    [
        ("0801 0802", "0803 0804"),
        ("aa0102 0a00 aa0102 1200", "aa0102 0a00 aa0102 1200"),
        ("50 8080808001", "50 ffffffff7f"),
        ("08 80808080808080808001", "08 ffffffffffffffffff7f"),
        ("08 8001", "08 8000"),
        ("0801 187f", "0802 187f"),
        ("0801 0a0141", "0802 0a0142"),
        ("0801 f80701", "0802 f80702"),
        ("0801 4001", "0802 4002"),
    ],
    ids=[
        "a field twice",
        "a message in two parts",
        "more than 32 bits",
        "more than 64 bits",
        "a number that is too long",
        "an unknown event",
        "a field again in another encoding",
        "an unknown field",
        "a number for a text",
    ],
)
def test_odd_encodings_come_out_as_from_the_mapping(example, other):
    write = Stencils(Record, WANTED).write
    for wire in map(bytes.fromhex, [example] * 40 + [other]):
        assert write(wire) == by_the_mapping(wire)


def verdict(number, **fields):
    reading = {"time": 10**15 + number, "value": -(10**8) - number, "scaler": -1}
    return Record(
        number=20_000 + number,
        event=LIMIT_KEPT,
        cls_id=f"wallbox-{number % 10}",
        sha256=bytes([number % 256]) * 32,
        measurement={"first": reading, "dedicated": True},
        **fields,
    ).SerializeToString(deterministic=True)


def test_records_that_are_laid_out_alike_are_not_parsed(mapped):
    write = Stencils(Record, WANTED).write
    for wire in map(verdict, range(1000)):
        assert write(wire) == by_the_mapping(wire)
    assert len(mapped) == 32


def test_layouts_that_never_repeat_take_bounded_work_and_memory(monkeypatch):
    monkeypatch.setattr(stencils, "_MOST_STENCILS", 8)
    cuts, cut = [], stencils._cut
    monkeypatch.setattr(stencils, "_cut", lambda *given: cuts.append(1) or cut(*given))
    kept = Stencils(Record, WANTED)
    for number in range(640):
        kept.write(verdict(number, reason="x" * number))
    for _ in range(64):
        kept.write(verdict(0, profile={"points": [{"at": 0, "power_w": 1}] * 96}))
    assert len(cuts) == 20 and sum(map(len, kept._by_size.values())) <= 8
