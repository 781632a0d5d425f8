package workload

import (
	"errors"
	"fmt"
	"os"
	"time"

	"trivet/test/faults/history"
	"trivet/test/wire"
)

const (
	eventPattern = "events.>"
	// probeInterval is how long a subscriber reads before it checks that its node still serves it.
	probeInterval = 500 * time.Millisecond
)

// events sends signals and changes watched keys. The Arg of a "signal" or "kdel" is the line that
// subscribers should get, and the Key of a subscriber's operations names its connection.
func events() Workload {
	return Workload{
		Name:  "events",
		Roles: []Role{publish, subscribe},
		Check: checkEvents,
		Vital: []string{"signal", "kdel", "receive", "probe"},
	}
}

func publish(c *Client) {
	name := "events." + c.Unique()
	verb, payload, line := "signal", "x", "sig "+name+" x"
	if c.OneIn(2) {
		verb, payload, line = "kdel", "", "watch kdel "+name
	}
	c.Dflockd(history.Op{Verb: verb, Arg: line}, func(d *wire.DflockdClient, _ *history.Op) error {
		_, err := d.OK(verb, name, payload)
		return err
	})
}

// subscribe lasts as long as one connection.
func subscribe(c *Client) {
	defer c.disconnect()
	connection := c.Unique()
	subscription := c.Dflockd(history.Op{Verb: "subscribe", Key: connection}, func(d *wire.DflockdClient, _ *history.Op) error {
		if _, err := d.OK("listen", eventPattern, ""); err != nil {
			return err
		}
		_, err := d.OK("watch", eventPattern, "")
		return err
	})
	for subscription.Outcome == history.OK && c.dflockd != nil && c.ctx.Err() == nil {
		for began := time.Now(); time.Since(began) < probeInterval; {
			line, err := c.dflockd.NextPush(probeInterval)
			if err == nil {
				c.Note(history.Op{Verb: "receive", Key: connection, Result: line})
			} else if !errors.Is(err, os.ErrDeadlineExceeded) {
				return
			}
		}
		c.Dflockd(history.Op{Verb: "probe", Key: connection}, func(d *wire.DflockdClient, _ *history.Op) error {
			_, err := d.Counter("probe")
			return err
		})
	}
}

func checkEvents(ops history.Ops) error {
	published := map[string]history.Op{}
	for _, op := range ops.Tried("signal", "kdel") {
		published[op.Arg] = op
	}
	for _, connection := range ops.Done("subscribe", "receive", "probe").ByKey() {
		if err := checkSubscriber(connection, published); err != nil {
			return err
		}
	}
	return nil
}

func checkSubscriber(connection history.Ops, published map[string]history.Op) error {
	received := map[string]bool{}
	var latest history.Op // of the events received so far, the last to be sent
	for _, receive := range connection.Done("receive") {
		event, sent := published[receive.Result]
		switch {
		case !sent || received[receive.Result]:
			return fmt.Errorf("an event was invented or repeated: %v", receive)
		case event.Outcome == history.OK && event.End < latest.Start:
			return fmt.Errorf("events came out of order: %v after %v", receive, latest)
		case event.Start > latest.Start:
			latest = event
		}
		received[receive.Result] = true
	}

	// The subscriber is owed all that was acknowledged before an event that it got was sent. It is
	// also owed all from before a probe that it outlived, which catches a subscription that died in silence.
	owedUntil := latest.Start
	if probes := connection.Done("probe"); len(probes) > 1 {
		owedUntil = max(owedUntil, probes[len(probes)-2].Start)
	}
	subscription := connection[0]
	for line, event := range published {
		if event.Outcome == history.OK && event.Start > subscription.End && event.End < owedUntil && !received[line] {
			return fmt.Errorf("a subscriber missed an event: %v never got %v", subscription, event)
		}
	}
	return nil
}
