"""Small files in the manner of other programs. The numbers are made up."""

import pytest

A, B = "2024-03-14T10:00:00Z", "2024-03-14T10:01:00Z"


def both(**sensors):
    return {name: list(zip((A, B), values, strict=True)) for name, values in sensors.items()}


def series(name, first=21.5, second=21.75):
    return both(**{name: (first, second)})


FORMS = {
    "grafana, formatted": (
        'sep=,\n"Time","Power","Room"\n2024-03-14 10:00:00,950 W,21.5 °C\n2024-03-14 10:01:00,1.25 kW,21.75 °C\n',
        both(Power=(950, 1250), Room=(21.5, 21.75)),
    ),
    "grafana, series as rows": (
        "Series;Time;Value\nhall;2024-03-14T11:00:00+01:00;21.5\nhall;2024-03-14T11:01:00+01:00;21.75\n"
        "attic;2024-03-14T11:00:00+01:00;null\n",
        series("hall"),
    ),
    "german excel": (
        "Datum;Uhrzeit;Zähler;Temp\n14.03.2024;10:00;1.234,5;21,5\n14.03.2024;10:01;1.235;21,75\n",
        both(Zähler=(1234.5, 1235), Temp=(21.5, 21.75)),
    ),
    "french excel": (
        "Date;Heure;Débit\n14/03/2024;10h00;1\u202f234,5\n14/03/2024;10h01;−2,5\n",
        series("Débit", 1234.5, -2.5),
    ),
    "swiss excel": ("Zeit;kWh\n14.03.24 10:00;1'234.50\n14.03.24 10:01;1'235.00\n", series("kWh", 1234.5, 1235)),
    "finnish excel": ("Aika;Lämpö\n14.3.2024 10.00.00;21,5\n14.3.2024 10.01.00;21,75\n", series("Lämpö")),
    "quoted decimal commas": ('time,t\n2024-03-14 10:00,"21,5"\n2024-03-14 10:01,"21,75"\n', series("t")),
    "home assistant": (
        "entity_id,state,last_changed\nbinary_sensor.door,on,2024-03-14T10:00:00.000Z\n"
        "binary_sensor.door,unavailable,2024-03-14T10:00:30.000Z\nbinary_sensor.door,off,2024-03-14T10:01:00.000Z\n"
        "weather.home,sunny,2024-03-14T10:00:00.000Z\nsun.sun,above_horizon,2024-03-14T10:00:00.000Z\n",
        series("binary_sensor.door", 1, 0),
    ),
    "home assistant history": (
        '[[{"entity_id":"sensor.t","state":"21.5","attributes":{"unit_of_measurement":"°C","friendly_name":"T"},'
        f'"last_changed":"{A}","last_updated":"{A}"}},{{"entity_id":"sensor.t","state":"21.75","last_changed":"{B}"}}]]',
        series("sensor.t"),
    ),
    "node-red": (
        '{"topic":"hall/t","payload":21.5,"_msgid":"a1.f","timestamp":1710410400000}\n'
        '{"topic":"hall/t","payload":"21.75","_msgid":"b2.e","timestamp":1710410460000}\n',
        series("hall/t"),
    ),
    "node-red, no header": ("1710410400000,21.5\n1710410460000,21.75\n", series("column 2")),
    "telegraf": (
        '{"fields":{"t":21.5},"name":"env","tags":{"rack":"a"},"timestamp":1710410400}\n'
        '{"fields":{"t":21.75},"name":"env","tags":{"rack":"a"},"timestamp":1710410460}\n',
        series("env.a.fields.t"),
    ),
    "tasmota": (
        "".join(f'{{"Time":"{time}","A":{{"Id":"0A","T":1}},"B":{{"Id":"0B","T":2}}}}\n' for time in (A, B)),
        both(**{"A.T": (1, 1), "B.T": (2, 2)}),
    ),
    "running hours": (
        f"Time,p,Run time,t\n{A},1,40000.5,3\n{B},2,40000.6,4\n",
        both(p=(1, 2), t=(3, 4)) | series("Run time", 40000.5, 40000.6),
    ),
    "meter before the time": (f"kWh,time\n1,{A}\n2,{B}\n", series("kWh", 1, 2)),
    "thingspeak feed": (
        '{"channel":{"id":9,"latitude":"1.5","field1":"T","created_at":"2020-01-01T00:00:00Z","last_entry_id":2},\n'
        f'"feeds":[{{"created_at":"{A}","entry_id":1,"field1":"21.5"}},'
        f'{{"created_at":"{B}","entry_id":2,"field1":"21.75"}}]}}',
        series("9.field1"),
    ),
    "lists side by side": (
        '{"elevation":38,"hourly":{"time":["2024-03-14T10:00","2024-03-14T10:01"],"t2m":[21.5,21.75]}}',
        series("t2m"),
    ),
    "readings inside a message": (
        "".join(
            f'{{"time":"{time}","device":"d","readings":[{{"name":"t","value":{value}}}]}}\n'
            for time, value in ((A, 21.5), (B, 21.75))
        ),
        series("d.t"),
    ),
    "influxdb 1": (
        "name,tags,time,t\nenv,,1710410400000000000,21.5\nenv,,1710410460000000000,21.75\n",
        series("env.t"),
    ),
    "influxdb 2, two tables": (
        "#group,false,false,false,false,true,true,true\n#default,_result,,,,,,\n"
        f",result,table,_time,_value,_field,_measurement,rack\n,,0,{A},21.5,t,env,a\n,,0,{B},21.75,t,env,a\n\n"
        "#group,false,false,true,true,false,false\n#default,_result,,,,,\n"
        f",result,table,_field,_measurement,_time,_value\n,,1,rh,env,{A},40\n,,1,rh,env,{B},41\n",
        series("env.a.t") | series("env.rh", 40, 41),
    ),
    "pi historian": (
        "Tag,Timestamp,Value,Questionable\nFT-101.PV,14-Mar-24 10:00:00,21.5,FALSE\n"
        "FT-101.PV,14-Mar-24 10:00:30,I/O Timeout,FALSE\nFT-101.PV,14-Mar-24 10:01:00,21.75,FALSE\n",
        series("FT-101.PV"),
    ),
    "opc quality": (
        "TagName,DateTime,Value,Quality,Units\nTT1,3/14/2024 10:00:00 AM,21.5,Good,degC\n"
        "TT1,3/14/2024 10:00:30 AM,0,Bad_CommFailure,degC\nTT1,3/14/2024 10:01:00 AM,21.75,Good,degC\n",
        series("TT1"),
    ),
    "wincc archive": (
        '"VarName";"TimeString";"VarValue";"Validity";"Time_ms"\n"Tank";"14.03.2024 10:00:00";21,5;1;45365416666,667\n'
        '"Tank";"14.03.2024 10:01:00";21,75;1;45365417361,111\n',
        series("Tank"),
    ),
    "wincc trend": (
        "A Time;A ValueY;B Time;B ValueY\n14.03.2024 10:00:00;1;14.03.2024 10:01:00;3\n14.03.2024 10:01:00;2;;\n",
        series("A ValueY", 1, 2) | {"B ValueY": [(B, 3)]},
    ),
    "factorytalk": (
        ";Date,Time,Millitm,Tagname,Value,Status,Marker\n03/14/2024,10:00:00,0,Tank,21.5,,B\n"
        "03/14/2024,10:00:59,250,Tank,21.75,,\n",
        {"Tank": [(A, 21.5), ("2024-03-14T10:00:59.250Z", 21.75)]},
    ),
    "lascar": (
        "Fridge 2,Time,Celsius(°C),Humidity(%rh),Serial Number\n1,14/03/2024 10:00:00,4.5,60.0,010012345\n"
        "2,14/03/2024 10:01:00,5.0,61.0\n",
        both(**{"Celsius(°C)": (4.5, 5), "Humidity(%rh)": (60, 61)}),
    ),
    "testo": (
        "Gerätename: 174H;;;\nStartzeit: ;14.03.2024 09:00:00;Minimum;Maximum\n"
        "Endzeit: ;14.03.2024 10:01:00;21,5;21,8\n"
        "Kanäle: 2;;;\n;;;\nID;Datum/Uhrzeit;°C;%rF\n"
        "1;14.03.2024 10:00:00;21,5;40,0\n2;14.03.2024 10:01:00;21,75;41,0\n",
        both(**{"°C": (21.5, 21.75), "%rF": (40, 41)}),
    ),
    "govee": (
        "Timestamp for sample frequency every 1 min min,\xa0Temperature_Celsius\n"
        "2024-03-14 10:00:00,21.5\n2024-03-14 10:01:00,21.75\n",
        series("Temperature_Celsius"),
    ),
    "ecowitt": (
        ",Outdoor,,Indoor,\nTime,Temperature(℃),Humidity(%),Temperature(℃),Humidity(%)\n"
        "2024/3/14 10:00,1,2,3,--\n2024/3/14 10:01,5,6,7,--\n",
        both(**{"Outdoor.Temperature(℃)": (1, 5), "Outdoor.Humidity(%)": (2, 6), "Indoor.Temperature(℃)": (3, 7)}),
    ),
    "netatmo": (
        'Name;Long;Lat;ModuleName;ModuleType\n"Home";7.13;50.85;"Hall";Indoor\n'
        'Timestamp;"Timezone : Europe/Berlin";Temperature;CO2\n'
        '1710410400;"2024/03/14 11:00:00";21.5;900\n1710410460;"2024/03/14 11:01:00";21.75;910\n',
        both(Temperature=(21.5, 21.75), CO2=(900, 910)),
    ),
    "purpleair": (
        "UTCDateTime,mac_address,firmware_ver,hardware,pm2_5_atm\n2024/03/14T10:00:00z,a:b:c,7.02,2.0+BME280,21.5\n"
        "2024/03/14T10:01:00z,a:b:c,7.02,2.0+BME280,21.75\n",
        series("a:b:c.pm2_5_atm"),
    ),
    "davis": (
        "\t\tHi\tLow\tOut\nDate\tTime\tTemp\tTemp\tHum\n3/14/24\t10:00 a\t1\t2\t3\n3/14/24\t10:01 a\t4\t5\t6\n",
        both(**{"Hi.Temp": (1, 4), "Low.Temp": (2, 5), "Out.Hum": (3, 6)}),
    ),
    "buoy": (
        "#YY  MM DD hh mm WSPD  ATMP\n#yr  mo dy hr mn m/s   degC\n"
        "2024 03 14 10 01  7.0 21.75\n2024 03 14 10 00  6.0 21.5\n",
        both(WSPD=(6, 7), ATMP=(21.5, 21.75)),
    ),
    "ibutton": (
        "Part Number: DS1921G\nMission Start:  Thu Mar 14 09:00:00 UTC 2024\n\nDate/Time,Unit,Value\n"
        "14/03/24 10:00:00 AM,C,21.5\n14/03/24 10:01:00 AM,C,21.75\n",
        series("Value"),
    ),
    "shell script": ("time t\n2024-03-14 10:00:00   21.5\n2024-03-14 10:01:00  21.75\n", series("t")),
    "pandas with its index": (f",time,t\n0,{A},21.5\n1,{B},21.75\n", series("t")),
    "pandas by time": (f",t\n{A},21.5\n{B},21.75\n", series("t")),
    "pandas with two levels": (
        f",hall,attic\n,t,t\ntime,,\n{A},1,2\n{B},3,4\n",
        both(**{"hall.t": (1, 3), "attic.t": (2, 4)}),
    ),
    "r": (f'"time" "t"\n"1" "{A}" 21.5\n"2" "{B}" 21.75\n', series("t")),
    "numbers for names": ("time,101,102\n1710410400,1,2\n1710410460,3,4\n", both(**{"101": (1, 3), "102": (2, 4)})),
    "markdown": (f"| time | t |\n| --- | --- |\n| {A} | 21.5 |\n| {B} | 21.75 |\n", series("t")),
    "rows wrapped in quotes": (f'"time,""t"""\n"{A},21.5"\n"{B},21.75"\n', series("t")),
    "summary below": (f"time,t\n{A},21.5\n{B},21.75\n\nMinimum,21.5\nMaximum,21.75\nAverage,21.6\n", series("t")),
    "sql dump": (
        f"id,sensor_id,value,created_at\n17,3,21.5,{A}\n18,4,1,{A}\n19,3,21.75,{B}\n20,4,2,{B}\n",
        series("3") | series("4", 1, 2),
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_form_needs_no_flag(load, form):
    text, expected = FORMS[form]
    assert load(text) == expected


def test_units_come_from_cells_columns_rows_and_names(load):
    assert load(FORMS["grafana, formatted"][0]).units == {"Power": "W", "Room": "°C"}
    assert load(FORMS["opc quality"][0]).units == {"TT1": "degC"}
    assert load(FORMS["buoy"][0]).units == {"WSPD": "m/s", "ATMP": "degC"}
    assert load(FORMS["lascar"][0]).units == {"Celsius(°C)": "°C", "Humidity(%rh)": "%rh"}


def test_units_that_do_not_convert_are_never_one_series(load):
    found = load(f"time,t\n{A},21.5 °C\n{B},71 °F\n")
    assert found == {"t": [(A, 21.5)], "t (°F)": [(B, 71)]}
    assert "two sensors" in found.report.notes[0]
