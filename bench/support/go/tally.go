package main

import (
	"log"
	"sort"
	"sync"
	"sync/atomic"
	"time"
)

var errors atomic.Int64

func check(isRight bool) bool {
	if !isRight {
		errors.Add(1)
	}
	return isRight
}

// A tally times the calls that succeed, once the warm-up is over.
type tally struct {
	sync.Mutex
	from, until time.Time
	latencies   []time.Duration
	lastAnswer  time.Time
	longestGap  time.Duration
}

func startTally() *tally {
	from := time.Now().Add(*warmup)
	return &tally{from: from, until: from.Add(*measured), lastAnswer: from}
}

func (t *tally) record(start time.Time) {
	if start.Before(t.from) {
		return
	}
	t.Lock()
	defer t.Unlock()
	now := time.Now()
	t.latencies = append(t.latencies, now.Sub(start))
	t.endGap(now)
}

func (t *tally) endGap(at time.Time) {
	if gap := at.Sub(t.lastAnswer); gap > t.longestGap {
		t.longestGap = gap
	}
	t.lastAnswer = at
}

// One caller of a closed loop. The call gives whether it succeeded.
func (t *tally) repeat(call func() bool) {
	for start := time.Now(); start.Before(t.until); start = time.Now() {
		if call() {
			t.record(start)
		}
	}
}

func (t *tally) print() {
	sorted := t.latencies
	if len(sorted) == 0 {
		log.Fatalf("no call succeeded, and %d failed", errors.Load())
	}
	// An outage may last to the end.
	t.endGap(t.until)
	sort.Slice(sorted, func(i, j int) bool { return sorted[i] < sorted[j] })
	printJSON(map[string]float64{
		"opsPerSec":    float64(int(float64(len(sorted)) / measured.Seconds())),
		"p99Ms":        sorted[(len(sorted)-1)*99/100].Seconds() * 1000,
		"longestGapMs": t.longestGap.Seconds() * 1000,
		"errors":       float64(errors.Load()),
	})
}
