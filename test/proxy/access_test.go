package proxy

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"trivet/test/harness"
	"trivet/test/must"
	"trivet/test/wire"
	"trivet/transport/tunnel"
)

const secret = "open-sesame"

func passwords(t *testing.T) harness.Option {
	tokens := harness.WriteFile(t, "auth.toml", "[token.a]\nsecret = \""+secret+"\"\nnamespace = \"mine.\"\n")
	return func(n *harness.Node) {
		n.Env = append(n.Env, "FAKTORY_PASSWORD="+secret, "DFLOCKD_AUTH_TOKEN="+secret, "TRIVET_HTTP_TOKEN="+secret)
		n.Flags, n.Web.Token = append(n.Flags, "--ztick-auth-file", tokens), secret
	}
}

func TestLoginsAndTLSHoldOnBothSidesThroughAMove(t *testing.T) {
	t.Parallel()
	c := harness.New(t, 3, passwords(t))
	proxy := c.NewProxy()
	inner, outer := harness.SelfSigned(t, c.Addrs(func(n *harness.Node) string { return n.Host })...), harness.SelfSigned(t, proxy.Host)
	for _, n := range c.Nodes {
		n.Flags, n.Web.TLS = append(n.Flags, "--tls-cert", inner.CertFile, "--tls-key", inner.KeyFile), inner.Client
	}
	proxy.Flags = []string{"--tls-ca", inner.CertFile, "--tls-cert", outer.CertFile, "--tls-key", outer.KeyFile}
	proxy.Web = harness.Web{TLS: outer.Client, Token: secret}
	c.Start()
	proxy.Start()
	proxy.WaitReady()

	wrong, right := []wire.Option{wire.TLS(outer.Client), wire.Secret("wrong")}, []wire.Option{wire.TLS(outer.Client), wire.Secret(secret)}
	_, jobsErr := wire.DialFaktory(proxy.Faktory(), wrong...)
	_, locksErr := wire.DialDflockd(proxy.Dflockd(), wrong...)
	_, timersErr := wire.DialZtick(proxy.Ztick(), wrong...)
	for _, err := range []error{jobsErr, locksErr, timersErr} {
		if wire.Refusal(err) == "" {
			t.Errorf("a wrong password got %v", err)
		}
	}
	jobs, locks, timers := wire.Faktory(t, proxy.Faktory(), right...), wire.Dflockd(t, proxy.Dflockd(), right...), wire.Ztick(t, proxy.Ztick(), right...)
	stranger := wire.Raw(t, proxy.Dflockd(), wire.TLS(outer.Client))

	c.Behind(proxy).Kill()
	far := time.Now().Add(time.Hour)
	must.Succeed(t, errors.Join(jobs.Push(wire.Job{ID: "j"}), locks.Set("k", "v"), timers.Set("mine.1", far), stranger.Send("kget\nk\n\n")))
	expect(t, stranger, "error_auth")
	if err := timers.Set("theirs.1", far); !strings.Contains(wire.Refusal(err), "auth_denied") {
		t.Errorf("outside its namespace, a token got %v", err)
	}
	proxy.Web.Token = ""
	if code, _, err := proxy.Request(http.MethodGet, "/v1/status", ""); code != http.StatusUnauthorized {
		t.Errorf("HTTP without the token got %d (%v)", code, err)
	}
}

func TestALinkLetsNobodyPastALogin(t *testing.T) {
	t.Parallel()
	open, guarded := harness.Start(t, 1).Nodes[0], harness.Start(t, 1, passwords(t)).Nodes[0]
	// What a node without passwords would have put in a checkpoint, for a client that has logged in.
	for port, attempt := range map[string]struct{ state, request string }{
		"faktory": {"\x01\x00\x00\x00\x00\x00\x00\x00", "FLUSH\r\n"},
		"dflockd": {"\x00\x01\x00\x00\x00", "kset\nk\nv\n"},
		"ztick":   {"\x01" + strings.Repeat("\x00", 32), "1 SET mine.1 2100-01-01 00:00:00\n"},
	} {
		opening := tunnel.Opening{Port: port, Epoch: 2, State: []byte(attempt.state)}
		if !getsIn(t, open, opening, attempt.request) || getsIn(t, guarded, opening, attempt.request) {
			t.Errorf("%s: the checkpoint must be good enough for a node without passwords, and for no other", port)
		}
	}
}

// getsIn plays a proxy, and reports whether the node sets about a write.
func getsIn(t *testing.T, n *harness.Node, opening tunnel.Opening, write string) bool {
	conn, err := net.Dial("tcp", n.HTTP())
	must.Succeed(t, err)
	_, err = fmt.Fprintf(conn, "GET %s HTTP/1.1\r\nHost: localhost\r\nUpgrade: %s\r\n\r\n", tunnel.Path, tunnel.Protocol)
	from := bufio.NewReader(conn)
	answer, readErr := http.ReadResponse(from, nil)
	data, jsonErr := json.Marshal(opening)
	must.Succeed(t, errors.Join(err, readErr, jsonErr))
	must.Succeed(t, answer.Body.Close())

	link := tunnel.ToNode(conn, from)
	link.Send(tunnel.Frame{Kind: tunnel.Open, Stream: 1, Data: data})
	link.Send(tunnel.Frame{Kind: tunnel.Input, Stream: 1, Data: []byte(write)})
	errIn, errOut := errors.New("in"), errors.New("out")
	err = link.Run(func(frame *tunnel.Frame) error {
		return map[tunnel.Kind]error{tunnel.Ticket: errIn, tunnel.Closed: errOut}[frame.Kind]
	})
	if !errors.Is(err, errIn) && !errors.Is(err, errOut) {
		t.Fatal(err)
	}
	return errors.Is(err, errIn)
}

