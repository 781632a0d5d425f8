// Command etcd locks and unlocks the mutex of etcd's Go client in a closed loop,
// and prints the rounds a second. Its arguments are the members' URLs.
//
// It is a module of its own, to keep that client out of the product's dependencies.
package main

import (
	"context"
	"flag"
	"fmt"
	"log"
	"sync"
	"sync/atomic"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"
	"go.etcd.io/etcd/client/v3/concurrency"
)

// patience is for the cluster's start, and for the last rounds.
const patience = 40 * time.Second

func main() {
	connections := flag.Int("connections", 64, "clients, each with its own connection and session")
	duration := flag.Duration("duration", 3*time.Second, "time to run for")
	contended := flag.Bool("contended", false, "share one lock")
	if flag.Parse(); flag.NArg() == 0 {
		log.Fatal("name at least one member")
	}
	ctx, cancel := context.WithTimeout(context.Background(), *duration+patience)
	defer cancel()

	mutexes := make([]*concurrency.Mutex, *connections)
	for i := range mutexes {
		client, err := clientv3.New(clientv3.Config{Endpoints: []string{flag.Arg(i % flag.NArg())}, Context: ctx})
		check(err)
		session, err := concurrency.NewSession(client)
		check(err)
		defer session.Close() // or its lease would end during a later sample
		key := "/bench/shared"
		if !*contended {
			key = fmt.Sprintf("/bench/%d", i)
		}
		mutexes[i] = concurrency.NewMutex(session, key)
	}

	var rounds atomic.Int64
	var running sync.WaitGroup
	began := time.Now()
	for _, mutex := range mutexes {
		running.Go(func() {
			for time.Since(began) < *duration {
				check(mutex.Lock(ctx))
				check(mutex.Unlock(ctx))
				rounds.Add(1)
			}
		})
	}
	running.Wait()
	fmt.Println(float64(rounds.Load()) / time.Since(began).Seconds())
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
