package proxy

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/http/httputil"
	"time"

	"trivet/transport/apijson"
	"trivet/transport/httpguard"
)

const (
	httpPort = "http"
	// maxRepeatableBytes is the largest body that is kept, so that its request can go to another node.
	maxRepeatableBytes = 1 << 20
	// idleConnTime is below that of a node, so that no request meets a connection which the node is closing.
	idleConnTime = 30 * time.Second
	maxIdleConns = 64
)

var (
	errNotSent = errors.New("cannot reach the node")
	errUnknown = errors.New("outcome unknown: the node failed before it answered")
)

// HTTP returns the handler of the HTTP port. It answers the health routes itself.
//
// A request goes to the next node if the last certainly did not act on it, or if it only reads.
// Any other that loses its node is answered with 504, the API's "outcome unknown".
func (p *Proxy) HTTP(guard httpguard.Guard) http.Handler {
	forward := &httputil.ReverseProxy{
		Rewrite: func(r *httputil.ProxyRequest) {
			// The guard has passed these for the proxy's names. The node would judge them by its own.
			r.Out.Host = nodeHost
			r.Out.Header.Del("Origin")
		},
		Transport: roundTripper{p},
		ErrorHandler: func(w http.ResponseWriter, _ *http.Request, err error) {
			status := http.StatusServiceUnavailable
			if errors.Is(err, errUnknown) {
				status = http.StatusGatewayTimeout
			}
			answer(w, status, apijson.Problem{Error: err.Error()})
		},
		ErrorLog: slog.NewLogLogger(p.cfg.Logger.Handler(), slog.LevelDebug),
	}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch err := guard.Check(r); {
		case err != nil:
			answer(w, http.StatusForbidden, apijson.Problem{Error: err.Error()})
		case r.URL.Path == "/readyz":
			p.readyz(w)
		case r.URL.Path == "/healthz":
			answer(w, http.StatusOK, apijson.Outcome{Status: "ok"})
		default:
			// No client may open a tunnel link through here: the node would trust it as coming from the proxy's machine.
			r.Header.Del("Upgrade")
			forward.ServeHTTP(w, r)
		}
	})
}

func (p *Proxy) readyz(w http.ResponseWriter) {
	if err := p.Ready(); err != nil {
		answer(w, http.StatusServiceUnavailable, apijson.Problem{Error: "not ready: " + err.Error()})
		return
	}
	answer(w, http.StatusOK, apijson.Outcome{Status: "ok"})
}

func answer[T apijson.Problem | apijson.Outcome](w http.ResponseWriter, status int, body T) {
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Cache-Control", "no-store")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body) // nobody is left to tell
}

func newTransport(n *node) *http.Transport {
	dial := func(ctx context.Context, _, _ string) (net.Conn, error) {
		conn, err := n.dialHTTP(ctx)
		if err != nil {
			return nil, fmt.Errorf("%w: %w", errNotSent, err)
		}
		return conn, nil
	}
	return &http.Transport{
		DialContext: dial, DialTLSContext: dial, DisableCompression: true,
		IdleConnTimeout: idleConnTime, MaxIdleConnsPerHost: maxIdleConns,
	}
}

type roundTripper struct{ proxy *Proxy }

// RoundTrip implements [http.RoundTripper].
func (t roundTripper) RoundTrip(request *http.Request) (response *http.Response, err error) {
	var head []byte
	if request.Body != nil {
		head, err = io.ReadAll(io.LimitReader(request.Body, maxRepeatableBytes+1))
		if err != nil {
			return nil, err
		}
	}
	waiting, cancel := context.WithTimeout(request.Context(), nodeWait)
	defer cancel()
	err = t.proxy.withRoute(waiting, func(r *route) (again bool, err error) {
		response, again, err = send(request, head, r) //nolint:bodyclose // the caller of RoundTrip closes it
		return again, err
	})
	return response, err
}

// send makes one attempt at a request whose body starts with head. again says that another node may be tried.
func send(request *http.Request, head []byte, r *route) (response *http.Response, again bool, err error) {
	reads, whole := request.Method == http.MethodGet || request.Method == http.MethodHead, len(head) <= maxRepeatableBytes
	// The answer's body is read under this context too. It ends with the client's request.
	ctx, cancel := context.WithCancel(request.Context())
	stopWatching := context.AfterFunc(r.contact.frozen, cancel)
	context.AfterFunc(ctx, func() { stopWatching() })

	attempt := request.Clone(ctx)
	attempt.URL.Scheme, attempt.URL.Host = r.node.url.Scheme, r.node.url.Host
	attempt.Header.Del("Idempotency-Key") // with either, net/http would repeat a write by itself
	attempt.Header.Del("X-Idempotency-Key")
	switch {
	case request.Body == nil:
	case whole:
		attempt.GetBody = func() (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(head)), nil }
		attempt.Body, _ = attempt.GetBody()
	default:
		attempt.Body = io.NopCloser(io.MultiReader(bytes.NewReader(head), request.Body))
	}

	response, err = r.node.http.RoundTrip(attempt)
	switch {
	case errors.Is(err, errNotSent), err != nil && reads:
		return nil, true, err
	case err != nil:
		return nil, false, errUnknown
	case response.StatusCode == http.StatusServiceUnavailable && whole && r.left.Err() != nil:
		_ = response.Body.Close()
		return nil, true, errNoNode
	default:
		return response, false, nil
	}
}
