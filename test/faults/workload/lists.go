package workload

import (
	"fmt"
	"strings"

	"trivet/test/faults/history"
	"trivet/test/wire"
)

// lists uses lists as queues of unique items.
func lists() Workload {
	read := func(c *Client, key string) history.Op {
		return c.Dflockd(history.Op{Verb: "lrange", Key: key}, func(d *wire.DflockdClient, op *history.Op) error {
			items, err := d.List(key)
			op.Result = strings.Join(items, " ")
			return err
		})
	}
	step := func(c *Client) {
		switch key := currentKey(c); c.Rand.IntN(5) {
		case 0, 1:
			askNumber(c, "rpush", key, c.Unique())
		case 2, 3:
			c.Dflockd(history.Op{Verb: "lpop", Key: key}, func(d *wire.DflockdClient, op *history.Op) (err error) {
				op.Result, err = d.OK("lpop", key, "")
				if wire.Refusal(err) == "nil" {
					return nil
				}
				return err
			})
		default:
			read(c, key)
		}
	}
	return Workload{
		Name:   "lists",
		Roles:  []Role{step},
		Finish: readEveryKey(read),
		Check:  checkLists,
		Vital:  []string{"rpush", "lpop", "lrange"},
	}
}

// checkLists allows for what becomes of a pop that commits after its client was given up on: the
// node puts the item back, some time later.
func checkLists(ops history.Ops) error {
	var all history.Ops
	for _, op := range ops {
		all = append(all, op)
		if op.Verb == "lpop" && op.Outcome == history.Unknown {
			op.Verb = "put-back"
			all = append(all, op)
		}
	}
	return linearizable("lrange", stepList)(all)
}

// A list's members are space-separated, to keep it comparable.
type list struct {
	items string
	taken string // "pop=item" for each item that a pop of unknown outcome took
}

func stepList(l list, op history.Op) (list, bool) {
	pop := fmt.Sprintf("%d@%d=", op.Client, op.Start)
	switch op.Verb {
	case "rpush":
		l.items = joinWords(l.items, op.Arg)
		return l, op.Number == int64(len(strings.Fields(l.items)))
	case "lpop":
		var head string
		head, l.items, _ = strings.Cut(l.items, " ")
		if op.Outcome == history.Unknown && head != "" {
			l.taken += " " + pop + head
		}
		return l, op.Result == head
	case "put-back":
		if before, after, took := strings.Cut(l.taken, " "+pop); took {
			item, _, _ := strings.Cut(after, " ")
			l.items, l.taken = joinWords(item, l.items), before+after[len(item):]
		}
		return l, true
	}
	return l, op.Result == l.items
}

func joinWords(a, b string) string { return strings.TrimSpace(a + " " + b) }
