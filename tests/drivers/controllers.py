"""BACnet devices on loopback: the stack of bacpypes3, with the limits that real controllers have."""

import asyncio
import socket
import threading

from bacpypes3.apdu import AbortPDU, ConfirmedRequestPDU, ReadPropertyMultipleRequest
from bacpypes3.app import Application
from bacpypes3.comm import bind
from bacpypes3.errors import ExecutionError, UnrecognizedService
from bacpypes3.ipv4.link import NormalLinkLayer
from bacpypes3.local.device import DeviceObject
from bacpypes3.netservice import NetworkServiceAccessPoint, NetworkServiceElement
from bacpypes3.object import AnalogInputObject
from bacpypes3.pdu import Address, IPv4Address
from bacpypes3.vlan import VirtualNetwork, VirtualNode

from tests.ingest.rig import DEADLINE

TRUNK = 5


class Background:
    """An event loop in a thread of its own."""

    def __init__(self):
        self.loop = asyncio.new_event_loop()
        self.thread = threading.Thread(target=self.loop.run_forever, daemon=True)
        self.thread.start()

    def run(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self.loop).result(10 * DEADLINE)

    def close(self):
        async def cancel_all():
            tasks = asyncio.all_tasks() - {asyncio.current_task()}
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)

        self.run(cancel_all())
        self.loop.call_soon_threadsafe(self.loop.stop)
        self.thread.join(DEADLINE)
        self.loop.close()


def point(instance, name, value, kind=AnalogInputObject, flags=(0, 0, 0, 0), **properties):
    identifier = (kind.objectType, instance)
    return kind(objectIdentifier=identifier, objectName=name, presentValue=value, statusFlags=list(flags), **properties)


def temperatures(count):
    return [point(number, f"T{number}", float(number), units="degreesCelsius") for number in range(count)]


class Controller(Application):
    """Records the requests that it gets. Its attributes give it a real device's flaws."""

    dead = False
    reads_multiple = True
    knows_wildcard = True  # it takes the instance number 4194303 for its own
    most_properties = None  # a request for more is aborted
    ignores_large = False  # and such a request gets no answer at all
    fails_whole = False  # an error of one object is an error of the whole request
    delay = 0.0

    async def indication(self, request):
        if isinstance(request, ConfirmedRequestPDU):
            self.requests.append(request)
        if self.dead:
            return
        if self.delay:
            self.site.busy += 1
            self.site.most_busy = max(self.site.most_busy, self.site.busy)
            await asyncio.sleep(self.delay)
            self.site.busy -= 1
        await super().indication(request)

    async def do_ReadPropertyRequest(self, request):
        if self.knows_wildcard and request.objectIdentifier[1] == 4194303:
            request.objectIdentifier = self.device_object.objectIdentifier
        whole_list = str(request.propertyIdentifier) == "object-list" and request.propertyArrayIndex is None
        if whole_list and 5 * len(self.objectIdentifier) > self.device_object.maxApduLengthAccepted:
            await self.response(AbortPDU(srv=True, reason="segmentationNotSupported", context=request))
        else:
            await super().do_ReadPropertyRequest(request)

    async def do_ReadPropertyMultipleRequest(self, request):
        if not self.reads_multiple:
            raise UnrecognizedService
        if self.most_properties and len(properties(request)) > self.most_properties:
            if not self.ignores_large:
                await self.response(AbortPDU(srv=True, reason="bufferOverflow", context=request))
            return
        if self.fails_whole and not all(self.get_object_id(object_id) for object_id, _ in properties(request)):
            raise ExecutionError("object", "unknownObject")
        await super().do_ReadPropertyMultipleRequest(request)


def properties(request):
    """Returns the object and the property of each thing that a request asks for."""
    if not isinstance(request, ReadPropertyMultipleRequest):
        return [(request.objectIdentifier, request.propertyIdentifier)]
    return [
        (specification.objectIdentifier, reference.propertyIdentifier)
        for specification in request.listOfReadAccessSpecs
        for reference in specification.listOfPropertyReferences
    ]


class Site(Background):
    """Makes controllers on IP, and on a trunk behind a router. No socket here may broadcast."""

    def __init__(self):
        super().__init__()
        self.links = []
        self.trunk = None
        self.router = None
        self.busy = self.most_busy = 0

    def controller(self, name, instance, objects, mac=None, port=0, max_apdu=1476, **flaws):
        async def make():
            device = DeviceObject(
                objectIdentifier=("device", instance),
                objectName=name,
                maxApduLengthAccepted=max_apdu,
                segmentationSupported="noSegmentation",
            )
            controller = Controller.from_object_list([device, *objects])
            vars(controller).update(flaws, requests=[], site=self)
            if mac is None:
                controller.address = self._join_ip(controller.nsap, port)
            else:
                self._join_trunk(controller.nsap, mac)
                controller.address = f"{TRUNK}:{mac}@{self.router}"
            return controller

        return self.run(make())

    def _join_ip(self, access_point, port=0, network=None):
        udp = socket.socket(type=socket.SOCK_DGRAM)
        udp.bind(("127.0.0.1", port))
        address = f"127.0.0.1:{udp.getsockname()[1]}"
        self.links.append(NormalLinkLayer(IPv4Address(address), bind_socket=udp))
        access_point.bind(self.links[-1], net=network, address=IPv4Address(address))
        return address

    def _join_trunk(self, access_point, mac):
        if self.trunk is None:
            self.trunk = f"trunk of {id(self)}"
            VirtualNetwork._networks.pop(self.trunk, None)
            VirtualNetwork(self.trunk)
            router, element = NetworkServiceAccessPoint(), NetworkServiceElement()
            element._startup_disabled = True
            bind(element, router)
            router.bind(VirtualNode(Address(254), self.trunk), net=TRUNK, address=Address(254))
            self.router = self._join_ip(router, network=1)
        access_point.bind(VirtualNode(Address(mac), self.trunk), address=Address(mac))

    def close(self):
        async def unplug():
            for link in self.links:
                link.close()

        self.run(unplug())
        super().close()
