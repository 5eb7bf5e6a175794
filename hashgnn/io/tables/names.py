"""What a column's name says about its contents. All the vocabulary of headers is here."""

import re

_ENDS = (
    "source|src|from|start|head|sender|origin|orig",
    "target|dst|dest|to|end|tail|receiver|destination|tgt|recipient",
)
_NUMBERED = "id|node|nodeid|numericid|user|vertex|protein|gene|person"
# Two patterns: the column names that can only mean an edge's source, and those for its target.
ENDS = [
    f"({ends})(id|node|nodeid|name)?|({_NUMBERED})[{marks}]"
    for ends, marks in zip(_ENDS, ("1a", "2b"), strict=True)
]
TIMES = re.compile("t|ts|time|timestamp|date|datetime|day|week|month|year|when")
RATINGS = re.compile("weight|rating|score|sign|vote|trust|value|label|sentiment")
QUANTITIES = re.compile(
    "weight|rating|score|value|count|amount|quantity|qty|price|cost|distance|duration|total|bytes"
)
RELATIONS = re.compile("relation|predicate|rel|relationid|relationtype")
CATEGORIES = re.compile(f"type|kind|status|action|label|{RELATIONS.pattern}")
ROW_NUMBERS = re.compile(r"(row|record|line)?(id|no|number|index|idx)?")
CLASSES = re.compile("labels?|class|classlabel|target|y")
LABELS = re.compile(f"{CLASSES.pattern}|group|category|community")
FEATURES = re.compile("(feature|attribute|attr|tag|token|word|keyword|term)(s|id|name)?")
VALUES = re.compile("value|weight|count|score|val")
# The names of a node table's ids, the likeliest first.
NODES = [*map(re.compile, ("node|nodeid|vertex(id)?|nodename", "id", "name|(user|item)(id)?"))]

# A row with two names that match one of the `*_HEADER` patterns is a header, whatever is below it.
_NODES = "|".join(pattern.pattern for pattern in NODES)
EDGE_HEADER = (
    f"{ENDS[0]}|{ENDS[1]}|u|v|id|node|user|item|friend|weight|time|timestamp|type"
    "|subject|predicate|object|relation|smiles|userid|itemid"
)
FEATURE_HEADER = f"{_NODES}|{FEATURES.pattern}|{VALUES.pattern}"
LABEL_HEADER = f"{NODES[0].pattern}|id|{LABELS.pattern}"

_PEOPLE = "user|customer|member|person|author|actor|student|buyer|reviewer|visitor|client|patient"
_THINGS = (
    "item|movie|film|product|book|isbn|asin|song|track|artist|album|playlist|paper|article|game|"
    "anime|business|venue|place|location|course|tag|video|app|recipe|drug|disease|gene|group|event|"
    "restaurant|hotel|post|joke|session|order|skill|job"
)
_ENTITY = re.compile(f"(?:({_PEOPLE})|({_THINGS}))(id|idx|index|no|number)?")


def declared_type(name: str) -> str:
    """The type suffix of a RecBole column name, such as "float" in `rating:float`, or ""."""
    found = re.search(r":((token|float)(_seq)?)$", name)
    return found[1] if found else ""


def words(name: str) -> list[str]:
    """The words of a name in lower case: "fromNodeID" gives from, node and id."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name.removesuffix(f":{declared_type(name)}"))
    return re.findall(r"[^\W_]+", spaced.casefold())


def simplified(name: str) -> str:
    """A name without case, spaces, punctuation or a declared type."""
    return "".join(words(name))


def are_ends(source: str, target: str) -> bool:
    """Whether two names differ only in a word for source or target, like src_ip and dst_ip."""
    marked = [
        [None if re.fullmatch(ends, word) else word for word in words(name)]
        for name, ends in zip((source, target), _ENDS, strict=True)
    ]
    return marked[0] == marked[1] and None in marked[0]


def entity(name: str) -> str | None:
    """The node type that a name such as "movieId" implies, or None. People are all "person"."""
    found = _ENTITY.fullmatch(simplified(name))
    return found and (found[2] or "person")


def is_id(name: str) -> bool:
    found = _ENTITY.fullmatch(simplified(name))
    return words(name)[-1:] == ["id"] or bool(found and found[3])


def are_usual(row: list[str]) -> bool:
    """Whether three cells of a row, or all of a shorter row, are common column names.

    Those are the names of node types, times and quantities.
    """
    told = (
        entity(c) or TIMES.fullmatch(simplified(c)) or QUANTITIES.fullmatch(simplified(c))
        for c in row
    )
    return sum(map(bool, told)) >= min(3, len(row))
