"""Links that Sphinx cannot make by itself without a network, and the order of the gallery."""

import builtins
from pathlib import Path

from docutils import nodes
from sphinx.util.nodes import make_refnode

#: Where each project documents a name. Their inventories would have to be downloaded.
MANUALS = {
    "dataclasses": "https://docs.python.org/3/library/dataclasses.html#{}",
    "imblearn": "https://imbalanced-learn.org/stable/references/generated/{}.html",
    "matplotlib": "https://matplotlib.org/stable/api/_as_gen/{}.html",
    "mne": "https://mne.tools/stable/generated/{}.html",
    "numpy": "https://numpy.org/doc/stable/reference/generated/{}.html",
    "pandas": "https://pandas.pydata.org/docs/reference/api/{}.html",
    "scipy": "https://docs.scipy.org/doc/scipy/reference/generated/{}.html",
    "sklearn": "https://scikit-learn.org/stable/modules/generated/{}.html",
}

#: From a first pipeline to deployment.
GALLERY = [
    "five_transformers",
    "inside_an_apnea",
    "heart_rate",
    "own_edf",
    "score_night",
    "leakage_audit",
    "classical_vs_deep",
    "own_keras_model",
    "multimodal_network",
    "export",
]


def gallery_order(filename):
    """Return an example's place in the gallery. One that is not listed goes last."""
    name = Path(filename).stem.removeprefix("plot_")
    return GALLERY.index(name) if name in GALLERY else len(GALLERY)


def resolve(app, env, node, text):
    """Link a name of ours from any module, or another project's. Leave a broken one to warn."""
    target = node["reftarget"]
    if "docstring of sklearn." in (node.source or ""):  # Inherited, and meant for their manual.
        return text
    if node.get("refdomain") != "py":
        return None
    project = target.partition(".")[0]
    if project in MANUALS and "." in target:
        return nodes.reference("", "", text, refuri=MANUALS[project].format(target))
    objects = env.domains["py"].objects
    ours = [name for name in objects if name.endswith(f".{target.removeprefix('sleepapnea.')}")]
    # A lower-case word is a function of ours, or else a parameter: never another class's member.
    ours = [
        name
        for name in ours
        if "." in target or objects[name].objtype in ("class", "exception", "function", "data")
    ]
    if not ours and "." in target:  # An attribute that its class's docstring describes.
        owner = target.rpartition(".")[0].rpartition(".")[2]
        ours = [name for name in objects if name.endswith(f".{owner}") and owner[0].isupper()]
    if ours:
        entry = objects[min(ours, key=len)]
        return make_refnode(app.builder, node["refdoc"], entry.docname, entry.node_id, text)
    is_parameter = target.isidentifier() and (not target[0].isupper() or len(target) == 1)
    return text if is_parameter or hasattr(builtins, target) else None


def setup(app):
    """Connect the hook."""
    app.connect("missing-reference", resolve)
    return {"parallel_read_safe": True}
