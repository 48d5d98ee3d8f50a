import pytest

from localsus_cli.models.attempts import RunFailed
from localsus_cli.models.command import readers
from localsus_cli.models.command.readers import JsonKey, LastLine, LastMatch
from localsus_cli.models.command.table_reader import Column

TIP = LastMatch(r"^tip = (\S+)$")
HISTORY = b"Solver 2.1, build 7\n# time hoop\n0 1.0\n1 3.0D+00\n\n2 2.0\ndone\n"


@pytest.fixture
def read(tmp_path):
    def read(reader, data):
        (tmp_path / "out").write_bytes(data)
        return reader.read(tmp_path / "out")

    return read


@pytest.mark.parametrize(
    ("reader", "data", "expected"),
    [
        (LastLine(), b"1.5D-03\n", 1.5e-3),
        (LastLine(), b" 1.5-100", 1.5e-100),
        (LastLine(), b"step 1\r\n-2\r\n\r\n  \n", -2),
        (LastLine(), b"\xff\xfe\x00\x81 log\n0.25\n", 0.25),
        (LastLine(), b"\x00" * 5000 + b"\n0.25\n", 0.25),
        (LastLine(), b"10%\r99%\r\x1b[32m4\x1b[0m\n", 4),
        (LastLine(), "log\r\n0.25\r\n".encode("utf-16"), 0.25),
        (LastLine(), b"\xef\xbb\xbf0.25", 0.25),
        (TIP, b"tip = 1\r\n\xb0\r\ntip = 2\r\nend\r\n", 2),
        (LastMatch(r"tip = ([-0-9.]+)"), b"tip = 1.5D-03 mm", 1.5e-3),
        (LastMatch(r"STRESS\n.*\n\s*(\S+)"), b"STRESS\n--\n 1\nSTRESS\n--\n 5\n", 5),
        (LastMatch(r"[0-9.]+(?= mm)"), b"tip 2.5 mm", 2.5),
        (JsonKey("a.b[1]"), b'\xef\xbb\xbf{"a": {"b": [1, 2.5]}}', 2.5),
        (JsonKey("a.-1"), b'log\n{"a": [1, "3e2"]}\n', 300),
        (JsonKey("a.b"), b'{"a.b": 4}', 4),
        (Column("hoop"), HISTORY, 2),
        (Column("hoop", "max"), HISTORY, 3),
        (Column(2, "first"), HISTORY, 1),
        (Column(1, "min"), HISTORY, 0),
        (Column("tip load"), b'\xef\xbb\xbfcase, "tip load"\r\nwind, 1.5\r\n', 1.5),
        (Column("hoop"), b"hoop history\ntime hoop\n1 2\n", 2),
        (Column("b"), "a,b\r\n1,2\r\n".encode("utf-16"), 2),
        (Column("b"), b"a;b\n1,5;2,5\n", 2.5),
        (Column("b"), b"a\tb\n1\t2\n", 2),
    ],
)
def test_the_right_number(read, reader, data, expected):
    assert read(reader, data) == expected


@pytest.mark.parametrize(
    ("reader", "data", "cause"),
    [
        *(
            (LastLine(), b"1\n" + line, "not a finite number")
            for line in (b"nan", b"*****", b"-Inf", b"1e999")
        ),
        *((LastLine(), line, "not a finite number") for line in (b"1 2", b"g = 1", b"1_0", b"1,5")),
        (LastLine(), b"\n \n", "is empty"),
        (TIP, b"tip = 1\ntip = NaN\n", "'NaN'"),
        (TIP, b"diverged\n", "no match"),
        (JsonKey("tip"), b'{"tips": 1}', "Did you mean 'tips'"),
        (JsonKey("a[2]"), b'{"a": [1]}', "no entry '2'"),
        *(
            (JsonKey("a"), b'{"a": %s}' % value, "not a finite")
            for value in (b"null", b"true", b"NaN", b"[1]")
        ),
        (JsonKey("a"), b'{"a": 1', "not valid JSON"),
        (Column("b"), b"a b\n1 2\n2 *****\n", "not a finite"),
        (Column("b", "max"), b"a b\nNaN NaN\n2 3\n", "not a finite"),
        (Column("b"), b"a,b\n1,2\n2,\n", "not a finite"),
        (Column("b"), b"a b\n1 2\n2\n", "1 columns at line 3"),
        (Column("b"), b"a b\n", "no row"),
        (Column(3), b"1 2\n", "no row"),
    ],
)
def test_never_a_wrong_number(read, reader, data, cause):
    with pytest.raises(RunFailed, match=cause):
        read(reader, data)


def test_a_match_is_whole_wherever_the_windows_are_cut(read, monkeypatch):
    monkeypatch.setattr(readers, "WINDOW_BYTES", 256)
    monkeypatch.setattr(readers, "MATCH_BYTES", 64)
    for shift in range(500):
        head = b"tip = 1\n" + b"log\n" * 99 + b"tip = 123456\n"
        assert read(TIP, head + (b"wingtip = 9\n" * 50)[:shift]) == 123456
        assert read(LastLine(), b"log\n" * 99 + b"123456" + b"\n" * shift) == 123456
