"""The run file that `prhmc init` writes."""

import textwrap
from collections.abc import Iterator

from prhmc.io.runfile.layout import Section, as_toml, choices, heading, main_sections
from prhmc.keytypes import KeyInfo

_INTRODUCTION = """\
# A run file of prhmc. Only size, beta, mass and flavors are required.
# The other values that are set are the defaults, except for thermalization and update.method.
# Keys that are commented out are chosen for you. Give one, and it is obeyed.
"""
_MARGIN, _WIDTH = 29, 100


def template() -> str:
    return "\n".join([_INTRODUCTION, *("".join(_table(each)) for each in main_sections())])


def _table(section: Section) -> Iterator[str]:
    """A repeated table is only a commented example, unless some key of it is suggested."""
    keys, info = section.keys, section.info
    is_set = not info.repeated or any(key.traits.suggested is not None for key in keys.values())
    yield _line(heading(section.place), is_set, info.field.description or "")
    for name, key in keys.items():
        traits, default = key.traits, None if key.field.is_required() else key.field.default
        value = next(
            (v for v in (traits.suggested, traits.example, default) if v is not None), None
        )
        is_chosen = traits.role == "algorithm" or default is None or traits.example is not None
        is_open = traits.suggested is None and is_chosen
        setting = f"{name} = {'...' if value is None else as_toml(value)}"
        yield _line(setting, is_set and not is_open, _comment(key))


def _comment(key: KeyInfo) -> str:
    return ". ".join(filter(None, [", ".join(choices(key)), key.field.description]))


def _line(setting: str, is_set: bool, comment: str) -> str:
    start = f"{setting if is_set else '# ' + setting:<{_MARGIN - 1}} # "
    wrapper = textwrap.TextWrapper(_WIDTH, start, " " * _MARGIN + "# ", break_on_hyphens=False)
    return (wrapper.fill(comment.replace("`", "").rstrip(".")) or start.rstrip("# ")) + "\n"
