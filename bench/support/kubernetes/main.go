// Uses a store as Kubernetes' API server does, through etcd's Go client, and prints one line of JSON.
// A failed call, a wrong list and a missed event each count as an error.
package main

import (
	"context"
	"encoding/json"
	"flag"
	"fmt"
	"log"
	"math/rand"
	"os"
	"sort"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"go.etcd.io/etcd/clientv3"
)

const (
	kinds            = 8
	objectsPerCaller = 32
	pageLength       = 100
	compactEvery     = 2 * time.Second
)

var (
	ctx    = context.Background()
	noise  = make([]byte, 10000)
	errors int64
)

// As in the API server, each kind of object has a client and a watch of its own.
type kind struct {
	client          *clientv3.Client
	prefix          string
	lease           clientv3.LeaseID
	writes, watched int64
}

// An object belongs to one caller, which knows its revision. That is 0 while it does not exist.
type object struct {
	key      string
	revision int64
}

func check(isRight bool) bool {
	if !isRight {
		atomic.AddInt64(&errors, 1)
	}
	return isRight
}

func (k *kind) change(o *object, operation clientv3.Op) {
	unchanged := clientv3.Compare(clientv3.ModRevision(o.key), "=", o.revision)
	done, err := k.client.Txn(ctx).If(unchanged).Then(operation).Else(clientv3.OpGet(o.key)).Commit()
	if check(err == nil && done.Succeeded) {
		atomic.AddInt64(&k.writes, 1)
		if o.revision = done.Header.Revision; operation.IsDelete() {
			o.revision = 0
		}
	}
}

func (k *kind) put(o *object, random *rand.Rand) {
	k.change(o, clientv3.OpPut(o.key, string(noise[:2000+random.Intn(8001)]), clientv3.WithLease(k.lease)))
}

// With a limit, each further page is read at the revision of the first.
func (k *kind) list(limit int64) {
	end := clientv3.WithRange(clientv3.GetPrefixRangeEnd(k.prefix))
	var revision, left int64
	for start := k.prefix; ; {
		page, err := k.client.Get(ctx, start, end, clientv3.WithLimit(limit), clientv3.WithRev(revision))
		if !check(err == nil && (revision == 0 || page.Count == left)) {
			return
		}
		if left = page.Count - int64(len(page.Kvs)); !check(page.More == (left > 0)) || left == 0 {
			return
		}
		if revision == 0 {
			revision = page.Header.Revision
		}
		start = string(page.Kvs[len(page.Kvs)-1].Key) + "\x00"
	}
}

// Of 1,000 calls, 2 are paged lists, 1 a whole list, 297 gets, 100 deletes, about as many creates, and the rest updates.
func (k *kind) call(o *object, random *rand.Rand) {
	switch roll := random.Intn(1000); {
	case roll < 2:
		k.list(pageLength)
	case roll < 3:
		k.list(0)
	case roll < 300:
		found, err := k.client.Get(ctx, o.key)
		check(err == nil && (found.Count == 1) == (o.revision > 0))
	case roll < 400 && o.revision > 0:
		k.change(o, clientv3.OpDelete(o.key))
	default:
		k.put(o, random)
	}
}

func open(addresses []string, number int) *kind {
	client, err := clientv3.New(clientv3.Config{Endpoints: addresses, DialTimeout: 5 * time.Second})
	if err != nil {
		log.Fatal(err)
	}
	k := &kind{client: client, prefix: fmt.Sprintf("/registry/kind-%d/", number)}
	// One kind stands for events, which share a lease.
	if number == 0 {
		lease, err := client.Grant(ctx, 3600)
		if err != nil {
			log.Fatal(err)
		}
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
			atomic.AddInt64(&k.watched, int64(len(response.Events)))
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
			all[0].client.Compact(ctx, last)
		}
		if now, err := all[0].client.Get(ctx, "compact_rev_key"); check(err == nil) {
			last = now.Header.Revision
		}
		for _, k := range all {
			check(k.client.RequestProgress(ctx) == nil)
		}
	}
}

func main() {
	endpoints := flag.String("endpoints", "", "loopback addresses, with commas between")
	callers := flag.Int("callers", 64, "calls in flight")
	warmup := flag.Duration("warmup", 2*time.Second, "how long to run before measuring")
	measured := flag.Duration("time", 5*time.Second, "how long to measure")
	flag.Parse()

	addresses := strings.Split(*endpoints, ",")
	for _, address := range addresses {
		if !strings.HasPrefix(address, "127.") {
			log.Fatalf("%q is not on loopback", address)
		}
	}
	rand.Read(noise)
	all := make([]*kind, kinds)
	for number := range all {
		all[number] = open(addresses, number)
	}
	go maintain(all)

	from := time.Now().Add(*warmup)
	var latencies []time.Duration
	var lock sync.Mutex
	var running sync.WaitGroup
	for caller := 0; caller < *callers; caller++ {
		running.Add(1)
		go func(caller int, k *kind, random *rand.Rand) {
			defer running.Done()
			objects := make([]object, objectsPerCaller)
			for at := range objects {
				objects[at].key = fmt.Sprintf("%sdefault/object-%d-%d", k.prefix, caller, at)
				k.put(&objects[at], random)
			}
			for start := time.Now(); start.Before(from.Add(*measured)); start = time.Now() {
				if k.call(&objects[random.Intn(len(objects))], random); start.After(from) {
					lock.Lock()
					latencies = append(latencies, time.Since(start))
					lock.Unlock()
				}
			}
		}(caller, all[caller%kinds], rand.New(rand.NewSource(int64(caller))))
	}
	running.Wait()

	deadline := time.Now().Add(5 * time.Second)
	for _, k := range all {
		for atomic.LoadInt64(&k.watched) < k.writes && time.Now().Before(deadline) {
			time.Sleep(10 * time.Millisecond)
		}
		check(atomic.LoadInt64(&k.watched) == k.writes)
	}
	if len(latencies) == 0 {
		log.Fatal("no call was made")
	}
	sort.Slice(latencies, func(i, j int) bool { return latencies[i] < latencies[j] })
	json.NewEncoder(os.Stdout).Encode(map[string]float64{
		"opsPerSec": float64(len(latencies)) / measured.Seconds(),
		"p50Ms":     latencies[(len(latencies)-1)/2].Seconds() * 1000,
		"p99Ms":     latencies[(len(latencies)-1)*99/100].Seconds() * 1000,
		"errors":    float64(atomic.LoadInt64(&errors)),
	})
}
