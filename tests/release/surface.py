"""The interface as sets of facts, so that a later release may add to it and take nothing away."""

import re

from tests.release.asking import ask, keys, say

# An exit code other than 0 follows `=`.
JSON_COMMANDS = (
    "check adaptive.yaml",
    "check zones.yaml = 2",
    "replay scheme.yaml exported/event-1.csv",
    "events scheme.yaml 1",
    "init island.raw new --dyr island.dyr",
    "pilots island.raw --trials 2",
    "simulate island.raw --dyr island.dyr --trip-gen 5 --until 1.1 --out run.csv",
    "dataset scheme.yaml -n 1 --workers 1 --out new.csv",
    "evaluate adaptive.yaml -n 1 --workers 1",
    "pmu dump one_place.csv --nominal-kv 230 --count 1",
    "study undervoltage five_bus.m --study five_bus.yaml --round",
    "study overload ieee39 --out-branch 26-27",
    "study overload five_bus.m --screen --workers 1",
    "study reserve thirteen_bus.m --study thirteen_bus.yaml --out-branch 4-8 --then-branch 2-6:1",
    "study dispatch dispatch5.m",
    "study sensitivities scheme.yaml --out new.json",
)


def json_keys(folder, line):
    command, _, code = line.partition(" = ")
    return keys(ask(folder, command, int(code or 0)))


def commands(folder, command=""):
    """Every command with its flags and their fixed choices, as its help lists them."""
    text, _, inner = say(folder, f"{command} --help").partition("\nCommands:\n")
    facts = set()
    for flags in re.findall(r"^  (-\S+(?: \S+)*)", text, re.MULTILINE):
        names = re.findall(r"(?<!\S)--?[\w-]+", flags)
        choices = re.search(r"[<\[]([\w-]+(?:\|[\w-]+)+)[>\]]", flags)
        facts |= {f"{command} {name}".strip() for name in names}
        facts |= {f"{command} {names[0]} {choice}" for choice in (choices[1].split("|") if choices else ())}
    for name in re.findall(r"^  (\w[\w-]*)", inner, re.MULTILINE):
        facts |= commands(folder, f"{command} {name}".strip())
    return facts


def settings_keys(folder):
    from controller.settings import load_scheme

    scheme = load_scheme(folder / "scheme.yaml")
    files = {"scheme": scheme.settings, "substation": scheme.substations[0]}
    schemas = {name: type(file).model_json_schema() for name, file in files.items()}
    return {fact for name, schema in schemas.items() for fact in schema_facts(schema, schema, name, True)}


def routes(openapi):
    facts = set()
    for path, methods in openapi["paths"].items():
        for method, about in methods.items():
            route = f"{method.upper()} {path}"
            facts |= {route, *(f"{route} ?{each['name']}" for each in about.get("parameters", ()))}
            for part, body in (("takes", about.get("requestBody")), ("gives", about["responses"].get("200"))):
                schema = (body or {}).get("content", {}).get("application/json", {}).get("schema", {})
                facts |= set(schema_facts(schema, openapi, f"{route} {part} ", part == "takes"))
    return facts


def schema_facts(schema, root, path, written_by_users):
    """The keys of a JSON schema. Of what users write, also the fixed words and what may be left out."""
    if "$ref" in schema:
        reference, schema = schema["$ref"], root
        for step in reference.split("/")[1:]:
            schema = schema[step]
    if written_by_users:
        yield from (f"{path} = {word}" for word in schema.get("enum", ()))
    for key, inner in schema.get("properties", {}).items():
        yield f"{path}.{key}"
        if written_by_users and key not in schema.get("required", ()):
            yield f"{path}.{key} is optional"
        yield from schema_facts(inner, root, f"{path}.{key}", written_by_users)
    for inner in schema.get("anyOf", []) + schema.get("oneOf", []):
        yield from schema_facts(inner, root, path, written_by_users)
    if "items" in schema:
        yield from schema_facts(schema["items"], root, f"{path}[]", written_by_users)
