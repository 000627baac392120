"""Templates that guard or convert a value give it, and their stand-ins give no reading."""

import json
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st
from iotcad_drivers.mqtt import discovery, templates


def shown(template, payload):
    with suppress(LookupError):
        value = discovery._value(template, discovery._variables(payload.encode()))
        return None if value is None else float(value)
    return None


@pytest.mark.parametrize(
    "template",
    [
        "{{ float(value_json.t) }}",
        "{{ float(value_json.t, 0) | round(precision=1) }}",
        "{{ value_json.get('t', 0) }}",
        "{{ value_json.t | default(states(entity_id)) }}",
        "{{ value_json.other | default(value_json.t) }}",
        "{{ value_json.t or 0 }}",
        "{{ value_json.t | float(this.state) }}",
        "{{ value_json.t if value_json.t is not none else 'unknown' }}",
        "{{ value_json.t if 't' in value_json else this.state }}",
        "{{ None if value_json.t is undefined else value_json.t }}",
        "{{ value_json.t if value_json.t else 0 }}",
        "{{ iif(value_json.t is number, value_json.t, 0) }}",
        "{% if value_json is defined and value_json.t | is_number %}\n {{ value_json.t }}\n{% else %}0{% endif %}",
        "{% if value_json.a %}{{ value_json.a }}{% elif value_json.t is defined %}{{ value_json.t }}{% endif %}",
        "{% set t = value_json.t %}{{ t if t is defined else 0 }}",
        "{{ '%.1f' | format(value_json.t) }}",
        "{{ (value | from_json).t }}",
    ],
)
def test_a_guarded_value(template):
    assert [shown(template, json.dumps(message)) for message in ({"t": 21.5}, {"t": 0}, {}, {"t": None})] == [
        21.5,
        0,
        None,
        None,
    ]


@pytest.mark.parametrize(
    ("template", "payload", "value"),
    [
        ("{{ (float(value) * 3.6) | round(1) }}", "2.5", 9),
        ("{{ value.split(';')[1] | replace(',', '.') }}", "1;2,5", 2.5),
        ("{{ value[:-2] | int }}", "21.9 C", 21),
        ("{{ value | round(1, 'floor') }}", "2.59", 2.5),
        ("{{ 1 if value == 'ON' else 0 }}", "OFF", 0),
        ("{{ 0 if value | float < 0 else value }}", "-3", 0),
        ("{{ value if -50 < value | float < 80 else 0 }}", "-127", None),
        ("{% if value_json.id == 7 %}{{ value_json.t }}{% endif %}", '{"id": 8, "t": 1}', None),
        ("{{ value | replace('1', '1111111111') }}", "1", None),
    ],
)
def test_a_converted_value(template, payload, value):
    assert shown(template, payload) == value


TERMS = st.recursive(
    st.sampled_from(["value", "value_json", "value_json.t", "0", "-1.5", "'a'", "none", "[1]", "9" * 30]),
    lambda inner: st.builds(
        str.format,
        st.sampled_from(
            [f"({{}} | {name}({{}}))" for name in templates.FILTERS]
            + [f"({{}} {operator} {{}})" for operator in ("*", "//", "%", "<", "in", "or", "and", "if")]
            + ["({} | {})".replace("| {}", f"| {name}") for name in templates.FILTERS]
            + ["({})[{}]", "({})[:{}]", "({}).get({})", "float({}, x={})", "({} if value else {})"]
        ),
        inner,
        inner,
    ),
    max_leaves=5,
)


@given(TERMS, st.sampled_from(["", "1e999", "[[]]", '{"t": [1]}', '{"t": "a"}']))
def test_no_template_raises(term, payload):
    with suppress(LookupError, templates.Unsupported):
        discovery._value("{{ " + term + " }}", discovery._variables(payload.encode()))
