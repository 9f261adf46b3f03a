"""Small TOML and JSON files: scenarios and solver profiles."""

import json
import re
import tomllib
from pathlib import Path
from typing import Any

from sellby.errors import SellbyError, shorten
from sellby.tables.decoding import decode

MAX_BYTES = 1_000_000


def read_document(path: Path) -> dict[str, Any]:
    """The keys and values in a TOML or JSON file. Whatever is wrong raises `SellbyError`."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
        if len(data) > MAX_BYTES:
            raise SellbyError(f"larger than {MAX_BYTES:,} bytes; for a table, use sellby batch")
        text = decode(data, advice="save it as UTF-8")  # Only tables have --encoding.
        text = text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
        return _parse(text, path.suffix.lower())
    except OSError as error:
        raise SellbyError(f"{path}: {error.strerror}") from None
    except RecursionError:
        raise SellbyError(f"{path}: nested too deeply") from None
    except ValueError as error:
        raise SellbyError(f"{path}: {error}") from None


def _parse(text: str, suffix: str) -> dict[str, object]:
    if suffix == ".json" or (suffix != ".toml" and text.lstrip().startswith("{")):
        try:
            document = json.loads(text, object_pairs_hook=_without_repeats)
        except json.JSONDecodeError as error:
            raise SellbyError(f"not valid JSON: {error}") from None
        if isinstance(document, list) and len(document) == 1:
            document = document[0]
        if not isinstance(document, dict):
            raise SellbyError("expected one JSON object; for a table, use sellby batch")
        return document
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise SellbyError(f"not valid TOML: {error}{_quote_line(text, error)}") from None


def _quote_line(text: str, error: tomllib.TOMLDecodeError) -> str:
    """The offending line, which names the field as the parser's message does not."""
    lines = text.rstrip().split("\n")
    # Before Python 3.14 the line's number is only in the message.
    place = re.search(r"at line (\d+)", str(error))
    number = min(int(place[1]), len(lines)) if place else len(lines)
    return f": {shorten(lines[number - 1])}"


def _without_repeats(pairs: list[tuple[str, object]]) -> dict[str, object]:
    found: dict[str, object] = {}
    for key, value in pairs:
        if key in found:
            raise SellbyError(f"{shorten(key)} is given twice")
        found[key] = value
    return found
