package faktory

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"regexp"
	"strings"
	"testing"
	"time"

	"trivet/cluster"
	"trivet/cluster/clustertest"
	"trivet/fsm"
	"trivet/fsm/jobs"
	"trivet/test/harness"
	"trivet/test/must"
	"trivet/test/wire"
	"trivet/transport/jobjson"
	"trivet/transport/listener"
	"trivet/transport/passwords"
)

// fixture is a server on a real one-node cluster.
type fixture struct {
	*Server
	t    testing.TB
	port *listener.Listener
	addr string
}

func setup(t testing.TB, cfg Config) *fixture {
	t.Helper()
	server := New(clustertest.Start(t), cfg)
	port, err := listener.Listen(listener.Config{Addr: "127.0.0.1:0", WriteTimeout: 3 * time.Second, Logger: slog.Default()})
	must.Succeed(t, err)
	go port.Serve(server)
	t.Cleanup(func() {
		port.Drain(context.Background())
		server.Close()
	})
	return &fixture{Server: server, t: t, port: port, addr: port.Addr().String()}
}

func (f *fixture) dial(options ...wire.Option) *wire.FaktoryClient {
	return wire.Faktory(f.t, f.addr, options...)
}

// stranger has read the greeting and said nothing.
func (f *fixture) stranger() (c *wire.FaktoryClient, greeting string) {
	c = &wire.FaktoryClient{Conn: wire.Raw(f.t, f.addr)}
	greeting, err := c.ReadReply()
	must.Succeed(f.t, err)
	return c, greeting
}

func (f *fixture) waitFor(what string, holds func(*jobs.State) bool) {
	f.t.Helper()
	harness.WaitFor(f.t, what, func() (ok bool) {
		f.node.Peek(func(m *fsm.Machine) { ok = holds(m.Jobs) })
		return ok
	})
}

func (f *fixture) waitForWaiters(queue string, count int) {
	f.t.Helper()
	harness.WaitFor(f.t, fmt.Sprint(count, " waiters"), func() bool {
		f.room.mu.Lock()
		defer f.room.mu.Unlock()
		l := f.room.lines[queue]
		return l == nil && count == 0 || l != nil && l.waiters.Len() == count
	})
}

// expect sends a line and matches the whole reply, an error's with its "-".
func expect(t testing.TB, c *wire.FaktoryClient, line, pattern string) {
	t.Helper()
	must.Succeed(t, c.Send(line+"\r\n"))
	expectReply(t, c, pattern)
}

func expectReply(t testing.TB, c *wire.FaktoryClient, pattern string) {
	t.Helper()
	reply, err := c.ReadReply()
	reply += wire.Refusal(err)
	if wire.Refusal(err) == "" {
		must.Succeed(t, err)
	}
	if !regexp.MustCompile(`^(` + pattern + `)$`).MatchString(reply) {
		t.Fatalf("got %.300q, want %s", reply, pattern)
	}
}

func expectClosed(t testing.TB, c *wire.FaktoryClient) {
	t.Helper()
	if line, err := c.ReadLine(); line != "" || !errors.Is(err, io.EOF) {
		t.Fatalf("got %q, %v, want the close", line, err)
	}
}

