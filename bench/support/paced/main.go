// Puts keys through etcd's Go client at a fixed rate, whether or not earlier puts have been
// answered, and prints one line of JSON. It does the same as runPaced in ../load.ts.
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
	"time"

	"go.etcd.io/etcd/clientv3"
)

type tally struct {
	sync.Mutex
	latencies  []time.Duration
	failures   int
	lastAnswer time.Time
	longestGap time.Duration
}

func (t *tally) record(due time.Time, err error) {
	t.Lock()
	defer t.Unlock()
	if err != nil {
		t.failures++
		return
	}
	now := time.Now()
	t.latencies = append(t.latencies, now.Sub(due))
	if gap := now.Sub(t.lastAnswer); gap > t.longestGap {
		t.longestGap = gap
	}
	t.lastAnswer = now
}

func main() {
	endpoints := flag.String("endpoints", "", "loopback addresses, with commas between")
	rate := flag.Int("rate", 1000, "puts a second")
	keys := flag.Int("keys", 10000, "how many keys")
	valueBytes := flag.Int("value", 256, "the size of a value")
	warmup := flag.Duration("warmup", 2*time.Second, "how long to run before measuring")
	measured := flag.Duration("time", 5*time.Second, "how long to measure")
	flag.Parse()

	addresses := strings.Split(*endpoints, ",")
	for _, address := range addresses {
		if !strings.HasPrefix(address, "127.") {
			log.Fatalf("%q is not on loopback", address)
		}
	}
	client, err := clientv3.New(clientv3.Config{Endpoints: addresses, DialTimeout: 5 * time.Second})
	if err != nil {
		log.Fatal(err)
	}
	value := make([]byte, *valueBytes)
	rand.Read(value)

	begin := time.Now()
	result := tally{lastAnswer: begin.Add(*warmup)}
	var calls sync.WaitGroup
	step := time.Second / time.Duration(*rate)
	for offset := time.Duration(0); offset < *warmup+*measured; offset += step {
		due, counts := begin.Add(offset), offset >= *warmup
		time.Sleep(time.Until(due))
		key := fmt.Sprintf("k%07d", rand.Intn(*keys))
		calls.Add(1)
		go func() {
			defer calls.Done()
			ctx, cancel := context.WithTimeout(context.Background(), 5*time.Second)
			defer cancel()
			if _, err := client.Put(ctx, key, string(value)); counts {
				result.record(due, err)
			}
		}()
	}
	calls.Wait()

	sorted := result.latencies
	if len(sorted) == 0 {
		log.Fatal("no put succeeded")
	}
	sort.Slice(sorted, func(i, j int) bool { return sorted[i] < sorted[j] })
	inMs := func(span time.Duration) float64 { return span.Seconds() * 1000 }
	json.NewEncoder(os.Stdout).Encode(map[string]float64{
		"opsPerSec":    float64(len(sorted)) / measured.Seconds(),
		"p50Ms":        inMs(sorted[(len(sorted)-1)/2]),
		"p99Ms":        inMs(sorted[(len(sorted)-1)*99/100]),
		"longestGapMs": inMs(result.longestGap),
		"errors":       float64(result.failures),
	})
}
