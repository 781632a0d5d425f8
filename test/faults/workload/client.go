package workload

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"time"

	"trivet/test/faults/history"
	"trivet/test/wire"
)

// replyTimeout outlasts a fault, so that a request to a frozen node is answered when it thaws.
// That is when a deposed leader would serve old data.
const replyTimeout = 10 * time.Second

// refusals are the replies that promise that nothing was done. Any other error leaves it open.
var refusals = []string{"timeout", "error_lease_expired"}

// A Client is one actor in a history. It keeps to one node, so that a node that is cut off is
// still asked, and the others are not left idle while all clients wait for it.
type Client struct {
	Rand *rand.Rand

	ctx      context.Context
	stage    *Stage
	workload string
	id, seat int
	serial   int

	node    string // of the connections below
	faktory *wire.FaktoryClient
	dflockd *wire.DflockdClient
	ztick   *wire.ZtickClient
}

// Unique returns a name that nothing else in the round has.
func (c *Client) Unique() string {
	c.serial++
	return fmt.Sprintf("c%d-%d", c.id, c.serial)
}

// OneIn returns true once in n calls, on average.
func (c *Client) OneIn(n int) bool { return c.Rand.IntN(n) == 0 }

// Sleep waits, and reports whether the round is still on.
func (c *Client) Sleep(d time.Duration) bool {
	select {
	case <-c.ctx.Done():
	case <-time.After(d):
	}
	return c.ctx.Err() == nil
}

// Past returns the workload's history so far.
func (c *Client) Past() history.Ops { return c.stage.History.Ops().Of(c.workload) }

// Faktory runs and records one operation on the client's Faktory connection.
func (c *Client) Faktory(op history.Op, do func(*wire.FaktoryClient, *history.Op) error) history.Op {
	return call(c, &c.faktory, wire.DialFaktory, func(t Target) string { return t.Faktory }, op, do)
}

// Dflockd runs and records one operation on the client's dflockd connection.
func (c *Client) Dflockd(op history.Op, do func(*wire.DflockdClient, *history.Op) error) history.Op {
	return call(c, &c.dflockd, wire.DialDflockd, func(t Target) string { return t.Dflockd }, op, do)
}

// Ztick runs and records one operation on the client's ztick connection.
func (c *Client) Ztick(op history.Op, do func(*wire.ZtickClient, *history.Op) error) history.Op {
	return call(c, &c.ztick, wire.DialZtick, func(t Target) string { return t.Ztick }, op, do)
}

// call connects if need be. An operation that could not be sent fails, and is not recorded.
func call[C any](c *Client, conn **C, dial func(string, ...wire.Option) (*C, error), addr func(Target) string,
	op history.Op, do func(*C, *history.Op) error,
) history.Op {
	if *conn == nil {
		target := c.target()
		opened, err := dial(addr(target), wire.Timeout(replyTimeout))
		if err != nil {
			op.Outcome, op.Error = history.Failed, err.Error()
			return op
		}
		*conn, c.node = opened, target.Name
	}
	var err error
	op = c.Record(op, func(op *history.Op) error {
		err = do(*conn, op)
		op.Trouble = troubleOf(err)
		return err
	})
	if err != nil && wire.Refusal(err) == "" {
		c.disconnect()
	}
	return op
}

func troubleOf(err error) history.Trouble {
	switch reply := wire.Refusal(err); {
	case err == nil || slices.Contains(refusals, reply):
		return ""
	case reply != "":
		return history.ErrorReply
	case errors.Is(err, os.ErrDeadlineExceeded):
		return history.NoReply
	default:
		return history.Closed
	}
}

// Record times and records an operation, whose results do fills in.
func (c *Client) Record(op history.Op, do func(*history.Op) error) history.Op {
	op.Workload, op.Client, op.Node, op.Outcome = c.workload, c.id, c.node, history.OK
	op.Start = c.stage.History.Now()
	err := do(&op)
	op.End = c.stage.History.Now()
	if reply := wire.Refusal(err); slices.Contains(refusals, reply) {
		op.Outcome, op.Error = history.Failed, reply
	} else if err != nil {
		op.Outcome, op.Error = history.Unknown, err.Error()
	}
	c.stage.History.Add(op)
	return op
}

// Note records something that the client saw.
func (c *Client) Note(op history.Op) {
	c.Record(op, func(*history.Op) error { return nil })
}

func (c *Client) target() Target {
	targets := c.stage.Targets()
	return targets[c.seat%len(targets)]
}

func (c *Client) disconnect() {
	if c.faktory != nil {
		c.faktory.Close()
	}
	if c.dflockd != nil {
		c.dflockd.Close()
	}
	if c.ztick != nil {
		c.ztick.Close()
	}
	c.faktory, c.dflockd, c.ztick = nil, nil, nil
}

// errorOf returns nil if op succeeded.
func errorOf(op history.Op) error {
	if op.Outcome == history.OK {
		return nil
	}
	return errors.New(op.String())
}
