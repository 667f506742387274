"""Verdicts from a meter whose signed readings come late, between its unsigned ones."""

from profiles.schema.meter_signature_pb2 import MeterSignature
from profiles.schema.profile_pb2 import Monitoring
from profiles.schema.verdict_pb2 import Reading
from profiles.times import SECOND
from profiles.verdict import Outcome
from profiles.watch import Terms, Watch

TERMS = Terms("limit", Monitoring(interval_s=30, grace_s=0, dedicated=True), "meter")


def reading(second, signed=False):
    """Of a meter that sees 3.6 kW."""
    return Reading(
        time=second * SECOND,
        value=10 * second + 1,
        scaler=-1,
        seconds_index=second,
        signed=MeterSignature(signature=b"rs") if signed else None,
    )


def verdicts(seconds, limits, signs=lambda second: True):
    """The meter hands over a signed reading every 30 s, 30 s after taking it."""
    watch, found = Watch(), []
    for second in range(1000, 1000 + seconds):
        if second in limits:
            found.append(watch.bound_changed(second * SECOND, limits[second], TERMS))
        if second % 30 == 0 and signs(second):
            found.append(watch.reading(reading(second - 30, signed=True)))
        found.append(watch.reading(reading(second), signed_too=True))
        found.append(watch.readings_missing(second * SECOND))
    return list(filter(None, found))


def ends(verdict):
    return verdict.measurement.first.seconds_index, verdict.measurement.last.seconds_index


def test_even_the_first_interval_lies_between_signed_readings_taken_under_the_limit():
    found = verdicts(120, {1000: 4200})
    assert [ends(verdict) for verdict in found] == [(1020, 1050), (1050, 1080)]
    assert {(v.outcome, v.measurement.signed) for v in found} == {(Outcome.KEPT, True)}


def test_a_late_reading_is_held_against_the_limits_of_its_own_time():
    found = verdicts(120, {1000: 4200, 1065: 8400})
    assert [verdict.limit_w for verdict in found] == [4200, 6300]


def test_when_the_signatures_stop_the_verdicts_go_on_and_say_so():
    found = verdicts(240, {1000: 4200}, signs=lambda second: second <= 1080)
    assert [verdict.measurement.signed for verdict in found] == [True, False, False, False]
    assert {verdict.outcome for verdict in found} == {Outcome.KEPT}
