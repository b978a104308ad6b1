import os
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Annotated, Any, ClassVar, TypeVar

import pydantic
from django.core.exceptions import NON_FIELD_ERRORS, ValidationError
from django.db import models, transaction

from apps.core.validation import describe

M = TypeVar("M", bound=models.Model)


class ConfigError(Exception):
    """One problem a line, each starting with where it is."""


def _from_environment(text: str) -> str:
    def value(match: re.Match[str]) -> str:
        if not os.environ.get(match[1]):
            raise ValueError(f"the environment variable {match[1]} is not set")
        return os.environ[match[1]]

    return re.sub(r"\$\{(\w+)\}", value, text).strip()


Secret = Annotated[str, pydantic.AfterValidator(_from_environment)]


class Spec(pydantic.BaseModel):
    """An entry of the file. A field that is left out keeps its stored value, and null resets it."""

    model_config = pydantic.ConfigDict(extra="forbid", coerce_numbers_to_str=True, defer_build=True)
    identity: ClassVar[tuple[str, ...]] = ()  # the fields that say which row this is

    def given(self, *, exclude: tuple[str, ...] = ()) -> dict[str, Any]:
        """The values that the file sets, without the lists that other apps added."""
        added = {name for within in _sections if within for name in _sections[within]}
        return self.model_dump(exclude={*exclude, *added}, exclude_unset=True)


@dataclass
class Changes:
    """Saves rows, and remembers what changed and where in the file it is."""

    lines: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    new_secrets: list[str] = field(default_factory=list)
    path: str = ""

    @contextmanager
    def at(self, step: str) -> Iterator[None]:
        outer = self.path
        self.path = f"{outer}.{step}".lstrip(".")
        try:
            yield
        except ValidationError as error:
            raise ConfigError(
                "\n".join(
                    f"{self.path}{'' if name == NON_FIELD_ERRORS else '.' + name}: {message}"
                    for name, messages in error.message_dict.items()
                    for message in messages
                )
            ) from None
        finally:
            self.path = outer

    def each(self, name: str, specs: list[Any]) -> Iterator[tuple[Any, Any]]:
        """Yields each entry with the context to apply it in."""
        seen = set()
        for index, spec in enumerate(specs):
            place = f"{name}[{index}]"
            identity = tuple(getattr(spec, part) for part in spec.identity)
            if identity and identity in seen:
                where = f"{self.path}.{place}".lstrip(".")
                raise ConfigError(f"{where}: an earlier entry has the same {' and '.join(spec.identity)}.")
            seen.add(identity)
            yield spec, self.at(place)

    def save(self, row: M, values: dict[str, Any]) -> M:
        created = row._state.adding
        changed = []
        for name, value in values.items():
            if value is None:
                value = row._meta.get_field(name).get_default()  # type: ignore[union-attr]
            if getattr(row, name) != value:
                setattr(row, name, value)
                changed.append(name.removesuffix("_encrypted"))
        if created or changed:
            _check_choices(row)
            row.full_clean()
            row.save()
            what = f"{row._meta.verbose_name} {row}"
            self.lines.append(f"created {what}" if created else f"updated {what}: {', '.join(changed)}")
        return row

    def upsert(self, model: type[M], values: dict[str, Any], **lookup: Any) -> M:
        return self.save(model._default_manager.filter(**lookup).first() or model(**lookup), values)

    def delete(self, rows: models.QuerySet[Any]) -> None:
        for row in rows:
            self.lines.append(f"removed {row._meta.verbose_name} {row}")
            row.delete()


def _check_choices(row: models.Model) -> None:
    """Django's own message does not say what the choices are."""
    for column in row._meta.concrete_fields:
        value, choices = getattr(row, column.attname), [str(choice) for choice, _ in column.flatchoices]
        if value and choices and value not in choices:
            raise ValidationError({column.name: f"'{value}' is not one of {', '.join(choices)}."})


@dataclass(frozen=True)
class _Section:
    spec: type[Spec]
    apply: Callable[..., Any]
    is_list: bool

    def field(self, name: str) -> tuple[Any, None]:
        entry: Any = _with_sections(self.spec, name)
        return (list[entry] if self.is_list else entry) | None, None


_sections: dict[str, dict[str, _Section]] = defaultdict(dict)


def register(
    name: str, spec: type[Spec], apply: Callable[..., Any], *, within: str = "", is_list: bool = True
) -> None:
    """Add a list to the file, at its top or within each entry of another list.

    At the top, `apply(spec, changes)` takes one entry and returns its row. Within another list,
    `apply(specs, changes, row)` takes the whole list and the row that it belongs to.
    """
    _sections[within][name] = _Section(spec, apply, is_list)


def _with_sections(base: type[Spec], within: str) -> type[Spec]:
    fields: dict[str, Any] = {name: section.field(name) for name, section in _sections[within].items()}
    return pydantic.create_model(base.__name__, __base__=base, **fields) if fields else base


def apply(document: Any, *, dry_run: bool = False) -> Changes:
    """All or nothing."""
    file_spec = _with_sections(Spec, "")
    try:
        parsed = file_spec.model_validate(document)
    except pydantic.ValidationError as error:
        raise ConfigError("\n".join(describe(error, file_spec))) from None
    changes = Changes()
    with transaction.atomic():
        for name, section in _sections[""].items():
            given = getattr(parsed, name)
            if given and not section.is_list:
                section.apply(given, changes)
                continue
            for spec, place in changes.each(name, given or []):
                with place:
                    row = section.apply(spec, changes)
                    for part_name, part in _sections[name].items():
                        if (specs := getattr(spec, part_name)) is not None:
                            part.apply(specs, changes, row)
        transaction.set_rollback(dry_run)
    return changes
