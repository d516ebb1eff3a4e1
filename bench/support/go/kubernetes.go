package main

import (
	"fmt"
	"math/rand"
	"sync/atomic"
	"time"

	"go.etcd.io/etcd/clientv3"
	"go.etcd.io/etcd/etcdserver/api/v3rpc/rpctypes"
)

const (
	kinds            = 8
	objectsPerCaller = 32
	pageLength       = 100
	compactEvery     = 2 * time.Second
)

// As in the API server, each kind of object has a client and a watch of its own.
type kind struct {
	client          *clientv3.Client
	prefix          string
	lease           clientv3.LeaseID
	writes, watched atomic.Int64
}

// An object belongs to one caller, which knows its revision. That is 0 while it does not exist.
type object struct {
	key      string
	revision int64
}

func (k *kind) change(o *object, operation clientv3.Op) bool {
	unchanged := clientv3.Compare(clientv3.ModRevision(o.key), "=", o.revision)
	done, err := k.client.Txn(ctx).If(unchanged).Then(operation).Else(clientv3.OpGet(o.key)).Commit()
	if !check(err == nil && done.Succeeded) {
		return false
	}
	k.writes.Add(1)
	if o.revision = done.Header.Revision; operation.IsDelete() {
		o.revision = 0
	}
	return true
}

func (k *kind) put(o *object, random *rand.Rand) bool {
	value := noise[random.Intn(noisePlaces):][:2000+random.Intn(8001)]
	return k.change(o, clientv3.OpPut(o.key, value, clientv3.WithLease(k.lease)))
}

// With a limit, each further page is read at the revision of the first.
func (k *kind) list(limit int64) bool {
	end := clientv3.WithRange(clientv3.GetPrefixRangeEnd(k.prefix))
	var revision, left int64
	for start := k.prefix; ; {
		page, err := k.client.Get(ctx, start, end, clientv3.WithLimit(limit), clientv3.WithRev(revision))
		if !check(err == nil && (revision == 0 || page.Count == left)) {
			return false
		}
		if left = page.Count - int64(len(page.Kvs)); !page.More || left <= 0 {
			return check(!page.More && left == 0)
		}
		if revision == 0 {
			revision = page.Header.Revision
		}
		start = string(page.Kvs[len(page.Kvs)-1].Key) + "\x00"
	}
}

// Of 1,000 calls, 2 are paged lists, 1 a whole list, 297 gets, 100 deletes, about as many creates, and the rest updates.
func (k *kind) call(o *object, random *rand.Rand) bool {
	switch roll := random.Intn(1000); {
	case roll < 2:
		return k.list(pageLength)
	case roll < 3:
		return k.list(0)
	case roll < 300:
		found, err := k.client.Get(ctx, o.key)
		return check(err == nil && (found.Count == 1) == (o.revision > 0))
	case roll < 400 && o.revision > 0:
		return k.change(o, clientv3.OpDelete(o.key))
	default:
		return k.put(o, random)
	}
}

func open(number int) *kind {
	client := connect()
	k := &kind{client: client, prefix: fmt.Sprintf("/registry/kind-%d/", number)}
	// One kind stands for events, which share a lease.
	if number == 0 {
		lease, err := client.Grant(ctx, 3600)
		must(err)
		k.lease = lease.ID
	}
	responses := client.Watch(ctx, k.prefix, clientv3.WithPrefix(), clientv3.WithPrevKV(),
		clientv3.WithProgressNotify(), clientv3.WithCreatedNotify())
	<-responses
	go func() {
		for response := range responses {
			for _, event := range response.Events {
				check(event.IsCreate() == (event.PrevKv == nil))
			}
			k.watched.Add(int64(len(response.Events)))
		}
	}()
	return k
}

// Compacts up to the revision that it saw the last time, and has each watch report its progress.
func maintain(all []*kind) {
	var last int64
	for range time.Tick(compactEvery) {
		if last > 0 {
			// A store that has compacted further by itself refuses this.
			_, err := all[0].client.Compact(ctx, last)
			check(err == nil || err == rpctypes.ErrCompacted)
		}
		if now, err := all[0].client.Get(ctx, "compact_rev_key"); check(err == nil) {
			last = now.Header.Revision
		}
		for _, k := range all {
			check(k.client.RequestProgress(ctx) == nil)
		}
	}
}

// Uses a store as Kubernetes' API server does. A failed call, a wrong list and a missed event
// each count as an error.
func kubernetes() {
	all := make([]*kind, kinds)
	for number := range all {
		all[number] = open(number)
	}
	go maintain(all)

	found := startTally()
	inParallel(*callers, func(caller int) {
		k, random := all[caller%kinds], rand.New(rand.NewSource(int64(caller)))
		objects := make([]object, objectsPerCaller)
		for at := range objects {
			objects[at].key = fmt.Sprintf("%sdefault/object-%d-%d", k.prefix, caller, at)
			k.put(&objects[at], random)
		}
		found.repeat(func() bool { return k.call(&objects[random.Intn(len(objects))], random) })
	})
	awaitWatchers(func() (missed int64) {
		for _, k := range all {
			missed += distance(k.watched.Load(), k.writes.Load())
		}
		return
	})
	found.print()
}
