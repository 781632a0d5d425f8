package server

import (
	"slices"
	"testing"

	"trivet/cmd/trivet/settings"
)

// One variable often serves nodes and proxies, and a secret store may end it with a newline.
func TestAProxyReadsTheHTTPTokenAsANodeDoes(t *testing.T) {
	for token, want := range map[settings.Secret][]string{
		"s3cret":       {"s3cret"},
		"\ts3cret\r\n": {"s3cret"},
		"two\nlines":   nil, // refused
	} {
		off := settings.Off
		s := &proxySettings{Addr: []string{"127.0.0.1:7420"}, Token: token, Addrs: addressSettings{
			FaktoryAddr: off, DflockdAddr: off, DflockdReleasedAddr: off, ZtickAddr: off, HTTPAddr: off,
		}}
		p := &proxyProcess{clientPorts: newClientPorts(&s.Addrs, &s.Clients, s.Log.logger()), settings: s}
		err := p.load()
		if got := p.cfg.Token.Values(); !slices.Equal(got, want) || (err != nil) != (want == nil) {
			t.Errorf("given %q, the proxy sends %q with the error %v; want %q", string(token), got, err, want)
		}
	}
}
