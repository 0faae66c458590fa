"""One signal, as many programs write it."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from quatstream.protocol.errors import InputError
from quatstream.sources import incoming

ROWS = [
    (round(0.25 * n - 1.125, 3), round(1.5 - 0.37 * (n % 5), 2), round(9.75 + 0.01 * (n % 3), 2))
    for n in range(12)
]


def table(header, row, comma=False):
    lines = []
    for n, values in enumerate(ROWS):
        x, y, z, t, size = (
            str(value).replace(".", "," if comma else ".")
            for value in (*values, n / 4, round(float(np.linalg.norm(values)), 3))
        )
        lines.append(row.format(x=x, y=y, z=z, t=t, n=n + 10, size=size, ns=1698501144401773001 + n * 10**7))
    return header + "\n".join(lines) + "\n"


LAYOUTS = {
    "no header": table("", "{x},{y},{z}"),
    "no header, time first": table("", "{t} {x} {y} {z}"),
    "no header, magnitude last": table("", "{x},{y},{z},{size}"),
    "no header, decimal commas between spaces": table("", "{x} {y} {z}", comma=True),
    "title and no header": table("My walk\n\n", "{x},{y},{z}"),
    "title in a spreadsheet, no header": table("My walk,,\n,,\n", "{x},{y},{z}"),
    "phyphox": table(
        '"Time (s)";"Acceleration x (m/s^2)";"Acceleration y (m/s^2)";'
        '"Acceleration z (m/s^2)";"Absolute (m/s^2)"\n',
        "{t}E0;{x}E0;{y}E0;{z}E0;{size}E0",
        comma=True,
    ),
    "Sensor Logger": table("time,seconds_elapsed,z,y,x\n", "{ns},{t},{z},{y},{x}"),
    "Physics Toolbox": table(
        "# sensor: g-force\n\ntime,gFx,gFy,gFz,TgF,\n", "10:15:{n}:250,{x},{y},{z},{size},"
    ),
    "EuRoC": table(
        "#timestamp [ns],w_RS_S_x [rad s^-1],w_RS_S_y [rad s^-1],w_RS_S_z [rad s^-1]\n", "{ns},{x},{y},{z}"
    ),
    "rostopic": table(
        "%time,field.header.seq,field.header.stamp,field.header.frame_id,field.v.x,field.v.y,field.v.z,"
        + ",".join(f"field.covariance{n}" for n in range(9))
        + "\n",
        "{ns},{n},{ns},imu_link,{x},{y},{z}" + ",0.0" * 9,
    ),
    "TOA5": table(
        '"TOA5","11","CR1000","11","Std.1","CPU:a.CR1","7","wind"\n'
        '"TIMESTAMP","RECORD","Ux","Uy","Uz","Ts","p","diag"\n'
        '"TS","RN","m/s","m/s","m/s","C","kPa",""\n"","","Smp","Smp","Smp","Smp","Smp","Smp"\n',
        '"2020-02-03 10:00:{n}",{n},{x},{y},{z},21.5,"NAN",0',
    ),
    "Xsens": table(
        "// Rate: 100.0Hz\n// Mode: 5\nPacketCounter\tSampleTimeFine\tAcc_X\tAcc_Y\tAcc_Z\tLatitude\t\n",
        "{n}\t\t{x}\t{y}\t{z}\t0.0\t",
    ),
    "IAGA": table(
        " Format     IAGA-2002   |\n Elevation  1682  |\n # a remark |\n"
        "DATE TIME DOY  ABCH  ABCE  ABCZ  ABCF |\n",
        "2020-01-06 00:00:{n}.000 006   {x}  {y}  {z}  99999.00",
    ),
    "LabVIEW": table(
        "Writer_Version\t2\nChannels\t3\t\t\nSamples\t12\t12\t12\nX0\t0\t0\t0\nDelta_X\t1\t1\t1\n"
        "***End_of_Header***\n"
        "X_Value\tAccel_0\tAccel_1\tAccel_2\tComment\n",
        "{t}\t{x}\t{y}\t{z}",
    ),
    "LabVIEW with no times": table(
        "X_Dimension\tTime\tTime\tTime\t\n***End_of_Header***\nX_Value\tfore\tport\tmast\tComment\n",
        "\t{x}\t{y}\t{z}",
    ),
    "digits in the unit": table("t,a_m_s2[0],a_m_s2[1],a_m_s2[2],gain\n", "{t},{x},{y},{z},{size}"),
    "no header, status last": table("", "{ns} {x} {y} {z} 3"),
    "no header, counter and time first": table("", "{n} {t} {x} {y} {z}"),
    "settings in a comment": table("#\tkind:1\tchip:a\trev:2\ttime:0\n", "{ns}\t{x}\t{y}\t{z}"),
    "German Excel": table("sep=;\nMessung 3;;;\n;;;\nZeit;X;Y;Z\ns;g;g;g\n", "{t};{x};{y};{z}", comma=True),
    "quoted decimal commas": table("t,x,y,z\n", '"{t}","{x}","{y}","{z}"', comma=True),
    "points in the time only": table("t;x;y;z\n", "{n}.5;{x};{y};{z}", comma=True),
    "keys and values above": table("Device: A1\nOffsets: 1, 2, 3\nRate: 4 Hz\nt,x,y,z\n", "{t},{x},{y},{z}"),
    "settings above": table("rate,gain,count\n100,2,12\nz,y,x\n", "{z},{y},{x}"),
    "long preamble": table("# setting\n" * 1500 + "z,y,x\n", "{z},{y},{x}"),
    "names in a comment, parted otherwise": table("% columns: t, z, y, x\n", "{t} {z} {y} {x}"),
    "names in a comment above a rule": table("# z y x\n# -----\n", "{z},{y},{x}"),
    "names with spaces between spaces": table("Time (s) Acc Z (g) Acc Y (g) Acc X (g)\n", "{t} {z} {y} {x}"),
    "aligned columns": table("   time    z     y     x\n", "  {t:>6} {z:>7} {y:>7} {x:>7}"),
    "padded with tabs": table("z\ty\tx\n", "{z}\t\t{y}\t\t{x}"),
    "one name for date and clock": table("time z y x\n", "2020-01-06 00:00:{n} {z} {y} {x}"),
    "axis first": table("Z-Axis (g),Y-Axis (g),X-Axis (g),battery\n", "{z},{y},{x},99"),
    "empty and text columns": table("note,x,,y,z,label\n", ',{x},,{y},{z},"walk, fast"'),
    "text with a line break": table("x,y,z,label\n", '{x},{y},{z},"two\nlines"'),
    "pandas index and names": table(",0,1,2\n", "{n},{x},{y},{z}"),
    "three phases": table("Ia,Ib,Ic,speed\n", "{x},{y},{z},1450"),
    "time in another language": table("Aika,eteen,sivulle,ylös\n", "{t},{x},{y},{z}"),
    "units in cells": table("x,y,z\n", "{x} m/s^2,{y} m/s^2,{z} m/s^2"),
    "serial greeting": table(
        "Initializing I2C devices...\nMPU6050 connection successful\n", "a:\t{x}\t{y}\t{z}"
    ),
    "serial commas and tabs": table("", "{x},\t{y},\t{z}"),
    "serial monitor stamps": table("09:00:00.000 -> z,y,x\n", "09:00:{n}.120 -> {z},{y},{x}"),
    "serial plotter labels": table("ready\n", "az:{z},ay:{y},ax:{x}"),
    "serial labels with spaces": table("", "aX = {x} | aY = {y} | aZ = {z} | tmp = 21.5"),
    "serial labels with a title": table(
        "", "Acceleration X: {x}, Y: {y}, Z: {z} m/s^2\nTemperature: 21.5 degC\n"
    ),
    "serial tuples": table("", "({x}, {y}, {z})"),
    "serial closing semicolons": table("", "{x},{y},{z};"),
    "JSON objects": table("", '{{"t": {ns}, "z": {z}, "y": {y}, "x": {x}, "note": "a=1 b=2 c=3"}}'),
    "JSON nested": table("", '{{"time": {t}, "values": {{"x": {x}, "y": {y}, "z": {z}}}}}'),
    "JSON with an array": table("", '{{"accuracy": 2, "timestamp": {ns}, "values": [{x}, {y}, {z}]}}'),
    "JSON arrays": table("", "[{x}, {y}, {z}]"),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_every_layout_gives_the_same_signal(read, name):
    assert_array_equal(read(LAYOUTS[name]).rows, ROWS)


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends_survive_any_split_into_reads(read, monkeypatch, encoding, end):
    whole = incoming.Incoming.read_some
    monkeypatch.setattr(incoming.Incoming, "read_some", lambda self, most: whole(self, 7))
    text = table("Zeit;Höhe (µT);Tiefe (µT);Länge (µT)\n", "{t};{x};{y};{z}").replace("\n", end)
    found = read(text.encode(encoding), columns="höhe,TIEFE,Länge (µT)")
    assert_array_equal(found.rows, ROWS)
    assert found.places == list(range(2, 14))


def test_titles_above_repeated_names_tell_the_groups_apart(read):
    text = table(",Gyro,,,Accel,,\ntime,X,Y,Z,X,Y,Z\n", "{t},1,2,3,{x},{y},{z}")
    assert_array_equal(read(text, columns="accel").rows, ROWS)


def test_lines_of_two_sensors_are_not_mixed(read):
    text = table("", "Rotation X: 1, Y: 2, Z: 3 rad/s\nAcceleration X: {x}, Y: {y}, Z: {z} m/s^2")
    found = read(text, columns="acceleration")
    assert_array_equal(found.rows, ROWS)
    assert "Lines of other values skipped: 12" in found.said


def test_names_are_put_together_from_several_lines(read):
    titles = "Version,1,Take,demo\n\n,Type,Body,Body,Body,Marker,Marker,Marker,Body\n"
    titles += ",Name,cup,cup,cup,cup:1,cup:1,cup:1,cup\n"
    titles += ",ID,7F,7F,7F,7F,7F,7F,7F\n,,Position,Position,Position,Position,Position,Position,Error\n"
    text = table(titles + "Frame,Time,X,Y,Z,X,Y,Z,\n", "{n},{t},{x},{y},{z},1,2,3,0.1")
    assert_array_equal(read(text, columns="cup marker").rows, [[1, 2, 3]] * 12)
    found = read(text, columns="body cup position")
    assert_array_equal(found.rows, ROWS)
    assert found.times[1] == "0.25"


def test_numbered_axes_take_their_markers_names(read):
    text = table(
        "Frame#\tTime\tHip\t\t\tKnee\t\t\n\t\tX1\tY1\tZ1\tX2\tY2\tZ2\n\n", "{n}\t{t}\t1\t2\t3\t{x}\t{y}\t{z}"
    )
    assert_array_equal(read(text, columns="knee").rows, ROWS)


@pytest.mark.parametrize("start", ["1600000000.0", "2020-09-13 12:26:40"])
@pytest.mark.parametrize("width", [1, 3])
def test_a_start_and_a_rate_above_the_samples_give_their_times(read, start, width):
    head = "".join(", ".join([cell] * width) + "\n" for cell in (start, "4.0"))
    found = read(table(head, ",".join(["{y}", "{x}", "{z}"][:width])))
    assert_array_equal(found.rows[:, 0], [row[1] for row in ROWS])
    assert found.seconds == [n / 4 for n in range(12)]
    assert "the start, 1600000000 in Unix time, and the rate, 4 Hz" in found.said


@pytest.mark.parametrize(
    ("header", "row", "comma"),
    [
        ("", "{y}", False),
        ("level\n", "{y}", False),
        ("Pegel\n", "{y}", True),
        ("Rate,4,Gain,2,Bits,12\nt,level\n", "{t},{y}", False),
        ("", "{t};{y}", True),
        ("", "{t} {y}", True),
        ("", "2024-01-01 10:00:{n},{y}", False),
        ("ready\n", "level: {y}", False),
    ],
)
def test_one_value_a_row_is_a_signal(read, header, row, comma):
    assert_array_equal(read(table(header, row, comma)).rows, [[y] for _, y, _ in ROWS])


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("gbk", "时间,加速度X,加速度Y,加速度Z"),
        ("shift_jis", "時刻,加速度X,加速度Y,加速度Z"),
        ("cp1251", "Время,Ускорение X,Ускорение Y,Ускорение Z"),
        ("cp1252", "Durée,Côté à x (m/s²),Côté à y (m/s²),Côté à z (m/s²)"),
        ("cp1252", "t,x (°/s²),y (°/s²),z (°/s²)"),
    ],
)
def test_names_in_a_legacy_encoding_can_be_typed(read, encoding, names):
    text = table(names + "\n", "{t},{x},{y},{z}").encode(encoding)
    found = read(text, columns=names.partition(",")[2])
    assert_array_equal(found.rows, ROWS)
    assert names.split(",")[1] in found.said


def test_an_encoding_can_be_named(read):
    text = table("ø,å,æ\n", "{x},{y},{z}").encode("cp850")
    assert_array_equal(read(text, columns="ø,å,æ", encoding="cp850").rows, ROWS)
    with pytest.raises(InputError, match="--encoding takes a code page"):
        read(text, encoding="rot13")


def test_long_cells_and_wide_rows_are_read(read):
    assert len(read("x,y,z,dump\n" + f"1,2,3,{'9f3a' * 25_000}\n" * 10).rows) == 10
    assert read("x,y,z," * 3000 + "\n" + ("1,2,3," * 3000 + "\n") * 5, columns="4,5,6").rows.shape == (5, 3)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        ("time,x,y,z\n", "no data rows"),
        (bytes(2_000_000), "only zero bytes"),
        (b"ULog\x01\x12\x35\x01" + b"1,2,3\n" * 40, "damaged ULog"),
        (np.arange(3000.0).tobytes(), "binary"),
        ('[\n{"x": 1,\n"y": 2,\n"z": 3}\n]', "not JSON Lines"),
        ("[[1, 2, 3], [4, 5, 6]]", "not JSON Lines"),
        (b"PK\x03\x04" + bytes(40), "workbook"),
        (b"\x1f\x8b" + bytes(40), "damaged compressed file"),
        (bytes(range(1, 256)) * 4, "binary"),
        ("1" * 2_000_000, "over a million characters"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_what_is_no_table_is_refused_with_its_cause(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)
