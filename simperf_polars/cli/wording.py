"""The library's messages name Python arguments. On the command line they name the flags."""

import re

_ARGUMENTS = (
    "estimate true se var lower upper df p_value null method by rep ref level alpha missing fallback dropbig winsorize "
    "estimand converged alternative order measures mcse mc_level thresholds file_column sheet object separator decimal "
    "encoding missing_values storage_options adjust where_null where digits reps seed workers timeout max_time rerun "
    "rows columns width height max_scenarios x colour target zoom bins caption"
).split()
_NAME = f"(?:{'|'.join(_ARGUMENTS)})"
_ROLE = "(?:estimate|true|se|var|lower|upper|method|by|rep|ref|estimand|converged|object|sheet|encoding|order)"
_LAYOUT = "(?:where|rows|columns|x|colour)"
_ROLES = rf"{_ROLE}(?:(?:, | or | and ){_ROLE})*"
_QUOTED = r"""--[a-z-]+|(?<!\w)'[^']*'|"[^"]*"|\S*[/\\]\S*"""  # the user's own text and paths, which stay as they are
_ASSIGNED = rf"\b(?P<name>{_NAME})=(?P<value>'[^']*'|\['[^\]]*'\]|[-\w.]*\w)"
_NAMED = "|".join(
    [
        rf"\b(?:given as|needs|[Gg]ive|[Ww]ith no|with|to|from|in|of) {_ROLES}(?=[).,:;]| to | for | in )",
        rf"\bgiven as {_LAYOUT}(?=\))",
        rf"^{_NAME}(?: and {_NAME})? (?:must|lists|has|is|was|takes|can)\b",
        r"\b[a-z]+_[a-z]+\b",
        r"\(lower and upper[^)]*\)",
    ]
)
_CALLS = {
    "sp.guess_roles": "simperf describe",
    "sp.custom.rate": "--rate",
    "name an estimate, a p_value or limits (lower and upper), or ask for a measure of your own": (
        "give --estimate, --p-value, --lower and --upper, --mean or --rate; simperf describe suggests a command"
    ),
    "adjusted_power gives": "simperf adjusted-power gives",
    "DropBig": "--dropbig",
}


def in_flags(message: str) -> str:
    for call, words in _CALLS.items():
        message = message.replace(call, words)
    return re.sub(rf"{_ASSIGNED}|(?P<quoted>{_QUOTED})|{_NAMED}", _reworded, message)


def _reworded(match: re.Match[str]) -> str:
    if match["name"]:
        value = match["value"].removeprefix("[").removesuffix("]").replace("', '", "','")
        return _flag(match["name"]) + " " + re.sub(r"'(\w+)'", r"\1", value)
    return match[0] if match["quoted"] else re.sub(rf"\b{_NAME}\b", lambda name: _flag(name[0]), match[0])


def _flag(argument: str) -> str:
    return f"--{argument.replace('_', '-')}"