func TestBadCommandsNameTheirCauseAndChangeNothing(t *testing.T) {
	t.Parallel()
	f := setup(t, Config{})
	c := f.dial()
	for line, cause := range map[string]string{
		``:                                  `unknown command ""`,
		"NO\rPE":                            `unknown command`,
		`HELLO {"v":2}`:                     `already`,
		`INFO x`:                            `no arguments`,
		`FLUSH x`:                           `no arguments`,
		`END x`:                             `no arguments`,
		`PUSH {"jid":"j","jobtype":"T"}`:    `args is required`,
		`PUSHB {}`:                          `array`,
		`ACK null`:                          `jid`,
		`FAIL`:                              `invalid JSON`,
		`FAIL null`:                         `must be a JSON object`,
		`FAIL {"jid":"j","backtrace":"b"}`:  `backtrace: expected an array, got string`,
		`FAIL {"jid":"j"}`:                  `not reserved`,
		`BEAT {}`:                           `wid is required`,
		`BEAT {"wid":"a\r\n+OK"}`:           `unknown worker a  \+OK`,
		`MUTATE {"cmd":"kill"}`:             `target`,
		`MUTATE {"cmd":"kill","filter":[]}`: `filter: expected an object`,
		`QUEUE`:                             `needs one of`,
		`QUEUE pause`:                       `needs the name`,
		`QUEUE LATENCY a *`:                 `not \*`,
		`PUSHB [{"jid":"j","jobtype":"T","args":[]},{"jid":7}]`: `job 2: jid must be a string`,
		`FETCH ` + strings.Repeat("q ", maxListBytes):           `at most`,
	} {
		expect(t, c, line, `-ERR .*`+cause+`.*`)
	}
	expect(t, c, "INFO", `.*"queues":\{\}.*`)
}

func TestSizeLimits(t *testing.T) {
	t.Parallel()
	f := setup(t, Config{MaxLineBytes: 2 << 20, Limits: jobjson.Limits{JobBytes: 1 << 20}})
	c := f.dial()
	job := func(size int) string {
		const frame = `{"jid":"j","jobtype":"T","args":["%s"]}`
		return fmt.Sprintf(frame, strings.Repeat("x", size-len(frame)+len("%s")))
	}
	expect(t, c, "PUSH "+job(1<<20), "OK")
	expect(t, c, "PUSH "+job(1<<20+1), "-ERR job is too large.*")

	// The refusal does not wait for the end of the line.
	must.Succeed(t, c.Send("PUSH "+job(3<<20)))
	expectReply(t, c, "-ERR line too long: the limit is 2097152 bytes")
	expect(t, c, "FLUSH\r\nINFO", `.*"total_enqueued":1,.*`)
}

func TestHandshakeRefusals(t *testing.T) {
	t.Parallel()
	f := setup(t, Config{})
	silent, _ := f.stranger()
	for _, hello := range []string{`HELLO`, `HELLO {"v":"2"}`, `HELLO null`, `HELLO {"wid":"` + strings.Repeat("w", helloBytes) + `"}`} {
		c, _ := f.stranger()
		expect(t, c, hello, "-ERR .*")
		expectClosed(t, c)
	}
	for _, request := range []string{"POST / HTTP/1.1", "Host: localhost"} {
		browser, _ := f.stranger()
		must.Succeed(t, browser.Send(request+"\r\nHELLO {}\r\nFLUSH\r\n"))
		expectClosed(t, browser)
	}
	identified := f.dial()
	late, _ := f.stranger()
	expectClosed(t, silent)
	expectClosed(t, late)
	expect(t, identified, "QUEUE LATENCY", `\{\}`)
}

func TestPassword(t *testing.T) {
	t.Parallel()
	f := setup(t, Config{Passwords: passwords.New("secret")})
	expect(t, f.dial(wire.Secret("secret")), "FLUSH", "OK")
	for _, wrong := range []string{"", "Secret"} {
		if _, err := wire.DialFaktory(f.addr, wire.Secret(wrong)); wire.Refusal(err) != "-ERR Invalid password" {
			t.Errorf("password %q: %v", wrong, err)
		}
	}

	salts := map[string]bool{}
	for version, want := range map[string]string{"null": "OK", "1": "OK", "2": "-ERR Invalid password"} {
		c, greeting := f.stranger()
		var offered challenge
		_, err := fmt.Sscanf(greeting, `HI {"v":2,"i":%d,"s":%q}`, &offered.rounds, &offered.salt)
		if err != nil || offered.rounds < 4000 || offered.rounds > 8095 || salts[offered.salt] {
			t.Fatalf("greeting %s: %v", greeting, err)
		}
		salts[offered.salt], offered.rounds = true, 1
		expect(t, c, fmt.Sprintf(`HELLO {"v":%s,"pwdhash":%q}`, version, offered.answer("secret")), want)
		if want != "OK" {
			expectClosed(t, c)
		}
	}
}