func TestLinksAreLimitedLikeConnections(t *testing.T) {
	t.Parallel()
	const limit = 5
	node := harness.Start(t, 1, harness.Flags(fmt.Sprint("--max-connections=", limit))).Nodes[0]
	for i := range limit + 1 {
		conn := wire.Raw(t, node.HTTP())
		must.Succeed(t, conn.Send(fmt.Sprintf("GET %s HTTP/1.1\r\nHost: localhost\r\nUpgrade: %s\r\n\r\n", tunnel.Path, tunnel.Protocol)))
		status, err := conn.ReadLine()
		if err != nil || strings.Contains(status, " 101 ") != (i < limit) {
			t.Errorf("link %d got %q (%v)", i+1, status, err)
		}
	}
}

func TestOffLoopbackTheNodesMustAskForPasswords(t *testing.T) {
	t.Parallel()
	open, guarded := harness.Start(t, 1), harness.Start(t, 1, passwords(t))
	exposed := harness.Flags("--faktory-addr", "0.0.0.0:0")
	unsafe := open.NewProxy(exposed)
	unsafe.Start()
	if code := unsafe.WaitExit(); code != 2 || !strings.Contains(unsafe.Log(), "faktory port is not on loopback") {
		t.Errorf("the exit code is %d", code)
	}
	guarded.Proxy(exposed)
}

func TestAWebPageCannotDriveTheProxy(t *testing.T) {
	t.Parallel()
	c := harness.Start(t, 1)
	proxy := c.Proxy(harness.Flags("--http-hosts", "proxy.test"))
	for headers, want := range map[string]string{
		"Host: proxy.test\r\nOrigin: http://proxy.test": "HTTP/1.1 200",
		"Host: proxy.test\r\nOrigin: http://page.test":  "HTTP/1.1 403",
		"Host: page.test": "HTTP/1.1 403",
	} {
		browser := wire.Raw(t, proxy.HTTP())
		must.Succeed(t, browser.Send("GET /v1/status HTTP/1.1\r\n"+headers+"\r\n\r\n"))
		expect(t, browser, want)
	}
	browser := wire.Raw(t, proxy.Dflockd())
	must.Succeed(t, browser.Send("POST / HTTP/1.1\r\nHost: x\r\n\r\nkset\nk\nv\n"))
	if line, err := browser.ReadLine(); err == nil {
		t.Errorf("a browser got %q", line)
	}
}

func TestHTTPReadsOutliveAFrozenNodeAndWritesAreNotRepeated(t *testing.T) {
	t.Parallel()
	c, proxy, taps := tapped(t)
	used := c.Behind(proxy)
	direct := wire.Faktory(t, used.Faktory())
	taps.hold(toProxy)
	codes := make(chan int, 2)
	for method, body := range map[string]string{http.MethodPost: `{"jobtype":"t","args":[]}`, http.MethodGet: ""} {
		go func() {
			code, _, _ := proxy.Request(method, map[string]string{http.MethodPost: "/v1/jobs", http.MethodGet: "/v1/queues"}[method], body)
			codes <- code
		}()
	}
	enqueued := func() int {
		info, err := direct.Info()
		must.Succeed(t, err)
		return info.Enqueued
	}
	harness.WaitFor(t, "the push to commit", func() bool { return enqueued() > 0 })
	taps.releaseBut(used)
	if a, b := <-codes, <-codes; min(a, b) != http.StatusOK || max(a, b) != http.StatusGatewayTimeout || enqueued() != 1 {
		t.Errorf("the answers are %d and %d, and %d jobs are enqueued", a, b, enqueued())
	}
}

func TestTheHTTPTokenGuardsALinkToPortsWithoutAPassword(t *testing.T) {
	t.Parallel()
	withToken := func(n *harness.Node) { n.Env, n.Web.Token = []string{"TRIVET_HTTP_TOKEN=" + secret}, secret }
	c := harness.Start(t, 1, withToken)
	node := c.Nodes[0]
	if getsIn(t, node, tunnel.Opening{Port: "dflockd", Epoch: 1}, "kset\nk\nv\n") {
		t.Error("a link without the token got in")
	}
	relaying := c.Proxy()
	known(t, relaying)
	relaying.WaitLog("needs the nodes' --http-token")

	trusted := c.Proxy(withToken)
	client := known(t, trusted)
	node.Restart()
	must.Succeed(t, client.Set("k", "v"))
	trusted.Web.Token = ""
	if code, _, err := trusted.Request(http.MethodGet, "/v1/status", ""); code != http.StatusUnauthorized {
		t.Errorf("a client borrowed the proxy's token: %d (%v)", code, err)
	}
}
