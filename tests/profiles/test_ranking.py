"""The ranking against a model that reads like the rules, and is too slow to use."""

from hypothesis import given, settings
from hypothesis import strategies as st

from profiles.ranking import Channel, Ranking
from profiles.schedule import Schedule
from profiles.schema.profile_pb2 import (
    AD_HOC_LIMIT,
    CONSUMPTION,
    POWER_CURVE,
    SWITCHING_SCHEDULE,
    Point,
    Profile,
)

HORIZON = 14
TIMES = st.integers(0, HORIZON - 2)


@st.composite
def received_profiles(draw):
    times = sorted(draw(st.sets(TIMES, min_size=1, max_size=4)))
    profile = Profile(
        use_case=draw(st.sampled_from([AD_HOC_LIMIT, POWER_CURVE, SWITCHING_SCHEDULE])),
        market_partner_id=draw(st.sampled_from([None, "grid", "supplier"])),
        valid_from=draw(TIMES),
        valid_until=draw(st.none() | TIMES),
        points=[Point(at=at, power_w=draw(st.sampled_from([None, 0, 1, 2, 3]))) for at in times],
    )
    return profile, draw(TIMES)


def value(profile, received_at, time):
    if time < max(profile.valid_from, received_at):
        return None
    if profile.HasField("valid_until") and time >= profile.valid_until:
        return None
    begun = [point for point in profile.points if point.at <= time]
    return begun[-1].power_w if begun and begun[-1].HasField("power_w") else None


def model(received, time):
    """The limit and the set point, each as (watts, index of the profile) or None."""

    def lowest(use_cases):
        winners = {}
        # Whatever comes later overrides: by use case first, then by the order of arrival.
        for use_case in use_cases:
            for index, (profile, received_at) in enumerate(received):
                watts = value(profile, received_at, time)
                if profile.use_case == use_case and watts is not None:
                    winners[profile.market_partner_id] = (watts, index)
        return min(winners.values(), default=None)

    limit, setpoint = lowest([POWER_CURVE, AD_HOC_LIMIT]), lowest([SWITCHING_SCHEDULE])
    if limit and setpoint:
        setpoint = (min(limit[0], setpoint[0]), setpoint[1])
    return limit, setpoint


def schedules(received):
    return [Schedule(profile, 1, index, at) for index, (profile, at) in enumerate(received)]


def plain(in_force):
    return tuple(each and (each.power_w, each.source.order) for each in in_force)


@settings(max_examples=400)
@given(st.lists(received_profiles(), max_size=6))
def test_what_is_in_force_and_for_how_long(received):
    ranking = Ranking(schedules(received))
    course = [model(received, time) for time in range(HORIZON)]
    for time, expected in enumerate(course):
        later = range(time, HORIZON)
        outlook = ranking.outlook(time)
        assert plain(outlook.in_force) == expected
        assert outlook.next_change == next((t for t in later if course[t] != expected), None)
        assert outlook.limit_until == next((t for t in later if not course[t][0]), None)
        assert outlook.bound_until == next((t for t in later if not any(course[t])), None)
        bound = outlook.in_force.bound
        assert (bound and bound.power_w) == min(
            (each[0] for each in expected if each), default=None
        )


@given(st.lists(received_profiles(), min_size=2, max_size=6), TIMES)
def test_replacing_a_revision_leaves_the_old_ranking_alone(received, time):
    old, *others, new = schedules(received)
    before = Ranking([old, *others])
    assert before.replace(old, new).at(time) == Ranking([*others, new]).at(time)
    assert before.at(time) == Ranking([old, *others]).at(time)


def test_zero_watts_is_a_limit():
    profile = Profile(id="p", use_case=POWER_CURVE, valid_from=0, points=[Point(at=0, power_w=0)])
    limit = Ranking([Schedule(profile, 1, 1, 0)]).outlook(5).to_limit(Channel("a", "", CONSUMPTION))
    assert limit.limited and limit.HasField("power_w") and limit.power_w == 0
