"""Names for sets of facets and cells.

Every cell holds a *label* for each of its sub-simplices, in a row indexed by the bit mask of
the sub-simplex's vertices. A label stands for the set of groups that the sub-simplex is in.
As labels travel with cells, they need no care when cells change ranks, and a child cell
inherits each label from the smallest sub-simplex of its parent that contains its own.
"""

from collections.abc import Iterable
from numbers import Integral
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np

from ..core.arrays import Array
from ..core.errors import InputError, unknown

Name = str | int
#: A group: the dimension of its members, and its name or number.
Key = tuple[int, Name]
#: In place of a dimension, marks the sub-simplices of one curved CAD entity, by its number.
CAD = -1
#: Likewise, marks the facets of one face of a file's model, curved or not, and named or not.
FACE = -2


class ModelFace(NamedTuple):
    """A face of a CAD model.

    Attributes:
        tag: Gmsh's number for it.
        kind: Gmsh's name for its type, such as "Plane" or "Cylinder".
        original: Its number before solids were glued, or ``None`` if gluing made it.
        clearance: If gluing closed a gap there, Q such that it was (1, x)ᵀ Q (1, x).
        is_fitted: Whether that is near the true gap everywhere.
    """

    tag: int
    kind: str
    original: int | None
    clearance: Array | None = None
    is_fitted: bool = True


def mask(corners: Iterable[int]) -> int:
    """The column of a sub-simplex's label."""
    return sum(1 << corner for corner in corners)


def numbers_first(name: Name | None) -> tuple[bool, bool, Any]:
    """A key that sorts numbers before names, and those before none."""
    return name is None, isinstance(name, str), name or 0


def facet_masks(dim: int) -> Array:
    """The columns of the facets' labels. The last column is the cell's own."""
    return mask(range(dim + 1)) - (1 << np.arange(dim + 1))


class Groups:
    """The meaning of each label, equal on all ranks. Label 0 is in no group.

    Attributes:
        model_faces: For each number under ``FACE``, its face. A mesh file has none.
    """

    def __init__(self) -> None:
        self._members: list[frozenset[Key]] = [frozenset()]
        self._keys: set[Key] = set()
        self.model_faces: list[ModelFace] = []

    def create(self, keys: Iterable[Key]) -> int:
        """A new label for members of exactly these groups."""
        self._members.append(frozenset(keys))
        self._keys.update(self._members[-1])
        return len(self._members) - 1

    def add(self, comm: MPI.Intracomm, labels: Array, keys: list[Key]) -> Array:
        """The labels that replace ``labels`` once their bearers join more groups."""
        self._keys.update(keys)
        old = np.unique(np.concatenate(comm.allgather(np.unique(labels))))
        new = [self.create(self._members[label].union(keys)) for label in old]
        return np.array(new, np.int32)[np.searchsorted(old, labels)]

    def names(self, dim: int) -> list[Name]:
        """The names, then the numbers, of the groups of one dimension."""
        names = [name for key_dim, name in self._keys if key_dim == dim]
        return sorted(names, key=lambda name: (not isinstance(name, str), name))

    def aliases(self, dim: int) -> list[list[Name]]:
        """The groups of one dimension, with names and numbers for the same labels together."""
        alike: dict[object, list[Name]] = {}
        for name in self.names(dim):
            alike.setdefault(tuple((dim, name) in keys for keys in self._members), []).append(name)
        return list(alike.values())

    def cad_entities(self) -> Array:
        """For each label, the number of its curved CAD entity, or -1."""
        return np.array([dict(keys).get(CAD, -1) for keys in self._members], int)

    def face_keys(self) -> Array:
        """For each label, its number under ``FACE``, or -1."""
        return np.array([dict(keys).get(FACE, -1) for keys in self._members], int)

    def names_of(self, label: int, dim: int) -> list[Name]:
        """The names, then the numbers, of the groups of one dimension that a label is in."""
        return [name for name in self.names(dim) if (dim, name) in self._members[label]]

    def leading_names(self, dim: int) -> list[Name | None]:
        """For each label, the least number of its groups of a dimension, or their first name."""
        names = [self.names_of(label, dim) for label in range(len(self._members))]
        return [min(own, key=numbers_first, default=None) for own in names]

    def marks_facets(self, dim: int) -> Array:
        """For each label, whether it is in a face or in a group of facets of dimension ``dim``."""
        return np.array([any(key[0] in (FACE, dim) for key in keys) for keys in self._members])

    def select(self, where: Any, dim: int, cell_dim: int) -> Array:
        """For each label, whether it is in the group ``where``, or in any of a list of groups."""
        names = where if isinstance(where, list | tuple) else [where]
        keys = {self._key(name, dim, cell_dim) for name in names}
        return np.array([not keys.isdisjoint(members) for members in self._members])

    def _key(self, name: Any, dim: int, cell_dim: int) -> Key:
        kind = "region" if dim == cell_dim else "boundary"
        if not isinstance(name, str | Integral):
            raise InputError(f"A {kind} is given by its name or number, not by {name!r}.")
        spellings: list[Any] = [name]
        if isinstance(name, str) and name.isdecimal():
            spellings.append(int(name))
        for found in (dim, *range(cell_dim + 1)):
            for spelling in spellings:
                if (found, spelling) in self._keys:
                    if found == dim:
                        return dim, spelling
                    raise InputError(self._wrong_dimension(name, found, kind, cell_dim))
        raise unknown(kind, name, self.names(dim))

    def _wrong_dimension(self, name: Name, found: int, kind: str, cell_dim: int) -> str:
        members = ("points", "curves", "surfaces", "volumes")
        if kind == "boundary" and found < cell_dim - 1:
            return (
                f"{name!r} is a group of {members[found]}. A load or support there has no "
                "solution of finite energy: the stress grows without limit as the mesh is "
                f"refined. Spread it over a small group of {members[cell_dim - 1]}. To stop "
                "rigid motion alone, leave the support out: free motions are removed for you."
            )
        others = self.names(cell_dim if kind == "region" else cell_dim - 1)
        return f"{name!r} is a group of {members[found]}, not a {kind}. Choose from {others}."
