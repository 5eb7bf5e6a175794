"""`Fit`: all that `HopSketch` learns from a graph."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property

import torch
from torch import Tensor

from hashgnn.core.errors import InputError
from hashgnn.methods.hop.channels import Routes
from hashgnn.methods.hop.encoding import Encoder
from hashgnn.storage.container import decode_json, encode_json

VERSION = 1  # The stored format. Raise it when the meaning of the layout or the tables changes.


@dataclass
class Layout:
    """The part of a fit that is plain data. Node types are numbered in sorted order.

    Attributes:
        node_types: The names of the node types, or None for a homogeneous graph.
        columns: For each node type, the number of columns of its `x`. It is 0 for integer labels,
            and None without features.
        counts: The number of nodes of each type in the fitted graph.
        routes: The forward and backward channel of each relation.
        hearers: For each channel, the node type that receives its messages.
        typed: Whether the edges had types.
        weighted: Whether they had weights.
        relation_names: The relations' names by number, where the graph had them.
    """

    node_types: list[str] | None
    columns: list[int | None]
    counts: list[int]
    routes: Routes
    hearers: list[int]
    typed: bool
    weighted: bool
    relation_names: list[str] | None = None


@dataclass
class Fit:
    """A layout and the learned tensors, which `tables` holds by name.

    A name starts with the number of its node type. For type 0 there are:

    - `0.encoder.FIELD`: the fields of an `Encoder`, if the type has features.
    - `0.stored.ids`, `.rows` and `.names`: if it has none, its ascending node ids, their first
      blocks, and any names that the nodes have.
    - `0.hop1.basis` and `.shift`: the affine projection of hop 1, and likewise for later hops.
    """

    layout: Layout
    tables: dict[str, Tensor] = field(default_factory=dict)

    def encoder(self, kind: int, device: torch.device) -> Encoder | None:
        if f"{kind}.encoder.words" not in self.tables:
            return None
        return Encoder(*(self.tables[f"{kind}.encoder.{n}"].to(device) for n in Encoder._fields))

    def keep_encoder(self, kind: int, encoder: Encoder) -> None:
        self.tables |= {f"{kind}.encoder.{n}": t for n, t in encoder._asdict().items()}

    def keep_rows(self, kind: int, ids: Tensor, rows: Tensor, names: list[str] | None) -> None:
        """Store the first blocks of featureless nodes, sorted by id."""
        ids, order = ids.sort()
        self.tables |= {f"{kind}.stored.ids": ids, f"{kind}.stored.rows": rows[order]}
        if names is not None:
            self.tables[f"{kind}.stored.names"] = encode_json([names[i] for i in order.tolist()])

    def stored_rows(self, kind: int, ids: Tensor) -> Tensor | None:
        """The stored first blocks of featureless nodes. An id that the fit lacks gets zeros."""
        if (rows := self.tables.get(f"{kind}.stored.rows")) is None:
            return None
        known, sought = self.tables[f"{kind}.stored.ids"], ids.to(rows.device)
        if not len(known):
            return rows.new_zeros(len(ids), rows.size(1)).to(ids.device)
        places = torch.searchsorted(known, sought).clamp_(max=len(known) - 1)
        return rows[places].mul_((known[places] == sought)[:, None]).to(ids.device)

    def knows_names(self, kind: int) -> bool:
        return f"{kind}.stored.names" in self.tables

    def renumbered(self, names: Mapping[int, list[str]], relations: list[str] | None) -> "Fit":
        """This fit for a graph that numbers its nodes and relations differently, matched by name.

        `names` lists that graph's node names for some node types, and `relations` its relations.
        """
        layout, tables = self.layout, dict(self.tables)
        if relations is not None and layout.relation_names is not None:
            number = {name: i for i, name in enumerate(layout.relation_names)}
            routes = {
                i: layout.routes.get(number.get(name, -1)) for i, name in enumerate(relations)
            }
            known = {i: route for i, route in routes.items() if route is not None}
            layout = replace(layout, routes=known, relation_names=relations)
        for kind in filter(self.knows_names, names):
            rows, place = tables[f"{kind}.stored.rows"], self._places[kind]
            found = torch.tensor([place.get(n, -1) for n in names[kind]], device=rows.device).long()
            tables[f"{kind}.stored.ids"] = (found >= 0).nonzero()[:, 0].int()
            tables[f"{kind}.stored.rows"] = rows[found[found >= 0]]
            del tables[f"{kind}.stored.names"]
        return Fit(layout, tables)

    @cached_property
    def _places(self) -> dict[int, dict[str, int]]:
        """For each node type with names, the stored row of each name."""
        return {
            kind: {
                name: i for i, name in enumerate(decode_json(self.tables[f"{kind}.stored.names"]))
            }
            for kind in filter(self.knows_names, range(len(self.layout.columns)))
        }

    def tensors(self) -> dict[str, Tensor]:
        """The whole fit as tensors, for state dicts and files. The layout becomes JSON bytes."""
        layout = asdict(self.layout) | {"routes": [*self.layout.routes.items()], "version": VERSION}
        return {"layout": encode_json(layout)} | {n: t.contiguous() for n, t in self.tables.items()}

    @classmethod
    def from_tensors(cls, tensors: Mapping[str, Tensor]) -> "Fit":
        stored = decode_json(tensors["layout"])
        if (version := stored.pop("version")) != VERSION:
            raise InputError(f"This HopSketch was fitted in version {version}; upgrade hashgnn.")
        stored["routes"] = {type_: tuple(route) for type_, route in stored["routes"]}
        return cls(Layout(**stored), {n: t.clone() for n, t in tensors.items() if n != "layout"})
