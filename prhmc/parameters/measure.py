"""The table [measure]. Its keys are those of the kinds in `prhmc.observables`."""

from collections import Counter
from collections.abc import Iterator
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, create_model, model_serializer, model_validator

from prhmc.keytypes import Count, Table
from prhmc.observables.measurement import AFTERWARDS, Measurement, setting
from prhmc.observables.registry import KINDS

_TABLES_SINCE = 4  # the version of the stored formats


def flat_keys(kind: type[Measurement]) -> dict[str, str]:
    """Its keys that stand in [measure] itself, such as `flow_time`, each with its own name."""
    if not kind.released:
        return {}
    own = (name for name in kind.model_fields if name not in Measurement.model_fields)
    prefix = kind.released.prefix or kind.kind
    return {f"{kind.kind}_every": "every"} | {f"{prefix}_{name}": name for name in own}


def _as_list(value: Any) -> Any:
    """One table in single brackets will do."""
    return [value] if isinstance(value, dict | Measurement) else value


def _fields() -> Iterator[tuple[str, Any]]:
    for kind in KINDS.values():
        for key, name in flat_keys(kind).items():
            assert kind.released
            field, every = kind.model_fields[name], kind.released.every
            what = str(kind.__doc__)
            interval = setting(
                every, f"Interval for {what[0].lower()}{what[1:]}", kind.released.since
            )
            yield key, (Count, interval) if name == "every" else (field.annotation, field)
    for name, kind in KINDS.items():
        tables = Annotated[tuple[kind, ...], BeforeValidator(_as_list)]  # type: ignore[valid-type]
        yield name, (tables, setting((), f"{kind.__doc__}", _TABLES_SINCE, max_length=64))


_Keys: Any = create_model("MeasureKeys", __base__=Table, **dict(_fields()))


class MeasureTable(_Keys):
    """It has the flat keys, and for each kind any number of tables such as [[measure.flow]]."""

    @classmethod
    def of(cls, *measurements: Measurement) -> Self:
        """The table that asks for just these."""
        keys: dict[str, Any] = {f"{name}_every": 0 for name, k in KINDS.items() if k.released}
        for each in measurements:
            if each.in_csv:
                keys |= {key: getattr(each, name) for key, name in flat_keys(type(each)).items()}
            else:
                keys[each.kind] = [*keys.get(each.kind, ()), each]
        return cls(**keys)

    @property
    def measurements(self) -> list[Measurement]:
        """Those that are never due too."""
        found = list[Measurement]()
        for name, kind in KINDS.items():
            keys = {own: getattr(self, key) for key, own in flat_keys(kind).items()}
            found += [kind(**keys)] if keys else []
            found += getattr(self, name)
        return found

    def cautions(self) -> list[str]:
        """What is allowed here, but seldom wanted."""
        return [text for each in self.measurements if each.every for text in each.cautions()]

    @model_validator(mode="after")
    def _can_be_told_apart(self) -> Self:
        for name, kind in KINDS.items():
            names = [each.name for each in getattr(self, name)]
            if kind.released and "" in names:
                raise ValueError(
                    f'[[measure.{name}]] needs a name, such as name = "second". The one without a '
                    f"name is set by {', '.join(flat_keys(kind))} in [measure]"
                )
            for taken in {AFTERWARDS, "own"}.intersection(names):
                raise ValueError(f'name = "{taken}" is taken by other results. Choose another')
            if len(set(names)) < len(names):
                twice = Counter(names).most_common(1)[0][0]
                same = f'have name = "{twice}"' if twice else "have no name"
                raise ValueError(f"two tables [[measure.{name}]] {same}. Give each its own")
        return self

    @model_serializer(mode="wrap")
    def _without_absent_tables(self, dump: Any) -> Any:
        return {key: value for key, value in dump(self).items() if value not in ([], ())}
