"""What every saved text has: a format, a version, a family and a checksum.

Every release must go on reading every earlier version. To change the format, raise `VERSION`,
extend `migrated` in `fits` and `ensembles`, and add samples to tests/saved. docs/saved-format.md
describes it.
"""

import contextlib
import json
from collections.abc import Iterator, Mapping
from typing import Any

from evtmix._families.adapter import Family
from evtmix._saving import strict_json
from evtmix._saving.values import describe_family, read_family

BATCH_FORMAT = "evtmix-batch"
FORMATS = "evtmix-fit", "evtmix-ensemble", BATCH_FORMAT
VERSION = 3


def with_checksum(format_name: str, family: Family | None, contents: Mapping[str, Any]) -> str:
    saved = {
        "format": format_name,
        "version": VERSION,
        "family": family and describe_family(family),
        **contents,
    }
    return as_text(saved)


def as_text(saved: dict[str, Any]) -> str:
    """With its checksum."""
    text = json.dumps(saved | {"checksum": strict_json.checksum(saved)}, allow_nan=False)
    strict_json.check_size(text)
    return text


@contextlib.contextmanager
def opened(text: str | bytes) -> Iterator[tuple[dict[str, Any], Any]]:
    """The contents and the family, which a batch may lack. Whatever goes wrong in reading them
    is reported as damage."""
    if not isinstance(text, str | bytes):
        raise TypeError(
            f"from_json takes the saved text, not {type(text).__name__}. To read a file, pass "
            "its contents, such as Path(name).read_bytes()."
        )
    strict_json.check_size(text)
    try:
        saved = strict_json.parse(text)
        if not isinstance(saved, dict) or saved.get("format") not in FORMATS:
            raise ValueError(f'it lacks "format": "{FORMATS[0]}"')
        check_version(saved["version"])
        if saved.pop("checksum") != strict_json.checksum(saved):
            raise ValueError("its contents do not match their checksum")
        lacks = saved["format"] == BATCH_FORMAT and saved["family"] is None
        yield saved, None if lacks else read_family(saved["family"])
    except _NewerVersionError as error:
        raise ValueError(str(error)) from None
    except (ValueError, TypeError, LookupError, AttributeError, ArithmeticError) as error:
        cause = f"{error} is missing or unknown" if isinstance(error, KeyError) else str(error)
        raise ValueError(
            f"The text is damaged, or is not a saved evtmix fit: {cause.rstrip('.')}. "
            "Restore it from a copy, or save the fit again with to_json()."
        ) from error


class _NewerVersionError(ValueError):
    pass


def check_version(version: Any) -> None:
    if type(version) not in (int, float) or version < 1 or version % 1:
        raise ValueError(f"its version is {version!r}")
    if version > VERSION:
        raise _NewerVersionError(
            f"This fit was saved in format version {version}, newer than the version {VERSION} "
            "that this evtmix reads. Upgrade evtmix."
        )
