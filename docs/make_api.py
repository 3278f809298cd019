"""Print docs/api.md from the docstrings of the public modules. `make docs` runs this."""

import inspect
import re

import ebbstock
from ebbstock.options.keywords import described
from ebbstock.options.reading import Reading

MODULES = (ebbstock, ebbstock.model, ebbstock.plots)


def _call(name: str, value: object) -> str:
    if not (inspect.isfunction(value) or hasattr(value, "_fields")):
        return ""
    signature = inspect.signature(value)
    bare = [each.replace(annotation=each.empty) for each in signature.parameters.values()]
    return f"`{name}{signature.replace(parameters=bare, return_annotation=signature.empty)}`"


def _table(entries: list[tuple[str, str]]) -> str:
    rows = (f"| `{name}` | {' '.join(text.split()).replace('|', '&#124;')} |" for name, text in entries)
    return "\n".join(["| Argument | Meaning |", "| --- | --- |", *rows])


def _paragraph(text: str) -> str:
    heading, _, body = text.partition("\n")
    if heading in ("Args:", "Attributes:"):
        entries = re.findall(r"^    ([*\w]+): (.*(?:\n {5,}.*)*)", body, re.MULTILINE)
        shared = "The [reading options](#reading-options)."
        return _table([(name, shared if name == "**reading" else meaning) for name, meaning in entries])
    if heading in ("Returns:", "Raises:"):
        return f"**{heading}** {' '.join(body.split())}"
    return f"```pycon\n{text}\n```" if text.startswith(">>>") else " ".join(text.split())


def _described(value: object) -> list[str]:
    return [_paragraph(text) for text in inspect.getdoc(value).split("\n\n")]


def page() -> str:
    parts = ["# Python", "Generated from the docstrings by `make docs`. Tables have the [columns](columns.md) listed."]
    for module in MODULES:
        parts += [f"## {module.__name__}", *_described(module)]
        for name in module.__all__:
            if callable(value := getattr(module, name)):
                parts += [f"### {name}", _call(f"{module.__name__}.{name}", value), *_described(value)]
    parts += ["## Reading options", _table([(each.name, described(each)) for each in Reading.declared()])]
    return "\n\n".join(filter(None, parts))


if __name__ == "__main__":
    print(page())
