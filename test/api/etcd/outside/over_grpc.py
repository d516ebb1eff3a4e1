"""Uses python3-etcd3. The arguments are the addresses of three nodes."""
import sys

import etcd3

first, second, third = (etcd3.client(*address.split(":")) for address in sys.argv[1:])

events, cancel = third.watch_prefix("py/")
first.put("py/a", "1")
second.put("py/b", "2")
assert [value for value, _ in third.get_prefix("py/", sort_order="descend")] == [b"2", b"1"]
assert first.replace("py/a", "1", "3") and not first.replace("py/a", "1", "4")
assert second.delete("py/b")
heard = [next(events) for _ in range(4)]
assert [(event.key, event.value) for event in heard] == [
    (b"py/a", b"1"),
    (b"py/b", b"2"),
    (b"py/a", b"3"),
    (b"py/b", b""),
]
cancel()

lease = first.lease(600)
second.put("leased", "1", lease=lease)
assert lease.refresh()[0].TTL == 600 and list(lease.keys) == [b"leased"]
lease.revoke()
assert third.get("leased") == (None, None)

with first.lock("job") as lock:
    assert lock.is_acquired() and not second.lock("job").acquire(timeout=0)
assert second.lock("job").acquire()

assert sorted(member.id for member in first.members) == [1, 2, 3]
assert first.status().leader.id in (1, 2, 3)
first.put("from-python", "done")
