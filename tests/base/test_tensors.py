from dataclasses import dataclass

import torch

from isacsim.base.tensors import put, take


@dataclass(frozen=True)
class Record:
    values: torch.Tensor
    more: tuple
    label: str | None


def test_putting_back_what_was_taken_changes_those_items_alone():
    record = Record(torch.arange(4), (torch.arange(8).view(4, 2),), None)
    part = take(record, torch.tensor([3, 2]))
    changed = put(record, torch.tensor([0, 1]), part)
    assert changed.values.tolist() == [3, 2, 2, 3]
    assert changed.more[0][:, 0].tolist() == [6, 4, 4, 6]
    assert (record.values.tolist(), changed.label) == ([0, 1, 2, 3], None)
