"""The TLS proxy channel, on the HAN's HTTPS port."""

from contextlib import AsyncExitStack

from cryptography import x509

from han.principal import Principal, Role
from profiles.schema.han_services_pb2 import Proxy
from smgw.core import Core
from smgw.networks import Networks
from smgw.usecases.proxies import Proxies
from smgw.usecases.proxy_channels import Channels
from smgw.usecases.proxy_dialling import Dialler
from smgw.usecases.proxy_requests import ProxyRequests
from wan.han_service_routes import channel_routes
from wan.routes import collection_routes


async def install(core: Core, settings: None) -> None:
    def is_own_name(name: str) -> bool:
        extensions = core.keys.tls[0].certificate.extensions
        lists = (e.value for e in extensions if isinstance(e.value, x509.SubjectAlternativeName))
        return any(name.lower() == str(own.value) for names in lists for own in names)

    def revoked(who: Principal) -> None:
        if who.role is Role.DEVICE:
            channels.device_revoked(who.name)

    proxies = Proxies(core.store, core.devices, is_own_name)
    dialler = Dialler(core.keys, core.clock, Networks(core.config))
    channels = Channels(
        core.store, core.clock, core.tasks, core.repeats, core.devices, proxies, dialler
    )
    requests = ProxyRequests(core.tasks, core.access, core.devices, proxies, channels)
    core.han.claims.append(requests.claim)
    core.han.revoked.connect(revoked)
    core.wan.routes += collection_routes("proxies", "id", Proxy, proxies)
    core.wan.routes += channel_routes(channels.open_to_device)
    core.services.append(at_stop := AsyncExitStack())
    at_stop.push_async_callback(channels.stop)
