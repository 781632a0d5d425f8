package ztick

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"net"
	"os"
	"strings"
	"testing"
	"time"

	"trivet/cluster"
	"trivet/cluster/clustertest"
	"trivet/fsm"
	"trivet/test/harness"
	"trivet/test/wire"
	"trivet/transport/listener"
)

const (
	future   = "4102444800000000000"
	testAuth = `
# Tokens of the tests.
[token.admin]
secret = "first"
secret = "all access\n"
namespace = *
[elsewhere]
secret = skipped
  [token.deploy]
secret=sk=1
colour = "blue"
namespace = "deploy."
`
	asAdmin  = `AUTH "all access\\n"` + "\n"
	asDeploy = "AUTH sk=1\n"
)

type fixture struct {
	*Server
	t    *testing.T
	addr string
}

func readFile(path string) (string, error) {
	text, err := os.ReadFile(path)
	return string(text), err
}

// setup serves a one-node cluster that runs no jobs, with an auth file unless that is empty.
func setup(t *testing.T, authFile string) fixture { return setupOn(t, clustertest.Start(t), authFile) }

func setupOn(t *testing.T, node *cluster.Node, authFile string) fixture {
	cfg := Config{Policy: allowAll}
	var err error
	if authFile != "" {
		if cfg.Auth, err = LoadAuthFile(harness.WriteFile(t, "auth.toml", authFile), readFile); err != nil {
			t.Fatal(err)
		}
	}
	server := New(node, cfg)
	port, err := listener.Listen(listener.Config{Addr: "127.0.0.1:0", Logger: slog.New(slog.DiscardHandler)})
	if err != nil {
		t.Fatal(err)
	}
	go port.Serve(server)
	t.Cleanup(func() { port.Drain(context.Background()) })
	return fixture{server, t, port.Addr().String()}
}

// pipe sends input, half-closes as socat does, and returns all that comes back.
func (f fixture) pipe(input string) string {
	f.t.Helper()
	conn := wire.Raw(f.t, f.addr)
	go func() {
		_ = conn.Send(input) // the server may rightly close first
		_ = conn.Socket.(*net.TCPConn).CloseWrite()
	}()
	_ = conn.Socket.SetReadDeadline(time.Now().Add(harness.Timeout))
	output, err := io.ReadAll(conn.Socket)
	if err != nil {
		f.t.Fatal(err)
	}
	return string(output)
}

func (f fixture) want(input, want string) {
	f.t.Helper()
	if got := f.pipe(input); got != want {
		f.t.Errorf("sent\n%.500s\ngot\n%.500s\nwant\n%.500s", input, got, want)
	}
}

func (f fixture) index() (index uint64) {
	f.node.Peek(func(m *fsm.Machine) { index = m.Index() })
	return index
}

func TestBatchSharesCommitsAndLongListsAreWhole(t *testing.T) {
	f := setup(t, "")
	const jobs = 5000
	var sets, replies, listed strings.Builder
	for i := range jobs {
		fmt.Fprintf(&sets, "%d SET job.%04d %s\n", i, i, future)
		fmt.Fprintf(&replies, "%d OK\n", i)
		fmt.Fprintf(&listed, "q job.%04d planned %s\n", i, future)
	}
	before := f.index()
	f.want(sets.String()+"q QUERY job.\ncut SET off 1", replies.String()+listed.String()+"q OK\n")
	if entries := f.index() - before; entries > jobs/5 {
		t.Errorf("%d lines took %d log entries", jobs, entries)
	}
	f.want("g GET off\n", "g ERROR not_found job \"off\" does not exist\n")
}

func TestEachReadSeesOtherConnectionsWrites(t *testing.T) {
	f := setup(t, "")
	reader := wire.Ztick(t, f.addr)
	for i := range 3 {
		f.want(fmt.Sprintf("s SET %d %s\n", i, future), "s OK\n")
		if jobs, err := reader.Query(""); len(jobs) != i+1 {
			t.Fatalf("saw %v, %v", jobs, err)
		}
	}
}

func TestStoredFieldsPrintRawOnOneLine(t *testing.T) {
	f := setup(t, "")
	f.want("s SET \xff\rb "+future+" 00:00:00\nq QUERY\n", "s OK\nq \xff b planned "+future+"\nq OK\n")
	f.want(`s RULE SET r "" direct x "" y`+"\rz\r\nl LISTRULES\n", "s OK\nl r  direct x  y z\nl OK\n")
}

func TestLinesThatEndTheConnection(t *testing.T) {
	f := setup(t, "")
	for _, line := range []string{"GET /x HTTP/1.0\r", "hOsT: x", "r SET b 1" + strings.Repeat(" ", maxLineBytes)} {
		f.want("AUTH x\nr SET a "+future+"\n"+line+"\nr SET b 1\n", "r OK\n")
	}
	f.want("q QUERY\n", "q a planned "+future+"\nq OK\n")
}

