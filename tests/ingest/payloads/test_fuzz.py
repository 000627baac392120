"""Damaged messages of every format: no error but a reject, and no value that the message does not hold."""

import json
import random
import re

import pytest

from tests.ingest.payloads.reading import read
from tests.ingest.payloads.test_standards import METER, T, sentence, telegram

SAMPLES = [
    "Wet: 51.25%  Air: 19.50°C 67.10°F",
    "\x1b[0;32mI (2318) shed: t=24.31 h=38.9\x1b[0m",
    "2026-02-01 12:00:01,500 - shed - INFO - TVOC 3 ppb",
    "1.5,40\nload:0x3fff0030,len:1216\n2.5,41",
    "V\t12800\nChecksum\t7\nPAPP 00750 -",
    "ST,GS,-   12.5 kg\nST,NT,-,  2.5,kg",
    "1wire,a=b t=5.5,n=3i 1770000000",
    'air{room="a"} 21.5 1770000000000',
    "30013\n3+1.5-2.25\n3D1!3+3\n0+3.14OqZ",
    "$YXXDR,C,5.5,C,AIR,P,1.02,B,BARO\n$HCHDG,10,,,2.5,W\n" + sentence("WIMWV,270,R,4.5,M,A"),
    telegram(*METER),
    telegram(*METER)[:-6],
    json.dumps([{"bn": "a/", "bt": T, "n": "t", "v": 1.5}, {"n": "h", "t": 5, "u": "%", "v": 40}]),
    json.dumps({"mac": "a", "log": [{"id": 1, "time": T, "t": 1.5}, {"id": 2, "time": T + 1, "t": 2.5, "valid": 0}]}),
    json.dumps({"all": [{"name": "a", "value": 1.5, "quality": 192}, ["b", 2.5]], "data": '{"t": 3.5}'}),
    json.dumps({"P-1": {"Id": "0A" * 6, "T": 60.5}, "x": {"time": [T], "t": [1.5]}, "y": [[T, 2.5]]}),
    json.dumps({"result": [{"metric": {"a": "b"}, "values": [[T, "1.5"]]}]}),
]
ODD = [None, True, [], {}, [[]], [{}], "", "x", -7, 7.5, 10**400, [1, 2], {"time": [T]}, "{", '{"id": []}']


def damaged(text, chance):
    for _ in range(chance.randint(1, 3)):
        start = chance.randrange(len(text) + 1)
        end = start + chance.choice([0, 0, 1, 1, 4, 40])
        other = chance.choice(SAMPLES)[chance.randrange(12) :][: chance.choice([0, 1, 9])]
        text = text[:start] + chance.choice([other, chance.choice(' ,:;=+-."[]{}()!\t\n')]) + text[end:]
    return text


def retyped(value, chance):
    if chance.random() < 0.15:
        return chance.choice(ODD)
    if isinstance(value, dict):
        return {key: retyped(item, chance) for key, item in value.items()}
    return [retyped(item, chance) for item in value] if isinstance(value, list) else value


def sizes_in(text):
    """Every number that stands in the text, with either decimal mark, and the 0 and 1 of switches."""
    found = {0.0, 1.0}
    for each in (text, text.replace(",", "."), re.sub(r"[ ,]", "", text)):
        pieces = re.findall(r"(?<!\d)(?=((?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?))", each)
        found |= {float(piece) for piece in pieces} | {float(piece) for piece in re.findall(r"\d+", each)}
    return found


@pytest.mark.parametrize("sample", range(len(SAMPLES)))
def test_damage_gives_no_error_and_no_invented_value(sample, rounds=300):
    chance, whole = random.Random(sample), SAMPLES[sample]
    for _ in range(rounds):
        retype = whole[0] in "[{" and chance.random() < 0.5
        text = json.dumps(retyped(json.loads(whole), chance)) if retype else damaged(whole, chance)
        found = read(text, topic=chance.choice(["", "a"]), own_time=chance.random() < 0.5)
        assert {abs(value) for values in found.values() for value in values} <= sizes_in(text), text


def test_damaged_rflink_gives_no_invented_value():
    chance = random.Random(0)
    for _ in range(300):
        text = damaged("20;0A;Acme;ID=00f2;TEMP=8019;HUM=40;", chance)
        tenths = {int(digits, 16) % 0x8000 / 10 for digits in re.findall(r"TEMP= *([0-9a-fA-F]{1,4}) *;", text)}
        assert {abs(value) for values in read(text).values() for value in values} <= sizes_in(text) | tenths, text


@pytest.mark.parametrize("start", ["", "a: 1", "I (1) ", "/ABC5\n", "$GPXDR,", "20;00;a;ID=1;", "a{", "ST,", "a "])
@pytest.mark.parametrize("piece", [" ", "a ", "1 ", "1C ", "[a] ", "(1", "+1", "a.", 'a="', ",", "1.1.1(", "a\t", "- "])
def test_long_repeats_end(start, piece):
    found = read(start + piece * (60_000 // len(piece)) + "\x7e")
    assert len(found) <= 5000
