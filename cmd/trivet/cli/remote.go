package cli

import (
	"context"
	"errors"
	"net/http"
	"strings"
	"time"

	"trivet/cmd/trivet/cli/apiclient"
	"trivet/cmd/trivet/exit"
	"trivet/cmd/trivet/settings"
	"trivet/transport/apijson"
)

// remote holds the flags of every command that talks to a running cluster.
type remote struct {
	Addr          []string        `default:"127.0.0.1:7420" placeholder:"HOST:PORT" help:"HTTP addresses or URLs of nodes, tried in order (default 127.0.0.1:7420)."`
	HTTPToken     settings.Secret `placeholder:"TOKEN" help:"The nodes' HTTP token."`
	HTTPTokenFile string          `placeholder:"FILE" help:"File that holds the HTTP token."`
	TLSCA         string          `name:"tls-ca" placeholder:"FILE" help:"Use HTTPS, and trust the PEM certificates in this file."`
	Timeout       time.Duration   `default:"${timeout=10s}" help:"How long a node may stay silent before it is given up."`
	output
}

func (r *remote) client() (*apiclient.Client, error) {
	cfg, err := r.clientConfig()
	if err != nil {
		return nil, exit.With(exit.Usage, err)
	}
	client, err := apiclient.New(cfg)
	if err != nil {
		return nil, exit.Usagef("--addr: %w", err)
	}
	return client, nil
}

func (r *remote) clientConfig() (apiclient.Config, error) {
	token, err := r.HTTPToken.OrFile("http-token", r.HTTPTokenFile)
	cfg := apiclient.Config{Addrs: settings.Words(r.Addr), Token: strings.TrimSpace(token), Timeout: r.Timeout}
	switch {
	case err != nil:
	case r.Timeout < 0:
		err = errors.New("--timeout must not be negative")
	default:
		cfg.TLS, err = settings.Trusting(r.TLSCA)
	}
	return cfg, err
}

// call makes one request of the API; in and out are JSON, and either may be nil.
func (r *remote) call(method, path string, in, out any) error {
	client, err := r.client()
	if err != nil {
		return err
	}
	return client.Call(context.Background(), method, path, in, out)
}

func isNotFound(err error) bool {
	refusal, ok := errors.AsType[*apiclient.Error](err)
	return ok && refusal.Status == http.StatusNotFound
}

// act makes a request whose answer says only that it was done.
func (r *remote) act(method, path string, in any, report string) error {
	var outcome apijson.Outcome
	if err := r.call(method, path, in, &outcome); err != nil {
		return err
	}
	return r.print(outcome, report)
}
