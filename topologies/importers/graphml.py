"""GraphML, as the Topology Zoo and NetworkX write it."""

from collections.abc import Iterator
from xml.etree.ElementTree import Element

from .attributes import Attributes, add_graph
from .draft import Draft
from .input_file import InputFile


def is_graphml(file: InputFile) -> bool:
    return file.is_xml() and file.xml_root.tag == "graphml"


def read_graphml(file: InputFile) -> Draft:
    """Read the nodes and edges of all the graphs in a GraphML file."""
    draft = file.new_draft()
    root = file.xml_root
    graphs = root.findall("graph")
    draft.directed = any(graph.get("edgedefault") == "directed" for graph in graphs)
    add_graph(draft, _attributes_of_each(root, "node"), _attributes_of_each(root, "edge"))
    return draft


def _attributes_of_each(root: Element, tag: str) -> Iterator[Attributes]:
    """Yield the attributes of each "node" or each "edge".

    A <key> gives an attribute its name and its default. A <data> gives a value, and refers to the key's id.
    """
    keys = {key.get("id"): key for key in root.iter("key")}
    name_by_key_id = {}
    defaults: Attributes = {}
    for key_id, key in keys.items():
        name = key.get("attr.name") or key_id or ""
        name_by_key_id[key_id] = name
        if key.get("for") in (tag, "all"):
            defaults[name] = key.findtext("default")

    for element in root.iter(tag):
        attributes = dict(defaults)
        for data in element.findall("data"):
            name = name_by_key_id.get(data.get("key"), "")
            attributes[name] = data.text
        attributes.update(element.attrib)
        yield attributes