func TestAuthComesFirst(t *testing.T) {
	f := setup(t, testAuth)
	for input, want := range map[string]string{
		"r STAT\n" + asAdmin:                   "ERROR auth_required\n",
		"AUTH\n" + asAdmin:                     "ERROR auth_required\n",
		"AUTH first\n" + asAdmin:               "ERROR auth_failed\n",
		"AUTH skipped\n":                       "ERROR auth_failed\n",
		"AUTH \"\"\n":                          "ERROR auth_failed\n",
		"POST / HTTP/1.1\r\n" + asAdmin:        "",
		"\n \r\n" + asAdmin + "r QUERY\n":      "OK\nr OK\n",
		asDeploy + asAdmin + "r GET other.1\n": "OK\nr ERROR auth_denied insufficient namespace scope\n",
	} {
		f.want(input, want)
	}
	if stat := f.pipe(asDeploy + "s STAT\n"); !strings.Contains(stat, "s auth_enabled 1\n") {
		t.Errorf("STAT gave %s", stat)
	}
}

func TestAuthMustComeWithinFiveSeconds(t *testing.T) {
	t.Parallel()
	f := setup(t, testAuth)
	began := time.Now()
	admitted, idle := wire.Ztick(t, f.addr, wire.Secret("sk=1")), wire.Raw(t, f.addr)
	_ = idle.Send("\nAUTH sk")
	if line, err := idle.ReadLine(); line != "" || err != io.EOF || time.Since(began) < 5*time.Second { //nolint:errorlint // not wrapped
		t.Errorf("after %v: %q, %v", time.Since(began), line, err)
	}
	if _, err := admitted.Query(""); err != nil {
		t.Errorf("the limit outlived AUTH: %v", err)
	}
}

func TestNamespaces(t *testing.T) {
	f := setup(t, testAuth)
	f.want(asAdmin+"a SET other.1 "+future+"\nb RULE SET other.r deploy. shell true\n", "OK\na OK\nb OK\n")
	const denied = "ERROR auth_denied insufficient namespace scope"
	own := "deploy.1 planned " + future + "\nr OK"
	input, want := asDeploy, "OK\n"
	for _, step := range [][2]string{
		{"SET deploy.1 " + future, "OK"},
		{"SET other.1 1", denied},
		{"SET other.1", "ERROR invalid_args missing required argument: timestamp"},
		{"GET other.absent", denied},
		{"REMOVE other.1", denied},
		{"REMOVERULE other.r", denied},
		{"RULE SET other.r deploy. shell true", denied},
		{"RULE SET deploy.r deploy shell true", denied},
		{"RULE SET deploy.r deploy signal news", denied},
		{"RULE SET deploy.r deploy.x signal news", "OK"},
		{"RULE SET deploy.r deploy.x shell true", "OK"},
		{"LISTRULES", "deploy.r deploy.x shell true\nr OK"},
		{"QUERY", own},
		{"QUERY dep", own},
		{"QUERY deploy.1", own},
		{"QUERY other.", "OK"},
	} {
		input, want = input+"r "+step[0]+"\n", want+"r "+step[1]+"\n"
	}
	f.want(input, want)
}

func TestReloadReachesOpenConnections(t *testing.T) {
	f := setup(t, testAuth)
	client := wire.Ztick(t, f.addr, wire.Secret("sk=1"))
	reload := func(text string) error {
		if err := os.WriteFile(f.cfg.Auth.path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		return f.cfg.Auth.Reload()
	}
	if err := reload("[token.a]\nsecret = sk=1\nnamespace = moved.\n"); err != nil {
		t.Fatal(err)
	}
	for text, want := range map[string]string{
		"[token.a]\nnamespace = *":                        `:1: token "a" has no secret`,
		"\n[token.a]\nsecret = \"x\" note\nnamespace = *": `:3: secret must end at its closing quote`,
		"[token.a]\nsecret = x":                           `token "a" has no namespace`,
		"[token.a]\nsecret = x\nnamespace = \"\"":         `token "a" has no namespace`,
		testAuth + "[token.b]\nsecret=sk=1\nnamespace=*":  `tokens "deploy" and "b" have the same secret`,
	} {
		if err := reload(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: %v, want %s", text, err, want)
		}
	}
	if err := client.Set("moved.1", time.Now()); err != nil {
		t.Errorf("the last good file is not in force: %v", err)
	}
	if err := reload("# nobody\n"); err != nil {
		t.Fatal(err)
	}
	_ = client.Send("r STAT\n")
	if line, _ := client.ReadLine(); line != "ERROR auth_failed" {
		t.Errorf("a revoked token got %q", line)
	}
}
