"""Which columns of a design move together, and which terms must precede which."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from spatialreg.errors import SpatialRegError, listing
from spatialreg.formula.design import Encoder


@dataclass(frozen=True, eq=False)
class Candidates:
    """The terms to choose from, as columns of a design that is `width` columns wide.

    Attributes
    ----------
    names, outside : tuple of str
        The candidates, and the terms outside ``select()``.
    kept : ndarray
        The columns that every model has.
    columns : tuple of ndarray
        Each candidate's columns.
    higher : tuple of ndarray
        For each candidate, the columns of the interactions that contain it.
    parents : tuple of tuple of int
        For each candidate, the candidates that it contains.
    required : ndarray of bool
        Whether a kept interaction contains the candidate, which then cannot be dropped.
    """

    names: tuple[str, ...]
    outside: tuple[str, ...]
    width: int
    kept: np.ndarray
    columns: tuple[np.ndarray, ...]
    higher: tuple[np.ndarray, ...]
    parents: tuple[tuple[int, ...], ...]
    required: np.ndarray

    @classmethod
    def of(cls, encoder: Encoder, free: int = 0) -> Candidates:
        """Read a design, after which come `free` unpenalised columns of the penalised terms."""
        _check_coding(encoder)
        terms = encoder.coding.terms
        width = len(encoder.coding.columns) + free
        inside = [term for term in terms if term.candidate]
        position = {term.name: i for i, term in enumerate(inside)}
        higher: dict[str, list[int]] = {term.name: [] for term in terms}
        for term in terms:
            for parent in term.parents:
                higher[parent] += term.columns
        held = {parent for term in terms if not term.candidate for parent in term.parents}
        columns = tuple(np.array(term.columns, dtype=int) for term in inside)
        return cls(
            names=tuple(position),
            outside=tuple(term.name for term in terms if not term.candidate),
            width=width,
            kept=np.setdiff1d(np.arange(width), np.concatenate(columns)),
            columns=columns,
            higher=tuple(np.array(higher[name], dtype=int) for name in position),
            parents=tuple(tuple(position[p] for p in t.parents if p in position) for t in inside),
            required=np.array([name in held for name in position]),
        )

    def __len__(self) -> int:
        return len(self.names)

    @property
    def widths(self) -> np.ndarray:
        return np.array([len(columns) for columns in self.columns])

    def model(self, selected: np.ndarray) -> list[str]:
        """Name the terms of the model that has these candidates."""
        return [*self.outside, *(self.names[i] for i in selected)]

    def rank(self, scores: np.ndarray) -> np.ndarray:
        """Order the candidates by falling score, along the last axis.

        An interaction pulls its parents up to stand just before it, so that the leading terms
        always form a hierarchical model.
        """
        if not any(self.parents) and not self.required.any():
            return np.argsort(-scores, kind="stable")
        priority = np.where(self.required, np.inf, scores)
        for child, parents in enumerate(self.parents):
            for parent in parents:
                priority[..., parent] = np.maximum(priority[..., parent], scores[..., child])
        depth = np.broadcast_to([len(parents) for parents in self.parents], scores.shape)
        return np.lexsort((-scores, depth, -priority))

    def arrange(self, order: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """List the columns in a ranking's order, kept ones first, and count those of each model."""
        groups = [self.kept, *(self.columns[i] for i in order)]
        return np.concatenate(groups), np.cumsum([len(group) for group in groups])


def _check_coding(encoder: Encoder) -> None:
    """Refuse a design in which dropping one candidate would change the columns of another term.

    That happens where factors share a margin that the formula lacks, as in ``0 + select(g + h)``.
    """
    coding = encoder.coding
    parts = (part for recipe in coding.recipes for part in recipe)
    if all(reduced or coding.variables[source].factor is None for source, _, reduced in parts):
        return
    terms = {term.name: term for term in coding.terms}
    kept = {name for t in coding.terms if not t.candidate for name in (t.name, *t.parents)}
    for names in (kept, *({*kept, t.name, *t.parents} for t in coding.terms if t.candidate)):
        alone = encoder.keep(names).coding.terms
        if changed := [t.name for t in alone if len(t.columns) != len(terms[t.name].columns)]:
            raise SpatialRegError(
                f"The columns of {listing(changed)} depend on which other terms are selected, "
                "because factors share a term that the formula lacks. Add it: the intercept, or "
                "the main effects of each interaction (write a * b for a:b)."
            )
