"""What a JSON, CSV or UTILTS file means: a control profile, or a tariff."""

from dataclasses import dataclass
from decimal import Decimal

from profiles import mapping
from profiles.refusal import Invalid, TooLarge
from profiles.schema.profile_pb2 import (
    CONSUMPTION,
    POWER_CURVE,
    SWITCHING_SCHEDULE,
    Profile,
)
from profiles.schema.tariff_pb2 import DailyChange, DatedChange, Tariff
from profiles.strict_json import quoted
from profiles.times import Micros
from profiles.validation import check_profile
from wan.gwa.convert import daily
from wan.gwa.convert.edifact import is_edifact
from wan.gwa.convert.power import to_watts
from wan.gwa.convert.table import read_points
from wan.gwa.convert.text import decode
from wan.gwa.convert.utilts import Definition, Kind, Value, read_definitions

MOST_BYTES = 16 * 1024 * 1024


@dataclass(frozen=True)
class Choices:
    """What the file leaves open."""

    # Each field that is set here replaces the file's own.
    fields: Profile
    rated_power_w: int | None = None
    definition: str | None = None
    horizon_days: int = daily.HORIZON_DAYS
    meter_id: str | None = None


def convert(data: bytes, choices: Choices, now: Micros) -> Profile | Tariff:
    if len(data) > MOST_BYTES:
        raise TooLarge(f"is larger than {MOST_BYTES // 2**20} MiB")
    text = decode(data)
    if text.lstrip().startswith("{"):
        profile = mapping.parse(Profile, text.encode())
    elif is_edifact(text):
        definition = _chosen(read_definitions(text), choices.definition)
        if definition.kind is Kind.COUNTING_TIMES:
            return _tariff(definition, choices)
        profile = _from_definition(definition, choices, now)
    else:
        profile = Profile(use_case=POWER_CURVE, direction=CONSUMPTION)
        daily.set_points(profile, read_points(text, choices.rated_power_w))
    profile.MergeFrom(choices.fields)
    if len(profile.points) > daily.MOST_POINTS:
        raise TooLarge(f"has {len(profile.points):,} points; the most is {daily.MOST_POINTS:,}")
    # The rules for single fields apply on the way in from JSON.
    mapping.from_json(Profile, mapping.to_json(profile, skip=("points",)))
    check_profile(profile)
    return profile


def _chosen(definitions: list[Definition], code: str | None) -> Definition:
    found = [each for each in definitions if code in (None, each.code, each.transaction_id)]
    if len(found) != 1:
        names = ", ".join(f"{quoted(each.code)} ({each.transaction_id})" for each in definitions)
        raise Invalid(f"holds the definitions {names}; choose one with --definition")
    return found[0]


def _from_definition(definition: Definition, choices: Choices, now: Micros) -> Profile:
    is_curve = definition.kind is Kind.POWER_CURVE
    if is_curve and choices.rated_power_w is None:
        raise Invalid("is a power curve in percent; say what 100 % is with --rated-power-w")

    def watts(value: Value) -> int | None:
        if isinstance(value, Decimal):
            return to_watts(value, "%", choices.rated_power_w)
        return None if value else 0

    profile = Profile(
        use_case=POWER_CURVE if is_curve else SWITCHING_SCHEDULE,
        direction=CONSUMPTION,
        valid_until=choices.fields.valid_until or definition.valid_until,
        transaction_id=definition.transaction_id or None,
        market_partner_id=definition.sender or None,
    )
    start = definition.valid_from
    pattern = {at: watts(value) for at, value in definition.daily.items()}
    if not pattern:
        daily.set_points(profile, {at: watts(value) for at, value in definition.dated.items()})
    elif not profile.HasField("valid_until"):
        daily.fill(profile, pattern, start, now, choices.horizon_days)
    else:
        daily.set_points(profile, daily.expand(pattern, start, profile.valid_until))
    return profile


def _tariff(definition: Definition, choices: Choices) -> Tariff:
    return Tariff(
        meter_id=choices.meter_id,
        direction=choices.fields.direction if choices.fields.HasField("direction") else None,
        code=definition.code,
        valid_from=definition.valid_from,
        valid_until=choices.fields.valid_until or definition.valid_until,
        daily=[
            DailyChange(at=f"{at:%H:%M}", stage=mapping.check_id("register", str(stage)))
            for at, stage in definition.daily.items()
        ],
        points=[
            DatedChange(at=at, stage=mapping.check_id("register", str(stage)))
            for at, stage in definition.dated.items()
        ],
    )
