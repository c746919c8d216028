"""The tables of docs/run-file.md. `python -m prhmc.io.runfile.manual PAGE` writes them anew."""

import re
import sys
from collections.abc import Iterator
from pathlib import Path

from prhmc.io.runfile.layout import as_toml, choices, heading, limits, main_sections
from prhmc.keytypes import KeyInfo

_TABLES = re.compile(r"(<!-- Generated from the keys of: ([\w-]+) -->\n).*?(<!-- End -->)", re.S)


def refreshed(page: str) -> str:
    """The page, with the keys of each role between its two marks."""
    return _TABLES.sub(lambda found: "\n".join([found[1], *_tables(found[2]), found[3]]), page)


def _tables(role: str) -> Iterator[str]:
    for section in main_sections():
        if keys := {name: key for name, key in section.keys.items() if key.traits.role == role}:
            about = section.info
            yield f"### `{heading(section.place)}`\n"
            if about.traits.role == role and about.field.description:
                yield f"{about.field.description.rstrip('.')}.\n"
            yield "| Key | Default | Meaning and values |\n|---|---|---|"
            yield from (_row(name, key) for name, key in keys.items())
            yield ""


def _row(name: str, key: KeyInfo) -> str:
    default = "automatic" if key.field.default is None else "required"
    if key.field.default is not None and not key.field.is_required():
        default = f"`{as_toml(key.field.default)}`"
    star = "\\*" * key.traits.tuned
    values = ", ".join(f"`{word}`" for word in choices(key)) or limits(key)
    meaning = (key.field.description or "").rstrip(".")
    return f"| `{name}` | {default}{star} | {'; '.join(filter(None, [meaning, values]))} |"


if __name__ == "__main__":
    path = Path(sys.argv[1])
    path.write_text(refreshed(path.read_text("utf-8")), "utf-8")
