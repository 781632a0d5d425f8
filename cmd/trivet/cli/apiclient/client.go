// Package apiclient calls the HTTP API of a cluster through whichever of its nodes answers.
//
// A request that changes something moves on to the next node only if the last
// one certainly did not act on it, so nothing is done twice.
package apiclient

import (
	"bytes"
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"slices"
	"strings"
	"time"

	"trivet/cmd/trivet/settings"
	"trivet/transport/apijson"
)

const (
	dialTimeout = 3 * time.Second
	// maxErrorBytes bounds what is quoted from a server that may not be trivet.
	maxErrorBytes = 4 << 10
)

// ErrUnavailable means that no node answered, or none could reach a leader.
var ErrUnavailable = errors.New("cluster unavailable")

// ErrUnreachable is the case of ErrUnavailable in which no connection could be made at all.
var ErrUnreachable = fmt.Errorf("%w", ErrUnavailable)

// worthAnotherNode lists the refusals that speak of the node and not of the request.
var worthAnotherNode = []int{http.StatusBadGateway, http.StatusServiceUnavailable, http.StatusGatewayTimeout}

// Error is a node's refusal.
type Error struct {
	Status  int
	Message string
}

func (e *Error) Error() string { return e.Message }

// Config says where the nodes are and how to talk to them.
type Config struct {
	Addrs   []string      // host, host:port or URL, in the order to try them
	Token   string        // "" for none
	TLS     *tls.Config   // if set, an address without a scheme means https
	Timeout time.Duration // how long a node may stay silent, before or amid its answer; 0 for no limit
}

func (cfg Config) dial(ctx context.Context, network, addr string) (net.Conn, error) {
	conn, err := (&net.Dialer{Timeout: dialTimeout}).DialContext(ctx, network, addr)
	if err != nil || cfg.Timeout == 0 {
		return conn, err
	}
	return idleTimeoutConn{conn, cfg.Timeout}, nil
}

// idleTimeoutConn limits each read and not their sum, since a whole backup may take any time.
type idleTimeoutConn struct {
	net.Conn
	timeout time.Duration
}

func (c idleTimeoutConn) Read(p []byte) (int, error) {
	if err := c.SetReadDeadline(time.Now().Add(c.timeout)); err != nil {
		return 0, err
	}
	return c.Conn.Read(p)
}

// Client is safe for concurrent use.
type Client struct {
	bases []string
	token string
	http  *http.Client
}

// New checks the addresses. It connects to none.
func New(cfg Config) (*Client, error) {
	c := &Client{token: cfg.Token, http: &http.Client{
		Transport: &http.Transport{
			DialContext:         cfg.dial,
			TLSClientConfig:     cfg.TLS,
			TLSHandshakeTimeout: dialTimeout,
			// A kept connection to a node that has since died would leave a write's outcome unknown.
			DisableKeepAlives: true,
		},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}
	for _, addr := range cfg.Addrs {
		base, err := settings.NodeURL(addr, cfg.TLS != nil)
		if err != nil {
			return nil, err
		}
		c.bases = append(c.bases, base.String())
	}
	if len(c.bases) == 0 {
		return nil, errors.New("no address of a node was given")
	}
	return c, nil
}

// Call sends in as JSON and decodes the answer into out. Either may be nil.
func (c *Client) Call(ctx context.Context, method, path string, in, out any) error {
	body, err := c.Open(ctx, method, path, in)
	if err != nil {
		return err
	}
	defer func() { _ = body.Close() }()
	if out == nil {
		return nil
	}
	if err := json.NewDecoder(body).Decode(out); err != nil {
		return fmt.Errorf("read the answer to %s: %w", path, err)
	}
	return nil
}

// Open is Call for an answer that the caller reads, and closes, by itself.
func (c *Client) Open(ctx context.Context, method, path string, in any) (io.ReadCloser, error) {
	var payload []byte
	if in != nil {
		var err error
		payload, err = json.Marshal(in)
		if err != nil {
			return nil, err
		}
	}
	var failures []string
	outcome := ErrUnreachable
	for _, base := range c.bases {
		body, err := c.try(ctx, method, base+path, payload)
		refusal, answered := errors.AsType[*Error](err)
		if err == nil || ctx.Err() != nil || answered && !slices.Contains(worthAnotherNode, refusal.Status) {
			return body, err
		}
		failures = append(failures, fmt.Sprintf("%s: %v", base, err))
		if !notConnected(err) {
			outcome = ErrUnavailable
		}
		if method != http.MethodGet && !notDone(err) {
			failures = append(failures, "the request may have taken effect")
			break
		}
	}
	return nil, fmt.Errorf("%w: %s", outcome, strings.Join(failures, "; "))
}

func notDone(err error) bool {
	if refusal, ok := errors.AsType[*Error](err); ok {
		return refusal.Status == http.StatusServiceUnavailable
	}
	return notConnected(err)
}

func notConnected(err error) bool {
	network, ok := errors.AsType[*net.OpError](err)
	_, untrusted := errors.AsType[*tls.CertificateVerificationError](err)
	return ok && network.Op == "dial" || untrusted
}

func (c *Client) try(ctx context.Context, method, target string, payload []byte) (io.ReadCloser, error) {
	request, err := http.NewRequestWithContext(ctx, method, target, bytes.NewReader(payload))
	if err != nil {
		return nil, err
	}
	if payload != nil {
		request.Header.Set("Content-Type", "application/json")
	}
	if c.token != "" {
		request.Header.Set("Authorization", "Bearer "+c.token)
	}
	response, err := c.http.Do(request)
	if err != nil {
		return nil, errors.Unwrap(err) // the wrapper only repeats the URL
	}
	if response.StatusCode < http.StatusMultipleChoices {
		return response.Body, nil
	}
	defer func() { _ = response.Body.Close() }()
	return nil, readRefusal(response)
}

func readRefusal(response *http.Response) *Error {
	text, _ := io.ReadAll(io.LimitReader(response.Body, maxErrorBytes)) // the status alone will do
	var problem apijson.Problem
	if json.Unmarshal(text, &problem) != nil || problem.Error == "" {
		firstLine, _, _ := strings.Cut(string(text), "\n")
		problem.Error = fmt.Sprintf("%s answered %s: %.100q", response.Request.URL.Host, response.Status, firstLine)
	}
	return &Error{Status: response.StatusCode, Message: problem.Error}
}
