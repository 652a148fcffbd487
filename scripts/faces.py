"""The import-linter contract that holds imports to each package's face, its `__init__`."""

from grimp import ImportGraph
from importlinter import Contract, ContractCheck, output

ROOT = "napari_proximal"


def reaches_inside(importer: str, imported: str) -> bool:
    """Whether `imported` is a private member of a package that `importer` is no part of."""
    own, parts = importer.split("."), imported.split(".")
    return any(part.startswith("_") and own[:k] != parts[:k] for k, part in enumerate(parts))


class Faces(Contract):
    def check(self, graph: ImportGraph, verbose: bool) -> ContractCheck:
        breaches = [
            f"{importer} -> {imported}"
            for importer in sorted(graph.find_descendants(ROOT))
            for imported in sorted(graph.find_modules_directly_imported_by(importer))
            if imported.startswith(f"{ROOT}.") and reaches_inside(importer, imported)
        ]
        return ContractCheck(kept=not breaches, metadata={"breaches": breaches})

    def render_broken_contract(self, check: ContractCheck) -> None:
        for breach in check.metadata["breaches"]:
            output.print_error(breach)
        output.print_error("List the name in the package's __init__.pyi, and import it from there.")
