"""Telling people and machines of incidents.

dispatch  which route is told of which incident; the only part that the daemon's loop calls
route     one route's queue, its retries and its health
pacing    what a route sends next: one alert, or a storm's digest
resending the messages that only some of a URL's targets have taken
snapshot  each sensor's present state and estimate, for a broker
wording   the text for people
sender    what the two transports have in common: by_apprise (with apprise_worker) and by_mqtt (with topics)
"""
