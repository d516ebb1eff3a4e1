// Works on a store through etcd's Go client. The last argument names the task, and a task that
// measures or checks something prints one line of JSON. ../go-client.ts builds and runs it.
package main

import (
	"context"
	"encoding/json"
	"flag"
	"fmt"
	"log"
	"math/rand"
	"os"
	"strings"
	"sync"
	"time"

	"go.etcd.io/etcd/clientv3"
)

const (
	// As in ../load.ts: a prime, so that no two keys start at the same place in the noise.
	noisePlaces   = 7340033
	maxValueBytes = 1 << 20
	// How long a task may take beyond the time of its load.
	patience = 4 * time.Minute
)

var (
	endpoints  = flag.String("endpoints", "", "loopback addresses, with commas between")
	callers    = flag.Int("callers", 256, "calls in flight")
	rate       = flag.Int("rate", 1000, "puts a second, in an open loop")
	keys       = flag.Int("keys", 10000, "how many keys")
	watchers   = flag.Int("watchers", 0, "how many of the keys are watched")
	valueBytes = flag.Int("value", 256, "the size of a value")
	warmup     = flag.Duration("warmup", 2*time.Second, "how long to run before measuring")
	measured   = flag.Duration("time", 5*time.Second, "how long to measure")

	ctx   = context.Background()
	noise string
)

func main() {
	flag.Parse()
	tasks := map[string]func(){
		"fill": fill, "get": get, "kubernetes": kubernetes, "paced": paced, "watch": watch,
	}
	task, isKnown := tasks[flag.Arg(0)]
	if !isKnown {
		log.Fatalf("there is no task %q", flag.Arg(0))
	}
	limit := *warmup + *measured + patience
	time.AfterFunc(limit, func() { log.Fatalf("%s did not end within %s", flag.Arg(0), limit) })

	// The seed is fixed, so that one run can check the values that another wrote.
	raw := make([]byte, noisePlaces+maxValueBytes)
	rand.New(rand.NewSource(1)).Read(raw)
	noise = string(raw)
	task()
}

func connect() *clientv3.Client {
	addresses := strings.Split(*endpoints, ",")
	for _, address := range addresses {
		if !strings.HasPrefix(address, "127.") {
			log.Fatalf("%q is not on loopback", address)
		}
	}
	client, err := clientv3.New(clientv3.Config{Endpoints: addresses, DialTimeout: 5 * time.Second})
	must(err)
	return client
}

func keyName(number int) string {
	return fmt.Sprintf("k%07d", number)
}

func valueOf(number int) string {
	return noise[number**valueBytes%noisePlaces:][:*valueBytes]
}

func inParallel(count int, work func(number int)) {
	var running sync.WaitGroup
	running.Add(count)
	for number := 0; number < count; number++ {
		go func(number int) {
			defer running.Done()
			work(number)
		}(number)
	}
	running.Wait()
}

func printJSON(figures map[string]float64) {
	must(json.NewEncoder(os.Stdout).Encode(figures))
}

func must(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
