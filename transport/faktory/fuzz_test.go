package faktory

import (
	"encoding/json"
	"errors"
	"io"
	"net"
	"strings"
	"testing"
	"time"

	"trivet/cluster"
	"trivet/fsm/fsmtest"
	"trivet/fsm/jobs"
	"trivet/test/must"
	"trivet/test/wire"
)

// FuzzSession sends any bytes to a real server. Every reply must be well formed,
// and the state that is left must survive a snapshot and all of its deadlines.
func FuzzSession(f *testing.F) {
	const job = `{"jid":"j","jobtype":"T","args":[1,{"a":"\u00e9"}],"retry":2,"backtrace":1,"reserve_for":60,"custom":{"k":null}}`
	for _, seed := range []string{
		"PUSH " + job + "\r\nFETCH\r\nACK {\"jid\":\"j\"}\r\nINFO\r\n",
		"PUSHB [" + job + "," + job + ",{}]\nFETCH a default\nFETCH\nFAIL {\"jid\":\"j\",\"backtrace\":[\"\xff\"]}\n" +
			`MUTATE {"cmd":"requeue","target":"retries","filter":{"regexp":"*[a-j]?\\*"}}` + "\nFETCH\n",
		`PUSH {"jid":"j","jobtype":"T","args":[],"retry":-9223372036854775808,"reserve_for":-9223372036854775808}` + "\nFETCH\n",
		`PUSH {"jid":"j","jobtype":"T","args":[],"at":"9999-01-01T00:00:00Z"}` + "\n" + `MUTATE {"cmd":"kill","target":"scheduled"}` + "\n",
		`BEAT {"wid":"w","current_state":"quiet","rss_kb":1e300}` + "\nFETCH\nQUEUE PAUSE *\nQUEUE LATENCY a\nFLUSH\nEND\n",
	} {
		f.Add(seed)
	}
	server := setup(f, Config{})
	f.Fuzz(func(t *testing.T, input string) {
		_, err := cluster.Do(t.Context(), server.node, &jobs.Flush{})
		must.Succeed(t, err)
		c := wire.Faktory(t, server.addr, wire.Worker("w"))
		go func() {
			_ = c.Send(input)                        // END or HTTP may close the connection first
			_ = c.Socket.(*net.TCPConn).CloseWrite() // which also ends the wait of a FETCH
		}()
		for {
			reply, err := c.ReadReply()
			if errors.Is(err, io.EOF) {
				break
			}
			wellFormed := err == nil && (reply == "" || reply == "OK" || json.Valid([]byte(reply)))
			if !wellFormed && !strings.HasPrefix(wire.Refusal(err), "-ERR ") {
				t.Fatalf("reply %q, %v", reply, err)
			}
		}

		frozen, err := server.node.Frozen(t.Context())
		must.Succeed(t, err)
		replica := fsmtest.New(t)
		replica.Machine, replica.Stamp.Now = fsmtest.Reload(t, frozen), frozen.Now()
		const century = 100 * 365 * 24 * time.Hour
		for _, step := range []time.Duration{time.Minute, 24 * time.Hour, century, century, century, century} {
			replica.Wait(step)
		}
		if state := replica.Jobs; state.Working()+state.Size(jobs.Scheduled)+state.Size(jobs.Retries)+state.Size(jobs.Dead)+state.WorkerCount() > 0 {
			t.Fatal("something outlived every deadline")
		}
	})
}
