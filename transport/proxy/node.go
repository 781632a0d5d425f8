package proxy

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"net/url"
	"strconv"
	"sync/atomic"
	"time"

	"trivet/transport/tunnel"
)

const (
	dialTimeout = time.Second
	redialPause = 100 * time.Millisecond
	// nodeHost is the Host of every request to a node, which knows that name whatever it is called here.
	nodeHost = "localhost"
)

// defaultPorts is where a node that has no links is taken to listen.
var defaultPorts = map[string]int{"faktory": 7419, "dflockd": 6388, "dflockd-released": 6389, "ztick": 5678, httpPort: 7420}

// node is an address at which a member may answer. The proxy's lock guards what changes.
type node struct {
	url     *url.URL
	tls     *tls.Config
	http    *http.Transport
	learned bool // from another node, and not configured
	lot     uint64
	stop    context.CancelFunc

	contact     *contact  // nil while it does not answer
	readinessAt time.Time // when it last turned ready or unready
}

// contact is one unbroken period of hearing from a node.
type contact struct {
	link     *tunnel.Link // nil for a release that has none
	polledAt atomic.Pointer[time.Time]
	status   tunnel.Status

	// frozen ends if the node falls silent. Its sockets then fail to report that it has gone.
	frozen context.Context
	end    context.CancelFunc
}

func (c *contact) silence() time.Duration {
	if c.link != nil {
		return c.link.Silence()
	}
	return time.Since(*c.polledAt.Load())
}

// addNode needs p.mu.
func (p *Proxy) addNode(ctx context.Context, base *url.URL, learned bool) {
	if p.nodes[base.Host] != nil {
		return
	}
	n := &node{url: base, tls: cmp.Or(p.cfg.TLS, &tls.Config{MinVersion: tls.VersionTLS12}), learned: learned, lot: rand.Uint64()}
	n.http = newTransport(n)
	ctx, n.stop = context.WithCancel(ctx)
	p.nodes[base.Host] = n
	p.watchers.Go(func() {
		defer n.http.CloseIdleConnections()
		for reported := ""; ctx.Err() == nil; {
			reached, err := p.watch(ctx, n)
			if !reached && ctx.Err() == nil && cause(err) != reported {
				p.cfg.Logger.Warn("cannot reach a node", "addr", base.Host, "error", err)
			}
			reported = cause(err)
			select {
			case <-time.After(redialPause):
			case <-ctx.Done():
			}
		}
	})
}

// cause leaves out the local port of a network error, which differs in each attempt.
func cause(err error) string {
	if network, ok := errors.AsType[*net.OpError](err); ok {
		err = network.Err
	}
	return fmt.Sprint(err)
}

// dial connects to one of the node's ports.
func (n *node) dial(ctx context.Context, port string, secure bool) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	addr := net.JoinHostPort(n.url.Hostname(), port)
	if secure {
		return (&tls.Dialer{Config: n.tls}).DialContext(ctx, "tcp", addr)
	}
	return new(net.Dialer).DialContext(ctx, "tcp", addr)
}

func (n *node) dialHTTP(ctx context.Context) (net.Conn, error) {
	secure, usual := n.url.Scheme == "https", "80"
	if secure {
		usual = "443"
	}
	return n.dial(ctx, cmp.Or(n.url.Port(), usual), secure)
}

// watch follows a node's status for as long as one connection to it lasts.
func (p *Proxy) watch(ctx context.Context, n *node) (reached bool, err error) {
	conn, err := n.dialHTTP(ctx)
	if err != nil {
		return false, err
	}
	c := new(contact)
	c.frozen, c.end = context.WithCancel(context.Background())
	hangUp := func() { go conn.Close() } // closing TLS writes to the node, which may be frozen
	defer hangUp()
	defer context.AfterFunc(ctx, hangUp)()
	defer context.AfterFunc(c.frozen, hangUp)()
	defer p.update(func() {
		reached = n.contact == c
		if reached && c.silence() >= silenceLimit {
			c.end()
		}
		n.report(nil, tunnel.Status{})
	})

	from := bufio.NewReader(conn)
	headers := "Connection: Upgrade\r\nUpgrade: " + tunnel.Protocol + "\r\n"
	for _, token := range p.cfg.Token.Values() { // one at most
		headers += "Authorization: Bearer " + token + "\r\n"
	}
	answer, err := ask(conn, from, tunnel.Path, headers)
	switch {
	case err != nil:
		return false, err
	case answer == http.StatusNotFound:
		return false, p.poll(n, c, conn, from)
	case answer != http.StatusSwitchingProtocols:
		return false, fmt.Errorf("%s answered %d %s", tunnel.Path, answer, http.StatusText(answer))
	}
	c.link = tunnel.ToNode(conn, from)
	return false, c.link.Run(func(frame *tunnel.Frame) error {
		if frame.Kind != tunnel.Report {
			p.dispatch(c.link, frame)
			return nil
		}
		var status tunnel.Status
		if err := json.Unmarshal(frame.Data, &status); err != nil {
			return err
		}
		p.update(func() { n.report(c, status) })
		return nil
	})
}

// report needs the proxy's lock. A nil contact says that the node no longer answers.
func (n *node) report(c *contact, status tunnel.Status) {
	if wasReady := n.contact != nil && n.contact.status.Ready; wasReady != status.Ready {
		n.readinessAt = time.Now()
	}
	n.contact = c
	if c != nil {
		c.status = status
	}
}

// poll watches a release that has no links. Its ports are taken to lie as far from their defaults as its HTTP port does.
func (p *Proxy) poll(n *node, c *contact, conn net.Conn, from *bufio.Reader) error {
	status := tunnel.Status{Name: n.url.Hostname(), Ports: map[string]tunnel.PortStatus{}}
	httpNumber, _ := strconv.Atoi(cmp.Or(n.url.Port(), strconv.Itoa(defaultPorts[httpPort]))) // a URL's port is digits
	for name, number := range defaultPorts {
		status.Ports[name] = tunnel.PortStatus{Number: number + httpNumber - defaultPorts[httpPort], TLS: n.url.Scheme == "https"}
	}
	for {
		answer, err := ask(conn, from, "/readyz", "")
		if err != nil {
			return err
		}
		if answer != http.StatusOK && answer != http.StatusServiceUnavailable {
			return fmt.Errorf("/readyz answered %d %s", answer, http.StatusText(answer))
		}
		status.Ready = answer == http.StatusOK
		c.polledAt.Store(new(time.Now()))
		p.update(func() { n.report(c, status) })
		time.Sleep(tunnel.PingPeriod)
	}
}

// ask makes one GET request, and returns the status of its answer.
func ask(conn net.Conn, from *bufio.Reader, path, headers string) (int, error) {
	if err := conn.SetDeadline(time.Now().Add(nodeWait)); err != nil {
		return 0, err
	}
	if _, err := fmt.Fprintf(conn, "GET %s HTTP/1.1\r\nHost: %s\r\n%s\r\n", path, nodeHost, headers); err != nil {
		return 0, err
	}
	answer, err := http.ReadResponse(from, nil)
	if err != nil {
		return 0, err
	}
	defer answer.Body.Close()
	body, err := io.ReadAll(io.LimitReader(answer.Body, tunnel.Window))
	if bytes.Contains(body, []byte("HTTP request to an HTTPS server")) {
		return 0, errors.New("the node speaks HTTPS: pass --tls-ca, or write its address with https://")
	}
	return answer.StatusCode, err
}
