"""Which of a device's features serve each use case."""

from dataclasses import dataclass

from han.links.eebus.spine.datagram import Address
from han.links.eebus.spine.remote import RemoteDevice
from han.links.eebus.usecases.names import CONTROLLABLE_SYSTEM, MPC, Limitation, Monitoring

_LONGEST_LIST = 700


@dataclass(frozen=True)
class SystemFeatures:
    """One controllable system's feature for each of the four scenarios."""

    load_control: Address
    configuration: Address | None
    diagnosis: Address | None
    connection: Address | None


def choose_system(remote: RemoteDevice, kind: Limitation) -> SystemFeatures | str:
    """The features, or why there are none."""
    found = remote.instances(CONTROLLABLE_SYSTEM, kind.use_case, "LoadControl")
    if not found:
        return (
            f"the device does not offer {kind.short} ({kind.use_case} as {CONTROLLABLE_SYSTEM},"
            f" with a LoadControl server); {offered(remote)}"
        )
    # EEBUS_072, EEBUS_073
    if len(found) > 1:
        return _ambiguous(kind.short, found)
    others = ("DeviceConfiguration", "DeviceDiagnosis", "ElectricalConnection")
    return SystemFeatures(found[0], *(remote.server(found[0].entity, each) for each in others))


def choose_measurement(remote: RemoteDevice, kind: Monitoring) -> Address | str | None:
    """The feature, or why none can be chosen. None if the use case is not offered."""
    found = remote.instances(kind.actor, kind.use_case, "Measurement")
    if kind is MPC and not found:
        # Older heat pumps, such as Viessmann's, name themselves in place of the actor.
        found = remote.instances("HeatPump", kind.use_case, "Measurement")
    # EEBUS_087, EEBUS_088
    return _ambiguous(kind.short, found) if len(found) > 1 else next(iter(found), None)


def offered(remote: RemoteDevice) -> str:
    return f"it offers {', '.join(remote.offered())[:_LONGEST_LIST] or 'no use case at all'}"


def _ambiguous(short: str, found: list[Address]) -> str:
    entities = ", ".join(str(list(address.entity)) for address in found)[:_LONGEST_LIST]
    return f"the device offers {short} more than once, in the entities {entities}"
