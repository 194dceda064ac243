"""A specification as an Altair chart, which is the same whatever the user's theme, row limit or data transformer.

Altair copies and validates its objects at each step of building them, so they are made once, from the finished whole.
"""

import json
from typing import Any

import altair as alt
from altair.utils.schemapi import debug_mode

from simperf_polars.report.plots.vega import VegaLite

_HTML_RENDERERS = ("default", "html", "colab", "kaggle", "zeppelin")


class _InScript(json.JSONEncoder):
    """Altair puts the JSON in a page's script as it is, where a label could close the script."""

    def encode(self, value: Any) -> str:
        return super().encode(value).replace("<", "\\u003c")


def _for_a_page(options: dict[str, Any]) -> dict[str, Any]:
    return options | {"json_kwds": {"cls": _InScript, **(options.get("json_kwds") or {})}}


class _SelfContained:
    def to_dict(self, validate: bool = False, **options: Any) -> dict[str, Any]:
        """It is validated only on request, since that takes longer than drawing it."""
        with alt.theme.enable("none"), alt.data_transformers.enable("default", max_rows=None):
            spec: dict[str, Any] = super().to_dict(validate, **options)  # type: ignore[misc]
        return spec

    def to_html(self, *arguments: Any, **options: Any) -> str:
        return str(super().to_html(*arguments, **_for_a_page(options)))  # type: ignore[misc]

    def save(self, *arguments: Any, **options: Any) -> None:
        super().save(*arguments, **_for_a_page(options))  # type: ignore[misc]

    def _repr_mimebundle_(self, *arguments: Any, **options: Any) -> Any:
        renderer, chosen = alt.renderers.active, alt.renderers.options
        with alt.renderers.enable(renderer, **(_for_a_page(chosen) if renderer in _HTML_RENDERERS else chosen)):
            return super()._repr_mimebundle_(*arguments, **options)  # type: ignore[misc]


class Layers(_SelfContained, alt.LayerChart): ...


class Facets(_SelfContained, alt.FacetChart): ...


class Stack(_SelfContained, alt.VConcatChart): ...


class Tiles(_SelfContained, alt.ConcatChart):
    def __or__(self, other: Any) -> Any:
        """Beside the whole, where Altair would add one more tile."""
        return alt.hconcat(self, other)


Chart = Layers | Facets | Stack | Tiles
_COMPOUNDS = {"layer": Layers, "spec": Facets, "vconcat": Stack, "concat": Tiles}  # by the key that holds their parts


def as_altair(spec: VegaLite) -> Chart:
    with debug_mode(False):
        chart: Chart = _converted(spec)
    return chart


def _converted(spec: VegaLite) -> Any:
    own = dict(spec)
    if "title" in own:
        own["title"] = alt.Title(**own["title"])
    if "transform" in own:
        own["transform"] = list(map(_transform, own["transform"]))
    if "mark" in own:
        own |= {"mark": alt.MarkDef(**own["mark"]), "encoding": alt.FacetedEncoding(**own["encoding"])}
        return alt.Chart(**own)
    key = next(key for key in _COMPOUNDS if key in own)
    if key == "spec":
        own[key] = _converted(own[key])
        return Facets(**own)
    parts = own.pop(key)
    chart = _COMPOUNDS[key](**own)
    chart[key] = list(map(_converted, parts))  # the constructor would copy each of them twice
    return chart


def _transform(step: VegaLite) -> Any:
    """A lookup holds a frame, which only Altair's own class writes out."""
    if "lookup" not in step:
        return step
    lookup: VegaLite = step | {"from": alt.LookupData(**step["from"])}
    return alt.LookupTransform(**lookup)
