package settings

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net/url"
	"strings"

	"trivet/cmd/trivet/textfile"
	"trivet/runners/parse"
)

const defaultHTTPPort = "7420"

// NodeURL reads the address of a node's HTTP port. With secure, one without a scheme means https.
func NodeURL(text string, secure bool) (*url.URL, error) {
	if strings.Contains(text, "@") {
		return nil, errors.New("an address must not hold a password; use --http-token-file")
	}
	addr, err := parse.Addr(text)
	if err != nil {
		return nil, err
	}
	port := map[string]string{"": defaultHTTPPort, "http": "80", "https": "443"}[addr.Scheme]
	switch {
	case port == "":
		return nil, fmt.Errorf("%q is not a host, host:port or HTTP URL", text)
	case addr.Scheme == "" && secure:
		addr.Scheme = "https"
	case addr.Scheme == "":
		addr.Scheme = "http"
	}
	host := addr.HostPort(Loopback, port)
	if addr.Port == "" && port != defaultHTTPPort {
		host = strings.TrimSuffix(host, ":"+port) // a balancer may match the Host header as it is written
	}
	return &url.URL{Scheme: addr.Scheme, Host: strings.Replace(host, "%25", "%", 1), Path: addr.Path}, nil // String escapes an IPv6 zone again
}

// Trusting returns a client's TLS settings for the file of --tls-ca, or nil if there is none.
func Trusting(path string) (*tls.Config, error) {
	if path == "" {
		return nil, nil
	}
	pem, err := textfile.Read(path)
	if err != nil {
		return nil, fmt.Errorf("--tls-ca: %w", err)
	}
	config := &tls.Config{MinVersion: tls.VersionTLS12, RootCAs: x509.NewCertPool()}
	if !config.RootCAs.AppendCertsFromPEM([]byte(pem)) {
		return nil, fmt.Errorf("--tls-ca: %s holds no PEM certificate", path)
	}
	return config, nil
}
