"""Seven devices, with the messages that Zigbee2MQTT 2 publishes for them."""

import json

MEASURED = {"state_class": "measurement"}
DIAGNOSTIC = {"entity_category": "diagnostic"} | MEASURED
PROPERTIES = {
    "temperature": {"unit_of_measurement": "°C", "device_class": "temperature"} | MEASURED,
    "humidity": {"unit_of_measurement": "%", "device_class": "humidity"} | MEASURED,
    "pressure": {"unit_of_measurement": "hPa", "device_class": "atmospheric_pressure"} | MEASURED,
    "power": {"unit_of_measurement": "W", "device_class": "power"} | MEASURED,
    "energy": {"unit_of_measurement": "kWh", "device_class": "energy", "state_class": "total_increasing"},
    "battery": {"unit_of_measurement": "%", "device_class": "battery"} | DIAGNOSTIC,
    "linkquality": {"unit_of_measurement": "lqi", "name": "Linkquality", "enabled_by_default": False} | DIAGNOSTIC,
    "action": {"name": "Action"},
}
CLIMATE = ("temperature", "humidity", "battery", "linkquality")
DEVICES = {
    "Living room": (*CLIMATE, "pressure"),
    "kitchen/climate": CLIMATE,
    "Büro": CLIMATE,
    "bedroom": CLIMATE,
    "attic": CLIMATE,
    "plug": ("power", "energy", "linkquality"),
    "button": ("action", "battery", "linkquality"),
}
ROOMS = ("living_room", "kitchen_climate", "buro", "bedroom", "attic")
MEASUREMENTS = {f"{room}_{it}" for room in ROOMS for it in CLIMATE[:2]} | {"living_room_pressure", "plug_power"}


def announcement(device, key, called=None):
    address, name = f"0x00158d00{list(DEVICES).index(device):08x}", called or device
    topics = "zigbee2mqtt/bridge/state", f"zigbee2mqtt/{name}/availability"
    area = {"suggested_area": "Lounge"} if device == "Living room" else {}
    config = PROPERTIES[key] | {
        "availability": [{"topic": topic, "value_template": "{{ value_json.state }}"} for topic in topics],
        "availability_mode": "all",
        "default_entity_id": f"sensor.{name.replace(' ', '_').lower()}_{key}",
        "device": {"identifiers": [f"zigbee2mqtt_{address}"], "name": name} | area,
        "state_topic": f"zigbee2mqtt/{name}",
        "unique_id": f"{address}_{key}_zigbee2mqtt",
        "value_template": f'{{{{ value_json["{key}"] }}}}',
    }
    return f"homeassistant/sensor/{address}/{key}/config", json.dumps(config)


def announcements():
    return [announcement(device, key) for device, keys in DEVICES.items() for key in keys]


def state(device, value):
    return f"zigbee2mqtt/{device}", json.dumps(dict.fromkeys(DEVICES[device], value) | {"update": {"state": "idle"}})


def availability(device, word):
    return f"zigbee2mqtt/{device}/availability", json.dumps({"state": word})
