// Command load drives NATS or etcd in a closed loop, each through its own Go client, and prints the
// rounds a second. Its arguments are the servers' addresses, to which connections go in turn.
//
// It is in a module of its own, whose tools are the two servers, to keep all of them out of the
// product's dependencies.
package main

import (
	"context"
	"flag"
	"fmt"
	"log"
	"sync"
	"sync/atomic"
	"time"
)

// slack is for the cluster's start, and for the last rounds.
const slack = 40 * time.Second

// A client is one connection's part in a workload. Any error ends the program.
type client interface {
	round(context.Context)
	close(context.Context)
}

func main() {
	workload := flag.String("workload", "", "jobs for NATS; locks or contended for etcd")
	connections := flag.Int("connections", 64, "clients, each with its own connection")
	duration := flag.Duration("duration", 3*time.Second, "time to run for")
	flag.Parse()
	if flag.NArg() == 0 {
		log.Fatal("name at least one server")
	}
	ctx, cancel := context.WithTimeout(context.Background(), *duration+slack)
	defer cancel()

	var connect func(addr string, id int) client
	switch *workload {
	case "jobs":
		createQueue(ctx, flag.Arg(0))
		connect = func(addr string, id int) client { return connectWorker(ctx, addr, id) }
	case "locks":
		connect = func(addr string, id int) client { return connectLocker(ctx, addr, fmt.Sprint("/bench/", id)) }
	case "contended":
		connect = func(addr string, _ int) client { return connectLocker(ctx, addr, "/bench/shared") }
	default:
		log.Fatalf("there is no workload %q", *workload)
	}

	clients := make([]client, *connections)
	together(*connections, func(i int) { clients[i] = connect(flag.Arg(i%flag.NArg()), i) })
	// A first round is not timed, since it may wait for an election or set up a subscription.
	together(*connections, func(i int) { clients[i].round(ctx) })

	var rounds atomic.Int64
	began := time.Now()
	together(*connections, func(i int) {
		for time.Since(began) < *duration {
			clients[i].round(ctx)
			rounds.Add(1)
		}
	})
	rate := float64(rounds.Load()) / time.Since(began).Seconds()
	together(*connections, func(i int) { clients[i].close(ctx) })
	fmt.Println(rate)
}

func together(count int, do func(i int)) {
	var running sync.WaitGroup
	for i := range count {
		running.Go(func() { do(i) })
	}
	running.Wait()
}

// retry is for what fails until the cluster has formed.
func retry(ctx context.Context, what string, try func(context.Context) error) {
	for {
		attempt, cancel := context.WithTimeout(ctx, 2*time.Second)
		err := try(attempt)
		cancel()
		if err == nil || ctx.Err() != nil {
			check(what, err)
			return
		}
		time.Sleep(50 * time.Millisecond)
	}
}

func check(what string, err error) {
	if err != nil {
		log.Fatalf("%s: %v", what, err)
	}
}
