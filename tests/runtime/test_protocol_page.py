import re
from pathlib import Path

from steering.runtime.inspection import field_types
from steering.runtime.topics import TOPICS


def test_the_page_has_every_topic_as_the_table_defines_it():
    page = (Path(__file__).parents[2] / "docs/protocol.md").read_text()
    rows = re.findall(
        r"^\| `(\w+)` \| (every|latest) \| *`?(\w*)`? *\| (yes|no) \|(.*)", page, re.M
    )
    assert {name: tuple(row[:3]) for name, *row in rows} == {
        name: (topic.delivery, topic.key or "", "yes" if topic.recorded else "no")
        for name, topic in TOPICS.items()
    }
    for name, *_, body in rows:
        if name not in ("floor", "samples"):  # these refer to another row
            assert not [
                field for field in field_types(TOPICS[name].type) if f"`{field}`" not in body
            ]
