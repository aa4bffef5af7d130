"""Saved days as AnnData, laid out as scanpy and squidpy expect."""

import io
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from stromata.kernel.state import CELL_TYPE
from stromata.runs.reading import Run
from stromata.support.extras import optional_import
from stromata.support.files import write_bytes

UM_PER_MM = 1000


def write_h5ad(run: Run, days: Sequence[int], path: Path) -> None:
    """A row for each cell on each day. `obs` has every field, and `X` those that are quantities."""
    anndata = optional_import("anndata", "anndata", "`export --format h5ad`")
    pandas = optional_import("pandas", "anndata", "`export --format h5ad`")
    from scipy import sparse

    lattice, fields = run.lattice, [field for field in run.fields if field.on != "world"]
    frames, graphs = [], []
    for snapshot in map(run.snapshot, dict.fromkeys(days)):
        cells = snapshot.cells()
        columns = {name: snapshot[name][cells] for name in (CELL_TYPE, *(field.name for field in fields))}
        names = [f"day{snapshot.day}-site{site}" for site in cells.tolist()]
        frames.append(pandas.DataFrame({"day": snapshot.day, "site": cells, **columns}, pandas.Index(names, object)))
        own, other = lattice.neighbours(cells)
        own, other = (each[snapshot[CELL_TYPE][other] > 0] for each in (own, other))
        lengths = UM_PER_MM * np.linalg.norm(lattice.positions[own] - lattice.positions[other], axis=1)
        graphs.append(sparse.csr_matrix((lengths, np.searchsorted(cells, [own, other])), (len(cells),) * 2))

    def labels(codes: object, names: Sequence[str]) -> object:
        return pandas.Categorical.from_codes(codes, pandas.Index(names, object))

    table, distances = pandas.concat(frames), sparse.block_diag(graphs, "csr")
    table[CELL_TYPE] = labels(table[CELL_TYPE].to_numpy(int) - 1, [kind.name for kind in run.cell_types])
    for field in fields:
        if isinstance(field.categories, tuple):
            table[field.name] = labels(table[field.name].to_numpy(), field.categories)
        elif field.categories:
            table[field.name] = table[field.name].astype("category")
    quantities = [field.name for field in fields if not field.categories]
    keys = {"connectivities_key": "spatial_connectivities", "distances_key": "spatial_distances"}
    data = anndata.AnnData(
        table[quantities].to_numpy(np.float32),
        obs=table,
        # scanpy refuses a name that is both a variable's and a column's.
        var=pandas.DataFrame(index=pandas.Index([f"field:{name}" for name in quantities], object)),
        obsm={"spatial": UM_PER_MM * lattice.positions[table["site"].to_numpy()]},
        obsp={"spatial_connectivities": distances.sign(), "spatial_distances": distances},
        uns={
            "spatial_neighbors": keys | {"params": {"coord_type": "generic"}},
            f"{CELL_TYPE}_colors": [kind.colour for kind in run.cell_types],
        },
    )
    # HDF5 cannot close a file on a full disk, so it writes to memory.
    with optional_import("h5py", "anndata", "`export --format h5ad`").File(encoded := io.BytesIO(), "w") as file:
        anndata.io.write_elem(file, "/", data)
        file.pop("raw", None)  # It is null, which older readers do not know.
    write_bytes(path, encoded.getvalue())
