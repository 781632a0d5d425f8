package workload

import (
	"cmp"
	"strconv"
	"strings"

	"trivet/test/faults/history"
	"trivet/test/wire"
)

// registers reads, writes and swaps KV entries. Every value written is unique.
func registers() Workload {
	read := func(c *Client, key string) history.Op {
		return c.Dflockd(history.Op{Verb: "kget", Key: key}, func(d *wire.DflockdClient, op *history.Op) (err error) {
			op.Result, err = d.Get(key)
			return err
		})
	}
	write := func(c *Client) {
		key, value := currentKey(c), c.Unique()
		if c.OneIn(2) {
			c.Dflockd(history.Op{Verb: "kset", Key: key, Arg: value}, func(d *wire.DflockdClient, _ *history.Op) error {
				return d.Set(key, value)
			})
			return
		}
		old := read(c, key).Result
		c.Dflockd(history.Op{Verb: "kcas", Key: key, Arg: old + ">" + value}, func(d *wire.DflockdClient, op *history.Op) error {
			swapped, err := d.Swap(key, old, value)
			op.Result = strconv.FormatBool(swapped)
			return err
		})
	}
	return Workload{
		Name:   "registers",
		Roles:  []Role{write, func(c *Client) { read(c, currentKey(c)) }},
		Finish: readEveryKey(read),
		Check:  linearizable("kget", stepRegister),
		Vital:  []string{"kget", "kset", "kcas"},
	}
}

func stepRegister(value string, op history.Op) (string, bool) {
	switch op.Verb {
	case "kset":
		return op.Arg, true
	case "kcas":
		if old, next, _ := strings.Cut(op.Arg, ">"); old == value {
			return next, op.Result == "true"
		}
		return value, op.Result == "false"
	}
	return value, op.Result == value
}

// counters adds to counters and reads them. An addition that is applied twice shows at once.
func counters() Workload {
	read := func(c *Client, key string) history.Op { return askNumber(c, "get", key, "") }
	return Workload{
		Name: "counters",
		Roles: []Role{func(c *Client) {
			if c.OneIn(3) {
				read(c, currentKey(c))
			} else {
				askNumber(c, "incr", currentKey(c), strconv.Itoa(1+c.Rand.IntN(1000)))
			}
		}},
		Finish: readEveryKey(read),
		Check:  linearizable("get", stepCounter),
		Vital:  []string{"incr", "get"},
	}
}

func askNumber(c *Client, verb, key, argument string) history.Op {
	return c.Dflockd(history.Op{Verb: verb, Key: key, Arg: argument}, func(d *wire.DflockdClient, op *history.Op) (err error) {
		op.Number, err = d.Number(verb, key, argument)
		return err
	})
}

func stepCounter(value int64, op history.Op) (int64, bool) {
	delta, err := strconv.ParseInt(cmp.Or(op.Arg, "0"), 10, 64)
	return value + delta, err == nil && op.Number == value+delta
}
