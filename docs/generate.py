"""Writes reference.md and the shipped event.schema.json from the code: python docs/generate.py"""

import contextlib
import dataclasses
import inspect
import json
import re
import tempfile
from pathlib import Path

import click

from focald.daemon.cli import focald
from focald.daemon.config.keys import Config, MqttConfig, SeedLinkConfig
from focald.daemon.config.survey import build_network
from focald.daemon.config.yaml_file import sections_in
from focald.daemon.demo.show import write_network
from focald.daemon.early.message import EarlyMessage
from focald.daemon.events.message import CandidateRecord, event_schema
from focald.daemon.live.service import Service
from focald.daemon.publish.activity import ActivityMessage
from focald.daemon.store.database import Store
from focald.pipeline import mechanism


def table(heads, rows):
    return "\n".join(
        "| " + " | ".join(str(cell).replace("|", "\\|") for cell in row) + " |"
        for row in [heads, ["---"] * len(heads), *rows]
    )


def commands(group, name):
    for word, command in sorted(group.commands.items()):
        if isinstance(command, click.Group):
            yield from commands(command, f"{name} {word}")
        else:
            context = click.Context(command, info_name=f"{name} {word}", terminal_width=116, help_option_names=[])
            yield f"```text\n{command.get_help(context)}\n```"


def config_keys(section, prefix=""):
    for name, field in section.model_fields.items():
        inner = next(sections_in(field.annotation), None)
        if field.description:
            default = "required" if field.is_required() else "" if field.default in (None, ()) else f"`{field.default}`"
            yield f"`{prefix}{name}`", default.replace("('*',)", "['*']"), field.description
        if inner:
            kind = str(field.annotation)
            yield from config_keys(
                inner,
                f"{prefix}{name}{'[]' if kind.startswith('tuple') else '.NAME' if kind.startswith('dict') else ''}.",
            )


def resolved(part, definitions):
    """Through references, and past the choice of null."""
    inner = part.get("anyOf", [{}])[0] | part
    return definitions[inner["$ref"].rpartition("/")[2]] | inner if "$ref" in inner else inner


def message_keys(schema, definitions, prefix=""):
    for name, written in schema.get("properties", {}).items():
        part = resolved(written, definitions)
        if "description" in written:
            choices = ", ".join(f"`{choice}`" for choice in part.get("enum", ())).replace("None", "null")
            yield f"`{prefix}{name}`", written["description"] + (f" One of {choices}." if choices else "")
        if name == "spare_readings":  # its keys are those of the readings
            continue
        if "items" in part:
            yield from message_keys(resolved(part["items"], definitions), definitions, f"{prefix}{name}[].")
        else:
            yield from message_keys(part, definitions, f"{prefix}{name}.")


def own_keys(model):
    return table(
        ("key", "meaning"), ((f"`{f.alias or name}`", f.description) for name, f in model.model_fields.items())
    )


def metrics(config, network):
    with tempfile.TemporaryDirectory() as folder, contextlib.closing(Store(Path(folder))) as store:
        links = {"mqtt": MqttConfig(), "seedlink": (SeedLinkConfig(host="127.0.0.1"),), "state_dir": Path(folder)}
        for family in Service(config.model_copy(update=links), network, store).metrics.registry.collect():
            if not family.name.endswith("_created"):
                yield f"`{family.name}{'_total' * (family.type == 'counter')}`", family.type, family.documentation


def python_names():
    def entry(name, thing):
        if dataclasses.is_dataclass(thing):
            call = f"({', '.join(field.name for field in dataclasses.fields(thing))})"
        elif inspect.isfunction(thing) or thing is mechanism.SolutionSet:
            parameters = [
                p.replace(annotation=p.empty) for p in inspect.signature(thing).parameters.values() if p.name != "self"
            ]
            call = str(inspect.Signature(parameters))
        else:
            call = ""
        text = inspect.getdoc(thing) or ""
        return f"`{name}{call}`", "" if text.startswith(f"{name}(") else re.sub(r"\s+", " ", text)

    for name in sorted(mechanism.__all__):
        yield entry(name, thing := getattr(mechanism, name))
        if thing in (mechanism.SolutionSet, mechanism.RayPath):
            yield from (
                entry(f"{name}.{key}", member)
                for key, member in vars(thing).items()
                if not key.startswith("_") and (callable(member) or isinstance(member, property))
            )


def reference(config, network):
    parts = [
        "# Reference",
        "Generated from the code by `python docs/generate.py`.",
        "## Configuration",
        "Paths are relative to the file. `focald run` also needs `seedlink`. "
        "A key with no default follows from the network.",
        table(("key", "default", "meaning"), config_keys(Config)),
        "## Event message",
        table(("key", "meaning"), message_keys(event_schema(), event_schema()["$defs"])),
        "## Early message",
        own_keys(EarlyMessage),
        "## Activity message",
        own_keys(ActivityMessage),
        "## Candidate",
        "A line of a replay's `candidates.jsonl`, or an item of `/api/candidates`.",
        table(("key", "meaning"), message_keys(CandidateRecord.model_json_schema(), {})),
        "## Metrics",
        "Station metrics have the label `station`. Others have `server`, `outcome`, `quality`, `stage` or `version`.",
        table(("name", "type", "meaning"), metrics(config, network)),
        "## Python",
        "In `focald.pipeline.mechanism`.",
        table(("name", "meaning"), python_names()),
        "## Commands",
        *commands(focald, "focald"),
    ]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    (Path(__file__).parent.parent / "daemon/event.schema.json").write_text(json.dumps(event_schema(), indent=1) + "\n")
    with tempfile.TemporaryDirectory() as scratch:
        demo = write_network(Path(scratch))
        Path(__file__).with_name("reference.md").write_text(reference(demo, build_network(demo)))
