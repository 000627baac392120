# iotcad's config. As shipped it watches a SIMULATED building, so that it runs with no hardware.
# After an edit: `iotcad check`, then reload the daemon (SIGHUP). Every key is in docs/configuration.md.

# Readings are averaged into one row per period, and a verdict takes several rows.
# 1s keeps the demonstration short; real rooms do well with 10s to 1m.
period: 1s

web: {listen: "127.0.0.1:8750"}   # the dashboard
model: {forecaster: lstm}         # lstm | conv-lstm | stacked-lstm | amcnn-lstm

# Who is told; docs/alerts.md has more. `iotcad alert-test` tries each route.
# alerts:
#   routes:
#     on-call: {url: {env: NTFY_URL}, kinds: EA}    # the variable holds an Apprise URL, such as ntfys://TOPIC
#     home: {mqtt: {host: localhost}}               # with Home Assistant discovery

sources:
  # 60 simulated sensors on three floors. A first start fills in an hour of history to learn from.
  # Once detection starts, a sensor fails after 15 rows and a fire breaks out after 35; more follows every few minutes.
  simulated:
    driver: simulator
    seed: 0

  # Put your own sources in its place, and start with a fresh state folder.
  # `iotcad probe NAME` shows what one delivers; docs/drivers.md has every driver.

  # boiler:
  #   driver: serial                 # lines such as t=21.4 h=40, CSV or JSON
  #   port: /dev/serial/by-id/usb-Arduino_Uno-if00
  #   baud: 115200
  #   sensors:                       # left out: every numeric field, named SOURCE.FIELD
  #     boiler.flow: {field: t, unit: °C, range: [-10, 110], location: boiler room}

  # home:
  #   driver: mqtt
  #   host: localhost
  #   home_assistant: true           # what Zigbee2MQTT or ESPHome announces; or topics: [plant/#]

  # meter:
  #   driver: modbus
  #   host: 192.168.1.50
  #   registers:
  #     voltage: {address: 0, table: input, type: float32, word_order: big, unit: V}

  # laptop:
  #   driver: sysfs                  # this machine's own temperatures, fans and voltages
