"""Uses python3-etcd3gw. The arguments are the addresses of three nodes."""
import os
import sys

from etcd3gw.client import Etcd3Client

first, second, third = (Etcd3Client(*address.split(":")) for address in sys.argv[1:])

events, _ = third.watch_prefix("py/", start_revision=1)
first.put("py/a", "1")
assert second.create("py/b", "2") and not second.create("py/b", "other")
assert [value for value, _ in third.get_prefix("py/")] == [b"1", b"2"]
assert first.replace("py/a", "1", "3") and not first.replace("py/a", "1", "4")
assert second.delete("py/b")
heard = [next(events) for _ in range(4)]
assert [(event.get("type"), event["kv"]["key"]) for event in heard] == [
    (None, b"py/a"),
    (None, b"py/b"),
    (None, b"py/a"),
    ("DELETE", b"py/b"),
]

lease = first.lease(600)
second.put("leased", "1", lease=lease)
assert lease.refresh() == 600 and lease.keys() == [b"leased"]
lease.revoke()
assert third.get("leased") == []

with first.lock("job") as lock:
    assert lock.is_acquired() and not second.lock("job").acquire()
assert second.lock("job").acquire()

assert len(first.members()) == 3 and first.status()["leader"] in ("1", "2", "3")
first.put("from-python", "done")
# Python would wait for the thread of the watch.
os._exit(0)
