package workload

import (
	"encoding/json"
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"time"

	"trivet/test/faults/history"
	"trivet/test/wire"
)

// cronTargets has an entry that pushes its jobs, and one that has a faktory runner push them.
var cronTargets = [][2]string{
	{"pushed", `"job":{"jobtype":"Tick","queue":"cron"}`},
	{"ruled", `"rule":"cron"`},
}

var cronRunID = regexp.MustCompile(`(pushed|ruled)-(\d{8}T\d{6}Z)`)

// recurring has entries occur every second while clients edit them. Nothing works their queue, so it
// ends as the record of every run. Keys are the entries' names, and Numbers are occurrences in Unix seconds.
func recurring() Workload {
	var healed time.Time
	return Workload{
		Name:  "cron",
		Setup: setCronEntries,
		Roles: []Role{editAndReadCronEntry},
		Finish: func(c *Client) error {
			if healed.IsZero() {
				healed = time.Now()
			}
			return collectOccurrences(c, healed)
		},
		Check: checkOccurrences,
		Vital: []string{"edit", "read", "run"},
	}
}

// request makes one call of the HTTP API, and decodes its answer.
func (c *Client) request(method, path, body string, answer any) error {
	target := c.target()
	code, reply, err := target.Request(method, path, body)
	if err != nil {
		return err
	}
	if code != http.StatusOK {
		return fmt.Errorf("%s answered %d %s", target.Name, code, reply)
	}
	return json.Unmarshal([]byte(reply), answer)
}

func setCronEntries(c *Client) error {
	err := errorOf(c.Ztick(history.Op{Verb: "rule"}, func(z *wire.ZtickClient, _ *history.Op) error {
		return z.SetRule("cron", "cron.", "faktory", "cron", "Tick")
	}))
	for i := 0; i < len(cronTargets) && err == nil; i++ {
		err = errorOf(editCronEntry(c, cronTargets[i]))
	}
	return err
}

// editCronEntry changes what has no bearing on the occurrences, and records a second by which they had begun.
func editCronEntry(c *Client, target [2]string) history.Op {
	body := fmt.Sprintf(`{"schedule":"* * * * * *","missed":"all","grace_seconds":%d,%s}`, 1+c.Rand.IntN(60), target[1])
	return c.Record(history.Op{Verb: "edit", Key: target[0]}, func(op *history.Op) error {
		err := c.request(http.MethodPut, "/v1/cron/"+op.Key, body, &struct{}{})
		op.Number = time.Now().Unix() + 1
		return err
	})
}

// readCronEntry records the latest occurrence, or 0.
func readCronEntry(c *Client, name string) history.Op {
	return c.Record(history.Op{Verb: "read", Key: name}, func(op *history.Op) error {
		var entry struct {
			Last time.Time `json:"last_at"`
		}
		err := c.request(http.MethodGet, "/v1/cron/"+name, "", &entry)
		op.Number = max(entry.Last.Unix(), 0)
		return err
	})
}

func editAndReadCronEntry(c *Client) {
	target := cronTargets[c.Rand.IntN(len(cronTargets))]
	// A node that is down or leaderless is not asked, so that refusals do not swamp the history.
	if _, err := c.target().Term(); err == nil && editCronEntry(c, target).Outcome == history.OK {
		readCronEntry(c, target[0])
	}
	c.Sleep(6 * meanThinkTime)
}

// collectOccurrences waits for the entries to catch up, then adds their jobs to the history.
func collectOccurrences(c *Client, until time.Time) error {
	for _, target := range cronTargets {
		if read := readCronEntry(c, target[0]); read.Number < until.Unix() {
			return fmt.Errorf("an entry has not caught up: %v", read)
		}
	}
	var runs history.Ops
	for cursor, more := "", true; more; more = cursor != "" {
		var page struct {
			Items []json.RawMessage
			Next  string `json:"next_cursor"`
		}
		if err := c.request(http.MethodGet, "/v1/queues/cron/jobs?limit=1000&cursor="+cursor, "", &page); err != nil {
			return err
		}
		for _, job := range page.Items {
			id := cronRunID.FindStringSubmatch(string(job))
			if id == nil {
				return fmt.Errorf("a job of no entry: %s", job)
			}
			at, err := time.Parse("20060102T150405Z", id[2])
			if err != nil {
				return err
			}
			runs = append(runs, history.Op{Verb: "run", Key: id[1], Number: at.Unix()})
		}
		cursor = page.Next
	}
	for _, run := range runs {
		c.Note(run)
	}
	return nil
}

func checkOccurrences(ops history.Ops) error {
	for name, entry := range ops.Done("edit", "read", "run").ByKey() {
		var seconds []int64
		for _, run := range entry.Done("run") {
			seconds = append(seconds, run.Number)
		}
		slices.Sort(seconds)
		if len(seconds) == 0 {
			return fmt.Errorf("%s never ran", name)
		}
		for i, second := range seconds {
			if want := seconds[0] + int64(i); second < want {
				return fmt.Errorf("the occurrence of %s at %d was doubled", name, second)
			} else if second > want {
				return fmt.Errorf("the occurrence of %s at %d was lost", name, want)
			}
		}
		for _, op := range entry {
			if op.Verb == "edit" && op.Number < seconds[0] || op.Verb == "read" && op.Number > seconds[len(seconds)-1] {
				return fmt.Errorf("the occurrence of %s at %d was lost: %v", name, op.Number, op)
			}
		}
	}
	return nil
}
