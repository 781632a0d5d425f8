package main

import (
	"bytes"
	"context"
	"fmt"
	"log"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// queue names the stream, its subject and its consumer.
const queue = "jobs"

// job is as long as one of trivet's load.
var job = bytes.Repeat([]byte("x"), 130)

func dial(ctx context.Context, addr string) jetstream.JetStream {
	var conn *nats.Conn
	retry(ctx, "connect", func(context.Context) (err error) {
		conn, err = nats.Connect(addr, nats.NoReconnect())
		return err
	})
	js, err := jetstream.New(conn)
	check("connect", err)
	return js
}

// createQueue makes a work queue on disk with three replicas, unless an earlier run has.
func createQueue(ctx context.Context, addr string) {
	js := dial(ctx, addr)
	defer js.Conn().Close()
	retry(ctx, "create the queue", func(ctx context.Context) error {
		stream, err := js.CreateStream(ctx, jetstream.StreamConfig{
			Name: queue, Retention: jetstream.WorkQueuePolicy, Storage: jetstream.FileStorage, Replicas: 3,
		})
		if err != nil {
			return err
		}
		// The defaults would cap the jobs and the fetches under way.
		_, err = stream.CreateConsumer(ctx, jetstream.ConsumerConfig{
			Durable: queue, AckPolicy: jetstream.AckExplicitPolicy, MaxAckPending: -1, MaxWaiting: 1 << 16,
		})
		return err
	})
}

// A worker publishes a job, fetches one and acknowledges it, and waits for the reply to each.
type worker struct {
	js       jetstream.JetStream
	consumer jetstream.Consumer
	jobs     jetstream.MessagesContext
	audits   bool
}

func connectWorker(ctx context.Context, addr string, id int) client {
	w := &worker{js: dial(ctx, addr), audits: id == 0}
	retry(ctx, "find the consumer", func(ctx context.Context) (err error) {
		w.consumer, err = w.js.Consumer(ctx, queue, queue)
		return err
	})
	// The iterator asks for a job at each Next. Unlike Fetch, it keeps one subscription for them all.
	var err error
	w.jobs, err = w.consumer.Messages(jetstream.PullMaxMessages(1))
	check("subscribe", err)
	return w
}

func (w *worker) round(ctx context.Context) {
	_, err := w.js.Publish(ctx, queue, job)
	check("publish", err)
	fetched, err := w.jobs.Next(jetstream.NextContext(ctx))
	check("fetch", err)
	if !bytes.Equal(fetched.Data(), job) {
		log.Fatalf("fetched %q", fetched.Data())
	}
	check("acknowledge", fetched.DoubleAck(ctx))
}

// close has one worker check that the rounds left no job behind.
func (w *worker) close(ctx context.Context) {
	defer w.js.Conn().Close()
	w.jobs.Stop()
	if !w.audits {
		return
	}
	retry(ctx, "audit", func(ctx context.Context) error {
		info, err := w.consumer.Info(ctx)
		if err == nil && (info.NumPending > 0 || info.NumAckPending > 0) {
			err = fmt.Errorf("%d jobs are not fetched, and %d not acknowledged", info.NumPending, info.NumAckPending)
		}
		return err
	})
}
