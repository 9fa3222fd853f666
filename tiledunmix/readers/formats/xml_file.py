"""XML sidecars, as editors may have saved them."""

import re
from xml.etree import ElementTree

from tiledunmix.readers.text import read_text


def read_xml(location: str) -> ElementTree.Element:
    """Tags come without their namespaces. Raises ParseError."""
    # An editor that saves in another encoding leaves the declaration as it was.
    root = ElementTree.fromstring(re.sub(r"\A\s*<\?xml[^>]*>", "", read_text(location)))
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root
