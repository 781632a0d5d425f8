package blocking_test

import (
	"errors"
	"testing"
	"time"

	"trivet/cluster"
	"trivet/cluster/clustertest"
	"trivet/fsm/op"
	"trivet/fsm/values"
	"trivet/transport/blocking"
)

// caller is a client whose request is as old as the test says, so that no test waits for a slow commit.
type caller struct {
	blocking.Waiter
	readAt time.Time
	left   bool
}

func connect(node *cluster.Node, age time.Duration) *caller {
	c := &caller{readAt: time.Now().Add(-age)}
	c.Waiter = *blocking.NewWaiter(node.Connect(c), blocking.NewMailbox(new(blocking.Progress)), c)
	return c
}

func (c *caller) Deliver(event op.Event) { c.Mailbox.Accept(event) }
func (c *caller) Gap()                   {}
func (c *caller) ReadAt() time.Time      { return c.readAt }
func (c *caller) HasHungUp() bool        { return c.left }

func (c *caller) Watch() (hungUp, cut <-chan struct{}, stop func()) { return nil, nil, func() {} }

func do[S, R any](t *testing.T, node *cluster.Node, command op.Op[S, R]) R {
	t.Helper()
	result, err := cluster.Do(t.Context(), node, command)
	if err != nil {
		t.Fatalf("%T: %v", command, err)
	}
	return result
}

func TestItemForAClientThatLeftDuringASlowCommitGoesBack(t *testing.T) {
	t.Parallel()
	node, from := clustertest.Start(t), values.Pop{Key: "q"}
	for name, pop := range map[string]func(*caller) (values.Item, error){
		"pop": func(c *caller) (values.Item, error) { return c.Pop(&from) },
		"blocking pop": func(c *caller) (values.Item, error) {
			return c.AwaitItem(&values.Await{From: from, Wait: true, Request: 1}, time.Hour)
		},
	} {
		do(t, node, &values.Push{Item: values.Item{Key: "q", Text: "x"}})
		leaver, stayer := connect(node, time.Minute), connect(node, time.Minute)
		leaver.left = true
		if item, err := pop(leaver); !errors.Is(err, blocking.ErrCallerLeft) {
			t.Fatalf("%s of a client that left: got %+v, %v", name, item, err)
		}
		if item, err := pop(stayer); err != nil || item.Text != "x" {
			t.Fatalf("%s of a client that stayed: got %+v, %v", name, item, err)
		}
	}
}
