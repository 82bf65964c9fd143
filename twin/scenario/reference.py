"""What the parameters' declarations give: the reference page, the JSON Schema and commented scenarios.

`python -m twin.scenario.reference docs` rewrites the first two.
"""

import json
import re
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import tomli_w

from optics.parameters import Parameters, Table
from twin.scenario.model import FORMAT, ROOT, Settings
from twin.scenario.scenario import Scenario


def inline(value: Any) -> str:
    """A TOML value on one line."""
    if isinstance(value, dict):
        entries = (
            f"{name if name.isidentifier() else inline(name)} = {inline(v)}" for name, v in value.items()
        )
        return f"{{ {', '.join(entries)} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(inline, value))}]"
    return f"{value:_}" if type(value) is int and value > 9999 else tomli_w.dumps({"x": value})[4:].strip()


def _commented(rule: Table, raw: Mapping[str, Any], prefix: str, notes: Mapping[str, str]) -> Iterator[str]:
    model, tables = rule.model(raw), []
    for name in sorted(model.model_fields, key=lambda name: (name != "kind", name not in raw)):
        field, inner = model.model_fields[name], model.rule(name)
        if isinstance(inner, Table):
            tables += [(name, inner)] * (name in raw)
        elif name in raw:
            note = f" ({notes[prefix + name]})" if prefix + name in notes else ""
            yield f"{f'{name} = {inline(raw[name])}':<34} # {field.description}{note}"
        elif field.default is not None:
            yield f"{f'# {name} = {inline(field.default)}':<34} # {field.description}"
    for name, inner in tables:
        yield f"\n[{prefix}{name}]"
        yield from _commented(inner, raw[name], f"{prefix}{name}.", notes)


def commented(scenario: Scenario) -> str:
    """One file with every key explained, the remarks of the files that it came from, and the defaults."""
    notes = {}
    for origin in scenario._origins:
        for key in (key for key in origin.keys if origin.line_of(key)):
            remark = re.search(r"\s# (.*)", origin.text.splitlines()[(origin.line_of(key) or 1) - 1])
            notes[key] = remark[1] if remark else ""
    notes = {key: note for key, note in notes.items() if note}
    lines = [
        f"# A copy of {scenario.name}. Keys that are commented out show their defaults.",
        f"format = {FORMAT}",
    ]
    lines += _commented(ROOT, scenario._raw, "", notes)
    for event in scenario._raw.get("events", []):
        lines += ["\n[[events]]", *(f"{name} = {inline(value)}" for name, value in event.items())]
    return "\n".join(lines) + "\n"


def json_schema() -> str:
    schema = ROOT.schema()
    event = {"at": {"type": "string"}, "set": {"type": "object"}}
    schema["properties"] |= {
        "format": {"const": FORMAT},
        "extends": {"type": "string"},
        "events": {
            "type": "array",
            "items": {"type": "object", "properties": event, "required": list(event)},
        },
    }
    head = {"$schema": "https://json-schema.org/draft/2020-12/schema", "title": "Photon Twin scenario"}
    return json.dumps(head | schema, ensure_ascii=False, separators=(",", ":")) + "\n"


def _sections(model: type[Parameters], path: str, heading: str, seen: set[type]) -> Iterator[str]:
    seen.add(model)
    yield f"\n## {heading}\n\n{model.__doc__}"
    if model.PRESETS:
        yield f"Presets: {', '.join(f'`{name}`' for name in model.PRESETS)}."
    yield "\n| key | accepts | default | meaning |\n|---|---|---|---|"
    for name, field in sorted(model.model_fields.items(), key=lambda item: item[0] != "kind"):
        rule = model.rule(name)
        default = "" if field.default in (None, {}, "") else "required" if field.is_required() else None
        cells = (
            f"`{name}`" + " †" * bool(field.frozen),
            rule.describe() if rule else "",
            f"`{inline(field.default)}`" if default is None else default,
            (field.description or "").replace("|", r"\|"),
        )
        yield f"| {' | '.join(cells)} |"
    for name in model.model_fields:
        if isinstance(rule := model.rule(name), Table):
            for inner in (inner for inner in rule.models if inner not in seen):
                kind = (
                    f", `kind = {inline(inner.model_fields['kind'].default)}`" if len(rule.models) > 1 else ""
                )
                yield from _sections(inner, f"{path}{name}.", f"`[{path}{name}]`{kind}", seen)


def markdown() -> str:
    head = (
        "# Scenario keys\n\n"
        "Generated from the devices' declarations by `python -m twin.scenario.reference docs`. "
        "[Scenario files](scenarios.md) explains units, lists and `extends`. A key marked † cannot change "
        "during a run. A herald's `network`, `detectors` and `logic` have the keys of the main ones."
    )
    return "\n".join([head, *_sections(Settings, "", "Top level", set())]) + "\n"


GENERATED = {"scenario-keys.md": markdown, "scenario.schema.json": json_schema}

if __name__ == "__main__":
    for file, make in GENERATED.items():
        Path(sys.argv[1], file).write_text(make(), encoding="utf-8")
