package main

import (
	"context"
	"math/rand"
	"sync"
	"time"
)

const putLimit = 5 * time.Second

// Puts keys at a fixed rate, whether or not earlier puts have been answered, and times each from
// when it was due. Unlike runPaced in ../load.ts, it reads no key back.
func paced() {
	client := connect()
	found := startTally()
	var calls sync.WaitGroup
	step := time.Second / time.Duration(*rate)
	for due := time.Now(); due.Before(found.until); due = due.Add(step) {
		time.Sleep(time.Until(due))
		calls.Add(1)
		go func(due time.Time, number int) {
			defer calls.Done()
			ctx, cancel := context.WithTimeout(ctx, putLimit)
			defer cancel()
			if _, err := client.Put(ctx, keyName(number), valueOf(number)); check(err == nil) {
				found.record(due)
			}
		}(due, rand.Intn(*keys))
	}
	calls.Wait()
	found.print()
}
