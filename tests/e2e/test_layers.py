"""The check of layering in `./dev lint`, on small made-up checkouts."""

import sys
from pathlib import Path

import pytest

sys.path.append(str(Path(__file__).resolve().parents[1]))
from tools.layers import violations  # noqa: E402

SOUND = {
    "policy/CMakeLists.txt": [],
    "policy/policy.hpp": [],
    "policy/core/slots.hpp": ["policy/policy.hpp"],
    "policy/sim/replay.hpp": ["policy/core/slots.hpp"],
    "server/base/task.hpp": [],
    "server/cache/fill.hpp": ["server/base/task.hpp"],
    "server/commands/command.hpp": ["server/cache/fill.hpp"],
    "server/commands/offline.hpp": ["policy/sim/replay.hpp"],
    "server/main.cpp": ["server/commands/command.hpp"],
}


@pytest.mark.parametrize("change, expected", [
    ({}, []),
    ({"server/base/task.hpp": ["server/cache/fill.hpp"]},
     ["server/base/task.hpp: includes server/cache/fill.hpp, but cache comes after base"]),
    ({"server/base/task.hpp": ["../cache/fill.hpp"]},
     ["server/base/task.hpp: includes server/cache/fill.hpp, but cache comes after base"]),
    ({"policy/policy.hpp": ["policy/core/slots.hpp"]},
     ["policy/policy.hpp: includes policy/core/slots.hpp, but core comes after policy.hpp"]),
    ({"server/loose.hpp": []}, ["server/loose.hpp: is in no layer; move it into a folder"]),
    ({"policy/new/a.hpp": []}, ["policy/new: is in no layer; add it to LAYERS"]),
    ({"storage/store.cpp": ["policy/sim/replay.hpp"]},
     ["storage/store.cpp: includes the simulator: policy/sim/replay.hpp"]),
    ({"server/main.cpp": ["server/commands/offline.hpp"]},
     ["server/main.cpp: includes the simulator: "
      "server/commands/offline.hpp -> policy/sim/replay.hpp"]),
], ids=["sound", "upward", "relative", "through the top", "loose file", "new folder", "simulator",
        "simulator indirectly"])
def test_each_breach_of_the_layering_is_named(tmp_path, change, expected):
    for name, headers in {**SOUND, **change}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text("".join(f'#include "{header}"\n' for header in headers))
    assert violations(tmp_path) == expected
