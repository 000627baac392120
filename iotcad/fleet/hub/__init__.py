"""A cheap gate on each node, and a hub that names the class of an incident across nodes (Yang et al., 2025).

A moment is `window` rows of the time grid. Moment m ends at m × window × period seconds since 1970.

on a node   moments (readings into moments), gate, uplink and reports (answer the hub from the node's own log)
between     wire (the messages), link (MQTT)
on the hub  serve (the loop), tracker (what each node is asked for), incidents, alerts, schema, model, gcrl
training    trainer, examples, learning, network (TensorFlow)
"""
