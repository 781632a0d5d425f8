package dflockd

import (
	"strings"
	"testing"
	"time"

	"trivet/fsm"
	"trivet/fsm/fsmtest"
	"trivet/fsm/locks"
	"trivet/fsm/op"
	"trivet/fsm/signals"
	"trivet/fsm/values"
)

// FuzzRequests parses a stream of requests, applies what it accepts on behalf of
// three connections in turn, and lets every deadline pass. Nothing may be left held.
func FuzzRequests(f *testing.F) {
	arguments := []string{"", "0", "2 3", "9223372036 9223372036", "TOKEN", "TOKEN 5", "a\t1", "\tb\t", "-9223372036854775808 9223372036854775807"}
	for name := range verbs {
		stream := "watch\n>\n\nobserve\nk\n\nse\nk\n1\nrpush\nk\nx\n"
		for _, argument := range arguments {
			stream += name + "\nk\n" + argument + "\n"
		}
		f.Add(stream)
	}
	f.Fuzz(func(t *testing.T, stream string) {
		const maxRequests = 40
		replica := fsmtest.New(t)
		r := request{cfg: &Config{DefaultLease: time.Second, Locks: locks.Policy{Linger: time.Minute}}}
		var token []byte
		for lines := strings.Split(stream, "\n"); len(lines) > 3 && r.number < maxRequests; lines = lines[3:] {
			name, err := clean([]byte(lines[0]), nil)
			if err != nil {
				break
			}
			r.begin(name)
			r.key, r.rest = lines[1], strings.ReplaceAll(lines[2], "TOKEN", string(token))
			parsed, err := r.parse()
			if err != nil || parsed.command == nil {
				continue
			}
			result := replica.Send(1+r.number%3, parsed.command)
			if result.Err == locks.ErrInvalid || result.Err == values.ErrInvalid || result.Err == signals.ErrNoConnection { //nolint:errorlint // the state wraps nothing
				t.Fatalf("the parser let %q through: %v", lines[:3], result.Err)
			}
			if grant, ok := result.Value.(locks.Grant); ok && !grant.Queued() {
				token = grant.Token.AppendHex(nil)
			}
			checkPushes(t, replica)
		}

		// Each step ends at least one lease, and a queue is no longer than the stream.
		for range maxRequests + 2 {
			if next := replica.Next().Elapsed; next != op.Never {
				replica.Wait(next.Sub(replica.Stamp.Elapsed))
			}
		}
		replica.Wait(op.Never)
		for conn := range uint64(3) {
			fsmtest.Must(replica, conn+1, &fsm.Disconnect{})
		}
		checkPushes(t, replica)
		if held := replica.Locks.Counts(); held.Holders+held.Waiters+replica.Values.Counts().Waiters > 0 {
			t.Fatalf("left: %+v, %+v", held, replica.Values.Counts())
		}
	})
}

func checkPushes(t *testing.T, replica *fsmtest.Replica) {
	for _, delivery := range replica.Deliveries() {
		if line := string(appendPush(nil, delivery.Event)); strings.Contains(line, "\n") && strings.Index(line, "\n") != len(line)-1 {
			t.Fatalf("a push of several lines: %q", line)
		}
	}
}
