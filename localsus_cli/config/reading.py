"""A config file's bytes to clean text, whatever saved it and wherever it was pasted from."""

import re
import unicodedata
from pathlib import Path

from localsus_cli.errors import ConfigError
from localsus_cli.text import decode_text, name_hint

MAX_BYTES = 2_000_000

# Outside a comment, a run of bytes that aren't UTF-8. Western text has its accents one or two at a time.
_OTHER_ALPHABET = re.compile("[^#]*?[\udc80-\udcff][^\x00-\x7f]{2}")
_PASTED_FENCE = re.compile("^```(?:ya?ml)? *$", re.MULTILINE)
_PASTED_BULLET = re.compile("^( *)[–—−•](?= )", re.MULTILINE)
_PASTED_SPACES = str.maketrans(
    dict.fromkeys("\u00a0\u2002\u2003\u2007\u2009\u202f\u3000\u2028\u2029\x0c", " ")
    | dict.fromkeys("\u200b\u200e\u200f\u2060\ufeff\u00ad", "")
)


def read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except FileNotFoundError:
        others = [other.name for other in path.parent.glob("*.y*ml")]
        fix = name_hint(path.name, others) if others else "Write one with: localsus init"
        raise ConfigError(f"{path}: No such config file. {fix}") from None
    except IsADirectoryError:
        raise ConfigError(f"{path} is a folder. Give the YAML file.") from None
    except OSError as error:
        raise ConfigError(f"{path} can't be read: {error.strerror}.") from None
    if len(data) > MAX_BYTES:
        raise ConfigError(f"{path} is over the size limit of {MAX_BYTES / 1e6:g} MB. Is it the config file?")
    _refuse_other_alphabets(path, data)
    text = unicodedata.normalize("NFC", decode_text(data)).translate(_PASTED_SPACES)
    return _PASTED_BULLET.sub(r"\1-", _PASTED_FENCE.sub("", text))


def _refuse_other_alphabets(path: Path, data: bytes) -> None:
    if b"\0" in data:  # UTF-16 or UTF-32
        return
    for number, line in enumerate(data.splitlines(), 1):
        if not line.isascii() and _OTHER_ALPHABET.match(line.decode(errors="surrogateescape")):
            raise ConfigError(f"{path}, line {number}: The text is in an unknown encoding. Save it as UTF-8.")
