package main

import (
	"math/rand"
	"time"

	"go.etcd.io/etcd/clientv3"
)

const (
	// The most that etcd takes by default.
	txnOperations = 128
	fillers       = 8
	// As many as the closed-loop load has by default.
	getClients = 4
	// Several times as long as etcd waits before it commits to its file.
	commitWait = 500 * time.Millisecond
)

// Writes every key, by transactions.
func fill() {
	client := connect()
	inParallel(fillers, func(filler int) {
		for first := filler * txnOperations; first < *keys; first += fillers * txnOperations {
			var puts []clientv3.Op
			for number := first; number < first+txnOperations && number < *keys; number++ {
				puts = append(puts, clientv3.OpPut(keyName(number), valueOf(number)))
			}
			_, err := client.Txn(ctx).Then(puts...).Commit()
			must(err)
		}
	})
	dropReadBuffer(client)
}

// Each read of etcd 3.4 copies a buffer that a fast fill has made large. It is dropped only by a
// commit that writes no key, such as that of a lease. Without this, the fill would slow etcd's gets.
func dropReadBuffer(client *clientv3.Client) {
	time.Sleep(commitWait)
	_, err := client.Grant(ctx, 3600)
	must(err)
	time.Sleep(commitWait)
}

// A closed loop of linearizable gets, of the keys that fill wrote.
func get() {
	var clients [getClients]*clientv3.Client
	for at := range clients {
		clients[at] = connect()
	}
	found := startTally()
	inParallel(*callers, func(caller int) {
		random := rand.New(rand.NewSource(int64(caller)))
		found.repeat(func() bool {
			number := random.Intn(*keys)
			got, err := clients[caller%getClients].Get(ctx, keyName(number))
			return check(err == nil && len(got.Kvs) == 1 && string(got.Kvs[0].Value) == valueOf(number))
		})
	})
	found.print()
}
