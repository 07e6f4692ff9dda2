"""A binary heap in a table, for compiled code. Its first entry has the least key."""

from .compiling import Table, compiled, record

ENTRY = record(key=float, item=int)


@compiled
def push(heap: Table, size: int, key: float, item: int) -> None:
    """Add an entry to a heap that has `size` so far."""
    place = size
    while place > 0:
        parent = (place - 1) // 2
        if heap[parent].key <= key:
            break
        heap[place] = heap[parent]
        place = parent
    heap[place].key = key
    heap[place].item = item


@compiled
def drop_first(heap: Table, size: int) -> None:
    """Remove the first entry of a heap that has `size` so far."""
    last = size - 1
    place = 0
    while 2 * place + 1 < last:
        child = 2 * place + 1
        if child + 1 < last and heap[child + 1].key < heap[child].key:
            child += 1
        if heap[last].key <= heap[child].key:
            break
        heap[place] = heap[child]
        place = child
    heap[place] = heap[last]
