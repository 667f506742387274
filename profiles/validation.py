"""What makes a profile or an ack sound, beyond the rules of its single fields."""

from collections.abc import Callable
from typing import Any

from profiles.refusal import Conflict, Invalid
from profiles.schema.profile_pb2 import CONSUMPTION, PROBE, Ack, Profile
from profiles.schema.setup_pb2 import Device

MAX_PROFILE_BYTES = 4 * 1024 * 1024
MAX_ACK_BYTES = 32 * 1024

_FIXED_FIELDS = ("cls_id", "plant", "direction", "use_case")


def require(message: Profile | Ack, *fields: str, why: str = "") -> None:
    has: Callable[[Any], bool] = message.HasField
    for field in fields:
        if not has(field):
            raise Invalid(f"{field}: is required{why}")


def check_profile(profile: Profile) -> None:
    require(profile, "cls_id", "use_case")
    if profile.use_case != PROBE:
        require(profile, "direction", "valid_from")
        if not profile.points:
            raise Invalid("points: at least one is required")
    times = [point.at for point in profile.points]
    for index in range(1, len(times)):
        if times[index] <= times[index - 1]:
            raise Invalid(f"points[{index}].at: must be later than the point before it")
    if profile.HasField("valid_until"):
        if profile.valid_until <= profile.valid_from:
            raise Invalid("valid_until: must be later than valid_from")
        if times and times[0] >= profile.valid_until:
            raise Invalid("points[0].at: is not before valid_until, so no point would ever hold")
    monitoring = profile.monitoring
    if monitoring.HasField("max_interval_s") and monitoring.max_interval_s < monitoring.interval_s:
        raise Invalid("monitoring.max_interval_s: must not be shorter than interval_s")


def check_fits_device(profile: Profile, device: Device) -> None:
    if profile.use_case == PROBE:
        return
    if profile.HasField("monitoring"):
        if not device.meter_id:
            raise Invalid(f"monitoring: device {profile.cls_id} has no meter_id")
        if profile.monitoring.meter_id not in ("", device.meter_id):
            raise Invalid(f"monitoring.meter_id: the device's own meter is {device.meter_id}")
    if profile.direction == CONSUMPTION and not profile.below_minimum_reason.strip():
        minimum = _minimum_power_w(device, profile.plant)
        for index, point in enumerate(profile.points):
            if point.power_w < minimum and point.HasField("power_w"):
                raise Invalid(
                    f"points[{index}].power_w: {point.power_w} W is below the device's min_power_w"
                    f" of {minimum} W; give below_minimum_reason to order it all the same"
                )


def _minimum_power_w(device: Device, plant: str) -> int:
    if plant in device.plants and device.plants[plant].HasField("min_power_w"):
        return device.plants[plant].min_power_w
    return device.min_power_w


def check_follows(profile: Profile, previous: Profile) -> None:
    if previous.withdrawn:
        raise Conflict(f"id: {profile.id} was withdrawn and is not used again")
    for field in _FIXED_FIELDS:
        # A withdrawal need not repeat them.
        is_stated = profile.HasField(field) or not profile.withdrawn
        if is_stated and getattr(profile, field) != getattr(previous, field):
            raise Conflict(f"{field}: a revision cannot change it; use a new id")


def check_ack(ack: Ack) -> None:
    if ack.HasField("file"):
        require(ack, "sha256", why=" in the ack of a file")
        if ack.HasField("profile_id") or ack.HasField("revision"):
            raise Invalid("file: cannot be given with profile_id or revision")
    else:
        require(ack, "profile_id", "revision")
    if not ack.accepted and not ack.reason.strip():
        raise Invalid("reason: is required when accepted is false")
