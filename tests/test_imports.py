from graphlib import TopologicalSorter

import grimp


def test_no_files_import_each_other():
    """Imports within functions count too. A CycleError names the files of a circle."""
    graph = grimp.build_graph("iotcad", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    order = list(TopologicalSorter(imports).static_order())
    assert order.index("iotcad.detect.models.virtual") < order.index("iotcad.detect.models.model")
