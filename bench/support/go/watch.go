package main

import (
	"bufio"
	"fmt"
	"os"
	"sync/atomic"
	"time"

	"go.etcd.io/etcd/clientv3"
)

// How long after a load its watchers may take to catch up.
const catchUpLimit = 30 * time.Second

// Watches keys that are yet to be written, and prints a line once all the watches are open. A line
// on its input says that the load is over. Each key's version must then be its number of events.
func watch() {
	client := connect()
	heard := make(map[string]*atomic.Int64)
	for number := 0; number < *watchers; number++ {
		events := new(atomic.Int64)
		heard[keyName(number)] = events
		responses := client.Watch(ctx, keyName(number), clientv3.WithCreatedNotify())
		created := <-responses
		must(created.Err())
		go func() {
			for response := range responses {
				events.Add(int64(len(response.Events)))
			}
		}()
	}
	input := bufio.NewScanner(os.Stdin)
	fmt.Println("watching")
	input.Scan()

	written, err := client.Get(ctx, keyName(0), clientv3.WithRange(keyName(*watchers)), clientv3.WithKeysOnly())
	must(err)
	awaitWatchers(func() (missed int64) {
		for _, each := range written.Kvs {
			missed += distance(heard[string(each.Key)].Load(), each.Version)
		}
		return
	})
	printJSON(map[string]float64{"errors": float64(errors.Load())})
	// The testbed takes a process that ends by itself for a failure.
	input.Scan()
}

// Lets watchers catch up, and counts each event that is then missing as an error.
func awaitWatchers(missed func() int64) {
	for deadline := time.Now().Add(catchUpLimit); missed() > 0 && time.Now().Before(deadline); {
		time.Sleep(10 * time.Millisecond)
	}
	errors.Add(missed())
}

// An event too many is an error too.
func distance(a, b int64) int64 {
	if a < b {
		return b - a
	}
	return a - b
}