func TestHashingWaitsForASlot(t *testing.T) {
	gate := newPasswordGate(passwords.New("secret"))
	for range cap(gate.slots) {
		gate.slots <- struct{}{}
	}
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	c := gate.challenge()
	if _, err := gate.check(ctx, c, c.answer("secret")); !errors.Is(err, errLoginsBusy) {
		t.Errorf("with every slot taken: %v", err)
	}
	if _, err := gate.check(ctx, c, "no hash"); !errors.Is(err, errBadPassword) {
		t.Errorf("what cannot be a hash needs no slot, but: %v", err)
	}
}

func TestFailIsTrimmedAndCut(t *testing.T) {
	t.Parallel()
	c := setup(t, Config{DefaultBacktrace: 1}).dial()
	must.Succeed(t, c.Push(wire.Job{ID: "j"}))
	expect(t, c, "FETCH ", `\{"jid":"j".*`)
	expect(t, c, `FAIL {"jid":"j","errtype":" x`+strings.Repeat("é", 60)+`","message":null,"backtrace":["a","b"]}`, "OK")
	expect(t, c, `MUTATE {"cmd": "requeue", "target": "retries", "filter": null}`, "OK")
	expect(t, c, "FETCH", `.*"message":"unknown","errtype":"xé{49}","backtrace":\["a"\]\}\}`)
}

func TestMutateCoversManyChunks(t *testing.T) {
	t.Parallel()
	f := setup(t, Config{})
	const count = 20_000
	batch := &jobs.Push{}
	for i := range count {
		job := jobs.Job{JID: fmt.Sprint(i), Queue: "q", Type: fmt.Sprint("T", i%2), Args: "[]", Due: f.node.Now().Wall.Add(time.Hour)}
		batch.Jobs = append(batch.Jobs, job.Pack())
	}
	_, err := cluster.Do(t.Context(), f.node, batch)
	must.Succeed(t, err)
	c := f.dial()
	expect(t, c, `MUTATE {"cmd":"kill","target":"scheduled","filter":{"jobtype":"T0"}}`, "OK")
	expect(t, c, `MUTATE {"cmd":"kill","target":"dead"}`, "OK")
	expect(t, c, "INFO", `.*"sets":\{"dead":10000,"retries":0,"scheduled":10000,.*`)
	expect(t, c, `MUTATE {"cmd":"requeue","target":"dead","filter":{"jids":[]}}`, "OK")
	expect(t, c, `MUTATE {"cmd":"clear","target":"scheduled","filter":{"jids":["1"]}}`, "OK")
	expect(t, c, "INFO", `.*"queues":\{"q":10000\},"sets":\{"dead":0,"retries":0,"scheduled":0,.*`)
	expect(t, c, "FETCH q", `\{"jid":"0".*`)
	expect(t, c, "QUEUE remove *", "OK")
	expect(t, c, "INFO", `.*"queues":\{\},.*"working":1\}.*`)
}

func TestWorkerLeavesWhenItHangsUpButNotOnADrain(t *testing.T) {
	t.Parallel()
	f := setup(t, Config{})
	leaves, stays := f.dial(wire.Worker("leaves")), f.dial(wire.Worker("stays"))
	expect(t, stays, `BEAT {"wid":"leaves","current_state":"nonsense","rss_kb":12}`, "OK")
	leaves.Close()
	f.waitFor("one worker", func(s *jobs.State) bool { return s.WorkerCount() == 1 })

	must.Succeed(t, stays.Send("FETCH q\r\n"))
	f.waitForWaiters("q", 1)
	f.port.Drain(t.Context())
	expectReply(t, stays, "")
	f.waitFor("the worker to stay without its connection", func(s *jobs.State) bool {
		w, registered := s.Worker("stays")
		return registered && w.Connections == 0
	})
}
